import { setImmediate as nextTurn } from 'node:timers/promises';
import { currentLoad } from '../index';

/** What Prisma gives to the hook of an operation. */
export interface PrismaOperation<Args, Result> {
  args: Args;
  query: (args: Args) => PromiseLike<Result>;
}

/** A hook that runs its operation unchanged. */
export type PrismaHook = <Args, Result>(operation: PrismaOperation<Args, Result>) => Promise<Result>;

/**
 * Prisma merges the `findUnique` calls of one turn of the event loop into one query, which it sends as the first caller.
 * The other loads would never learn what they had read, so each waits for a turn of its own. Fake timers don't stop this one.
 */
const alone: PrismaHook = async ({ args, query }) => {
  if (currentLoad()?.follows) await nextTurn();
  return query(args);
};

/**
 * An extension that Prisma needs besides a tracked pool, so that each load's reads reach the pool as that load's.
 *
 * @example
 * ```ts
 * const prisma = new PrismaClient({ adapter: new PrismaPg(trackQueries(new Pool())) }).$extends(prismaTracking);
 * ```
 */
export const prismaTracking: {
  name: string;
  query: { $allModels: { findUnique: PrismaHook; findUniqueOrThrow: PrismaHook } };
} = { name: 'proxyweave', query: { $allModels: { findUnique: alone, findUniqueOrThrow: alone } } };
