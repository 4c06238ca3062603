// A result may hold promises that are still pending, as in `{ user, orders: this.orders(id) }`. What their code goes on
// to use is late work: it counts for a value that is cached already, and for all that has been made from that value.
// To find those, the late work of each load is itself a source, which they follow.
import { shared } from '../../runtime/copies';
import { mode } from '../../runtime/mode';
import { everything, type Source, SourceIndex } from '../sources';

/**
 * There are two indexes, since a load may take on what another reads and not whom that asks about, or the reverse. A
 * name is a number for one load's late work, or a member's name for all its results that are only partly searched.
 */
export const late = /* @__PURE__ */ shared('late work', () => ({
  reads: new SourceIndex(everything),
  principals: new SourceIndex(everything),
  pending: new Set<number>(),
  lastId: 0,
}));

/** Forgets the late work whose promises were dropped without ever settling. */
const abandoned = /* @__PURE__ */ new FinalizationRegistry<number>((id) => late.pending.delete(id));

/** Gives late work its name. */
export function nameLateWork(work: Promise<unknown>): number {
  const id = ++late.lastId;
  mode.hitsCheckContext = true;
  abandoned.register(work, id);
  late.pending.add(id);
  return id;
}

/** True for a source that stands for late work. */
export function isLateWork({ index }: Source): boolean {
  return index === late.reads || index === late.principals;
}

/** True for late work that may still go on. */
export function isPending({ name }: Source): boolean {
  return typeof name !== 'number' || late.pending.has(name);
}
