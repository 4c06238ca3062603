import { requireMatches } from '../registry/look-up';
import type { MemberName } from '../registry/registry';
import { inRunningOrder } from './declarations';
import type { Member } from './member';

/** One aspect in a member's call chain. */
export interface Explanation {
  aspect: string;
  options: unknown;
}

/**
 * Lists the aspects on a member of an object or a class, in running order.
 *
 * @example
 * ```ts
 * explain(UserService, 'getUsers').map(({ aspect }) => aspect); // ['Logged', 'Guarded', 'Cached']
 * ```
 */
export function explain<Target extends object>(target: Target, member: MemberName<Target>): Explanation[] {
  const [{ listing }] = requireMatches('explain()', target, member ?? String(member));
  const declarations = inRunningOrder((listing as Member).declarations());
  return declarations.map(({ aspect, options }) => ({ aspect: aspect.name, options }));
}
