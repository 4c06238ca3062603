import type { Call, History, Run, Slot, Span, Target, Write } from './history';
import { describeRun, expiryOf, inSameCache, inSameSlot, inSameTenant, names, sharingOf } from './rules';

// A cache that kept nothing would give no wrong answer. These checks demand what the rules promise it will do, and
// give it the benefit of each doubt.

type Problem = string | undefined;

/** All that a run's load may have depended on: also loads that it waited for in vain, and the rest of a batch. */
interface Reach {
  readonly runs: Run[];
  readonly calls: Call[];
  readonly since: number;
}

function reachOf(history: History, root: Run): Reach {
  const runs = new Set([root]);
  const addAround = (slot: Slot, { start, end }: Span): void => {
    for (const run of history.runs) {
      if (inSameSlot(run, slot) && run.start < end && history.quietAfter(run.end) > start) runs.add(run);
    }
  };
  for (const run of runs) {
    for (const mate of run.batch) runs.add(mate);
    for (const call of run.calls) {
      if (call.answer) runs.add(call.answer);
      addAround(call, call);
    }
  }
  const all = [...runs];
  return { runs: all, calls: all.flatMap(({ calls }) => calls), since: Math.min(...all.map(({ start }) => start)) };
}

/** Whether anything in reach may have been evicted, or named by a write, before a moment. */
function mayBeEvicted(history: History, root: Run, { runs, calls, since }: Reach, moment: number): boolean {
  const reaches = (targets: readonly Target[], start: number, ...ends: (number | undefined)[]): boolean =>
    start < moment &&
    ends.some((end) => end !== undefined && history.quietAfter(end) > since) &&
    targets.some((target) => [...runs, ...calls].some((slot) => names(target, slot)));
  const replaces = (call: Call): boolean => call.isRefresh && !inSameSlot(call, root);
  return (
    history.evictions.some(({ target, start, end, context }) =>
      reaches([target], start, end, context.transaction?.end),
    ) ||
    history.writes.some(({ targets, start, end, body, context }) =>
      reaches(targets, start, end, body?.end, context.transaction?.end),
    ) ||
    history.calls.some((call) => replaces(call) && reaches([call], call.start, call.end))
  );
}

const hasLateWork = ({ runs }: Reach): boolean => runs.some(({ reader }) => reader.steps.some((s) => s.do === 'late'));

/** Whether a run's value must be in its cache for a user, from its end until a moment and a time. */
function mustBeHeld(
  history: History,
  run: Run,
  call: Pick<Call, 'context' | 'end' | 'endMs'>,
  moment: number,
): boolean {
  const { reader, context } = run;
  const { cache } = reader;
  if (cache === undefined || run.failure || (context.transaction?.end ?? 0) > run.start) return false;
  const per = sharingOf(history, reader);
  const mayShare = ({ context: { user } }: Pick<Run, 'context'>): boolean =>
    per === 'principal' ? user === context.user : per !== 'tenant' || inSameTenant(user, context.user);
  if (!mayShare(call)) return false;

  const others = history.runs.filter((other) => other !== run && inSameCache(other, run) && other.start < moment);
  const isOver = (other: Run): boolean => history.quietAfter(other.end) < run.start;
  const isRefreshUnderWay = (other: Run): boolean => other.context.call?.isRefresh === true && other.end > call.end;
  const isRival = (other: Run): boolean =>
    other.key === run.key && mayShare(other) && !isOver(other) && !(other.start > run.end && isRefreshUnderWay(other));
  if (others.some(isRival)) return false;
  if (others.length >= (cache.max ?? Infinity) && !others.every(isOver)) return false;

  const reach = reachOf(history, run);
  const isPersonal = (each: Run): boolean =>
    each.looks.length > 0 || ['principal', 'tenant'].includes(sharingOf(history, each.reader)!);
  const guards = reach.calls.flatMap(({ reader }) => reader.guard ?? []);
  const mayDependOnUser = hasLateWork(reach) || guards.length > 0 || reach.runs.some(isPersonal);
  if (
    call.context.user !== context.user &&
    (per === undefined ? mayDependOnUser : per === 'tenant' && guards.length > 0)
  )
    return false;
  // Another user's promise may look at that user after it has been handed on.
  if (hasLateWork(reach) && reach.runs.some((each) => each.context.user !== context.user)) return false;
  if (!reader.async && guards.some(({ allow, result }) => allow === 'async' || result === 'async')) return false;
  if (guards.length > 0 && history.flips.some(({ at }) => at > reach.since && at < call.end)) return false;

  const timed = cache.ttl === 'inherit' ? reach.runs : [run];
  if (timed.some((each) => each.failure || expiryOf(each, Infinity) <= call.endMs)) return false;
  return !mayBeEvicted(history, run, reach, moment);
}

export function needlessLoad(history: History, call: Call, answer: Run): Problem {
  const loaded = answer.start > call.start ? answer : history.runs.find((run) => run.context.call === call);
  if (call.isRefresh || loaded === undefined || !inSameSlot(loaded, call)) return;
  const held = history.runs.find(
    (run) =>
      inSameSlot(run, call) && history.quietAfter(run.end) < call.start && mustBeHeld(history, run, call, loaded.start),
  );
  return held && `ran the body, although ${describeRun(held)} was to be kept`;
}

export function wrongHas(history: History, call: Call, answer: Run): Problem {
  const { wasHeld, reader, context } = call;
  if (wasHeld === undefined || reader.guard || context.transaction) return;
  if (!wasHeld) {
    const isHit = history.quietAfter(answer.end) < call.start && call.startMs < expiryOf(answer, Infinity);
    return isHit && reader.cache!.ttl !== 'inherit' ? 'hit an entry that registry.has() had denied' : undefined;
  }
  // A policy, or a promise in the value, may yet turn a held entry down.
  const mayBeTurnedDown = history.program.readers.some(
    ({ guard, steps }) => guard || steps.some((step) => step.do === 'late'),
  );
  const isFresh = answer.start < call.start && call.startMs < expiryOf(answer, call.start);
  return mayBeTurnedDown || isFresh ? undefined : 'missed an entry that registry.has() had promised';
}

export function wrongRefresh(call: Call, answer: Run): Problem {
  return call.isRefresh && answer.start < call.start ? `was a refresh, and got ${describeRun(answer)}` : undefined;
}

export function missingReload(history: History, { writer, targets, body, context }: Write): Problem {
  const [target] = targets;
  if (!writer.evicts.refresh || writer.timeout || body === undefined || !('reader' in target!)) return;
  const since = Math.max(body.end, context.transaction?.closed ?? 0);
  if (target.reader.guard || history.runs.some((run) => names(target, run) && run.start > since)) return;
  return 'has `refresh`, and nothing was loaded after it';
}

export function wrongRemoval(history: History, run: Run): Problem {
  const { removals, reader, context, end, endMs } = run;
  const [removal] = removals;
  if (reader.cache?.onRemove === undefined || run.failure) return;
  if (removals.length > 1) return `was removed ${removals.length} times`;
  const stored = history.quietAfter(end);
  // Within a write or a transaction, a value may be used again without having been stored.
  const hits = history.calls.filter(
    (call) =>
      call.answer === run && call.start > stored && !call.context.transaction && call.context.writes.length === 0,
  );
  if (removal === undefined) {
    const wasStored = hits.length > 0 || mustBeHeld(history, run, { context, end: stored, endMs }, stored);
    return wasStored ? 'was stored, and onRemove never heard of it' : undefined;
  }
  if (hits.some(({ start }) => start > removal.at)) return `was served after its removal at ${removal.at}`;
  const { max, ttl } = reader.cache;
  const isUntrue =
    removal.cause === 'full'
      ? max === undefined
      : removal.cause === 'expired' && ttl !== 'inherit' && removal.ms < expiryOf(run, Infinity);
  return isUntrue ? `was removed as '${removal.cause}', which it can't have been` : undefined;
}
