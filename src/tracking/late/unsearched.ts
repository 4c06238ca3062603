// Searching 1,000 rows for promises costs more than making them, and few results hold any. So the rest of a large
// result is searched only if code that its load began turns out to be running still. If that search does find a promise,
// its work may have been missed: the member's large results are evicted, and its later ones are searched in full.
import { shared } from '../../runtime/copies';
import { mode } from '../../runtime/mode';
import { holdingCallbacks } from '../../runtime/callbacks';
import type { LoadRecord } from '../record';
import { nextEviction } from '../sources';
import { lateWorkIn } from './search';
import { late } from './sources';

/** The members whose results are searched in full. */
export const searchedInFull: Set<string> = /* @__PURE__ */ shared('searched in full', () => new Set<string>());

/** Puts off the search of a load's result. */
export function searchLater(record: LoadRecord, result: object, depth: number): void {
  const { name } = record;
  // A socket that the load opened keeps its record alive, and must not keep the result too.
  const held = new WeakRef(result);
  mode.hitsCheckContext = true;
  record.followLateWork(name);
  record.searchRest = () => {
    record.searchRest = undefined;
    if (lateWorkIn(held.deref(), depth) === undefined) return;
    searchedInFull.add(name);
    record.saw(undefined);
    nextEviction(`a promise found late in a result of ${name}`);
    holdingCallbacks(() => [late.reads, late.principals].forEach((index) => index.evict(name)));
  };
}
