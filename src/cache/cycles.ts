import { ProxyweaveError } from '../base/errors';
import { startTimer } from '../base/timers';
import type { LoadRecord } from '../tracking/record';
import { report } from '../runtime/settings';

const PATIENCE = 1000;
const MOST_NAMED = 12;

/** The loads through which `joined` waits for `joiner`, from the one to the other; `undefined` if it doesn't. */
function chainBetween(joined: LoadRecord, joiner: LoadRecord): LoadRecord[] | undefined {
  const waitsFor = new Map<LoadRecord, LoadRecord | undefined>([[joiner, undefined]]);
  for (const record of waitsFor.keys()) {
    if (record === joined) break;
    record.waiters?.forEach((waiter) => waitsFor.has(waiter) || waitsFor.set(waiter, record));
  }
  if (!waitsFor.has(joined)) return undefined;
  const chain: LoadRecord[] = [];
  for (let record: LoadRecord | undefined = joined; record; record = waitsFor.get(record)) chain.push(record);
  return chain;
}

const watched = new WeakSet<LoadRecord>();

/**
 * Names the cycle, if a load joins one that is waiting for it, and both are still running a second later. It can't be
 * refused at once, since nobody may be awaiting the call that closes it.
 */
export function watchForCycle(joined: LoadRecord, joiner: LoadRecord, ended: Promise<void>): void {
  const chain = watched.has(joined) ? undefined : chainBetween(joined, joiner);
  if (chain === undefined) return;
  watched.add(joined);
  const stop = startTimer(PATIENCE, () => {
    watched.delete(joined);
    if (!chain.every((record) => record.isOpen && !record.isLate)) return;
    const names = [...chain, joined].map(({ name }) => name);
    if (names.length > MOST_NAMED) names.splice(MOST_NAMED / 2, names.length - MOST_NAMED, '…');
    const problem = `${names.join(' → ')} has come back to a key that it is loading, and has waited a second for itself`;
    const fix = 'Stop at a key that has been seen, or make that call without the cache';
    report(new ProxyweaveError('CACHE_CYCLE', `${problem}. ${fix}.`), joined.name);
  });
  void ended.then(stop);
}
