import type { Call, Context, History, Run, Slot, Span, Target } from './history';
import { sizeOf } from './program';
import { expiryOf, follows, inSameCache, inSameSlot, inSameTenant, mayBeVerifying, names, sharingOf } from './rules';

// When a cache is bound to hold a value. Each doubt goes in the cache's favour.

/** All that a run's load may have depended on: also loads that it waited for in vain, and the rest of a batch. */
interface Reach {
  readonly runs: Run[];
  readonly calls: Call[];
  readonly since: number;
  readonly hasGuards: boolean;
  readonly hasLateWork: boolean;
}

export function reachOf(history: History, root: Run): Reach {
  const found = new Set([root]);
  const addAround = (slot: Slot, { start, end }: Span): void => {
    for (const run of history.runs) {
      if (inSameSlot(run, slot) && run.start < end && history.quietAfter(run.end) > start) found.add(run);
    }
  };
  for (const run of found) {
    for (const mate of run.batch) found.add(mate);
    for (const call of run.calls) {
      if (call.answer) found.add(call.answer);
      addAround(call, call);
    }
  }
  const runs = [...found];
  const calls = runs.flatMap((run) => run.calls);
  return {
    runs,
    calls,
    since: Math.min(...runs.map(({ start }) => start)),
    hasGuards: calls.some(({ reader }) => reader.guard),
    hasLateWork: runs.some(({ reader }) => reader.steps.some((step) => step.do === 'late')),
  };
}

/** Whether anything in a run's reach may have been evicted, or named by a write, before a moment. */
export function mayBeEvicted(history: History, root: Run, reach: Reach, moment: number): boolean {
  const { runs, calls, since } = reach;
  const slots = [...runs, ...calls];
  const addedTags = runs.flatMap((run) => run.addedTags.map(({ tag }) => tag));
  const reaches = (targets: readonly Target[], start: number, ...ends: (number | undefined)[]): boolean =>
    start < moment &&
    ends.some((end) => end !== undefined && history.quietAfter(end) > since) &&
    targets.some(
      (target) => slots.some((slot) => names(target, slot)) || addedTags.includes('tag' in target ? target.tag : ''),
    );
  const inner = history.evictions.filter(({ context }) => runs.includes(context.run!));
  const isSpared =
    inner.length === 1 && inner[0]!.context.run === root && follows(history, root.reader) && !reach.hasLateWork;
  const evictions = history.evictions.filter((eviction) => !isSpared || eviction !== inner[0]);
  // A refresh replaces what was made from the old value. In a transaction it evicts that value too.
  const refreshes = history.calls.filter(
    (call) => call.isRefresh && (call.context.transaction || !inSameSlot(call, root)),
  );
  return (
    evictions.some(({ target, start, end, context }) => reaches([target], start, end, context.transaction?.end)) ||
    history.writes.some(({ targets, start, end, body, context }) =>
      reaches(targets, start, end, body?.end, context.transaction?.end),
    ) ||
    refreshes.some((call) => reaches([call], call.start, call.end, call.context.transaction?.end))
  );
}

/** True outside all writes and transactions. */
export const isOrdinary = ({ transaction, writes }: Context): boolean => !transaction && writes.length === 0;

/** Who wants a value, and until which moment and time. */
export interface Need {
  readonly context: Context;
  readonly until: number;
  readonly untilMs: number;
  /** How long past its expiry the value will do. */
  readonly staleFor?: number | undefined;
}

/** Whether a run's value must be in its cache, from the run's end for as long as it is needed. */
export function mustBeHeld(history: History, run: Run, need: Need): boolean {
  const { reader, context } = run;
  const { cache } = reader;
  // A batch begins some time after the call that it is for.
  const mayBeInTransaction = context.transaction && (reader.batched || context.transaction.end > run.start);
  if (cache === undefined || run.failure || mayBeInTransaction || mayBeVerifying(history, run)) return false;
  const per = sharingOf(history, reader);
  const mayShare = ({ user }: Context): boolean =>
    per === 'principal' ? user === context.user : per !== 'tenant' || inSameTenant(user, context.user);
  if (!mayShare(need.context)) return false;

  const others = history.runs.filter((other) => other !== run && inSameCache(other, run) && other.start < need.until);
  const rivals = others.filter((other) => other.key === run.key && mayShare(other.context));
  const isOver = (other: Run): boolean => history.quietAfter(other.end) < run.start;
  const leavesItAlone = (other: Run): boolean =>
    other.start > history.quietAfter(run.end) &&
    other.context.user === need.context.user &&
    (other.end > need.until || other.failure?.isRefusal === false);
  if (!rivals.every((other) => isOver(other) || leavesItAlone(other))) return false;
  // The write may have named what the earlier value was made from.
  if (context.writes.length > 0 && rivals.length > 0) return false;
  const { max = Infinity, maxSize = Infinity } = cache;
  const mayBeFull = others.length >= max || others.reduce((sum, other) => sum + sizeOf(other), sizeOf(run)) > maxSize;
  if (sizeOf(run) > maxSize || (mayBeFull && !others.every(isOver))) return false;

  const reach = reachOf(history, run);
  const { runs, calls, hasGuards, hasLateWork } = reach;
  const looks = (each: Run): boolean =>
    each.looks.length > 0 || (sharingOf(history, each.reader) ?? 'everyone') !== 'everyone';
  const isForOwnerAlone =
    per === 'tenant' ? hasGuards || hasLateWork : !per && (hasLateWork || hasGuards || runs.some(looks));
  if (isForOwnerAlone && need.context.user !== context.user) return false;
  // Another user's promise may look at that user after it has been handed on.
  if (hasLateWork && runs.some((each) => each.context.user !== context.user)) return false;
  if (!reader.async && calls.some(({ reader }) => Object.values(reader.guard ?? {}).includes('async'))) return false;
  if (hasGuards && history.flips.some(({ at }) => at > reach.since && at < need.until)) return false;

  const inherits = cache.ttl === 'inherit';
  const lasts = (each: Run): boolean => expiryOf(each, Infinity) + (inherits ? 0 : (need.staleFor ?? 0)) > need.untilMs;
  if (!(inherits ? runs : [run]).every((each) => !each.failure && lasts(each))) return false;
  return !mayBeEvicted(history, run, reach, need.until);
}

/** The run whose value a call must have found in the cache, and that must have stayed there as long as needed. */
export function heldFor(history: History, call: Call, need: Omit<Need, 'context'>): Run | undefined {
  const earlier = history.runs.filter((run) => inSameSlot(run, call) && history.quietAfter(run.end) < call.start);
  return earlier.find((run) => mustBeHeld(history, run, { ...need, context: call.context }));
}
