import type { MissReason } from 'proxyweave/inspect';
import type { Context, History, Run, Slot } from './history';
import { isOrdinary, mayBeEvicted, reachOf } from './keeping';
import { sizeOf } from './program';
import { expiryOf, inSameCache, inSameSlot, inSameTenant, sharingOf } from './rules';

/** A miss, and the reason that the library's history gave. */
export interface Miss extends Slot {
  readonly context: Context;
  readonly at: number;
  readonly ms: number;
  readonly reason: MissReason;
  readonly detail: string;
}

/** Whether what the program saw of itself bears a miss's reason out. `earlier` are the misses before it. */
export function agrees(history: History, miss: Miss, earlier: readonly Miss[]): boolean {
  const { reader, context, at } = miss;
  const { max, maxSize = Infinity, ttl } = reader.cache!;
  const per = sharingOf(history, reader);
  const mayShare = ({ user }: Context): boolean =>
    per === 'principal' ? user === context.user : per !== 'tenant' || inSameTenant(user, context.user);
  const ofKey = earlier.filter((other) => other.reader === reader && other.key === miss.key);
  const inSlot = ofKey.filter((other) => inSameSlot(other, miss));
  const own = inSlot.filter((other) => mayShare(other.context));
  // A batch's body begins some time after the miss that it is for.
  const runs = history.runs.filter(
    (run) => inSameSlot(run, miss) && mayShare(run.context) && (run.start < at || (reader.batched && own.length > 0)),
  );
  const loaded = runs.filter((run) => run.end < at && !run.failure);
  const mayNotBeKept = (run: Run): boolean => {
    const { hasGuards, hasLateWork } = reachOf(history, run);
    const isRuledOut = sizeOf(run) > maxSize || ttl === 'inherit' || hasGuards || hasLateWork;
    return run.failure !== undefined || !isOrdinary(run.context) || isRuledOut;
  };

  switch (miss.reason) {
    case 'newKey':
      return ofKey.length === 0;
    case 'otherInstance':
      return ofKey.length > 0 && inSlot.length === 0;
    case 'otherPrincipal':
      if (per !== undefined) return inSlot.length > 0 && own.length === 0;
      return inSlot.some((other) => other.context.user !== context.user);
    case 'expired':
      return loaded.some((run) => ttl === 'inherit' || expiryOf(run, at) <= miss.ms);
    case 'full': {
      const isRival = (other: Run): boolean => inSameCache(other, miss) && other.end < at;
      return (max ?? maxSize) !== Infinity && loaded.length > 0 && history.runs.filter(isRival).length > 1;
    }
    case 'evicted':
      if (context.call?.isRefresh) return own.length > 0;
      return runs.some((run) => mayBeEvicted(history, run, reachOf(history, run), at));
    case 'policy':
      // A promise in a tenant's value may yet meet any guard, so its other users count as refused.
      return loaded.map((run) => reachOf(history, run)).some(({ hasGuards, hasLateWork }) => hasGuards || hasLateWork);
    case 'notKept':
      return own.length > 0 && (![miss, ...own].every((each) => isOrdinary(each.context)) || runs.some(mayNotBeKept));
  }
}
