import type { Call, History, Run, Write } from './history';
import { heldFor, isOrdinary, mayBeEvicted, mustBeHeld, reachOf } from './keeping';
import { describeRun, expiryOf, inSameSlot, mayBeVerifying, names } from './rules';

// A cache that kept nothing would give no wrong answer. These checks demand what the rules promise that it will do.

type Problem = string | undefined;

/** A load that was under way for the same user when another began, and that nothing had overtaken. */
function joinable(history: History, loaded: Run): Run | undefined {
  const overlapping = history.runs.filter(
    (run) => inSameSlot(run, loaded) && run.start < loaded.start && run.end > loaded.start,
  );
  const [run] = overlapping;
  const isPlain = ({ context }: Run): boolean => isOrdinary(context) && context.user === loaded.context.user;
  if (run === undefined || loaded.reader.cache === undefined || !isPlain(run) || !isPlain(loaded)) return undefined;
  const isAlone = !history.runs.some(
    (other) =>
      other !== run &&
      inSameSlot(other, run) &&
      other.start < loaded.start &&
      history.quietAfter(other.end) > run.start,
  );
  return isAlone && !mayBeVerifying(history, run) && !mayBeEvicted(history, run, reachOf(history, run), loaded.start)
    ? run
    : undefined;
}

/** A failure that the old value hid, and whose pause had not run out when a load began. */
function pausing(history: History, call: Call, loaded: Run): Run | undefined {
  const { refreshPause, staleIfError = 0, staleWhileRevalidate = 0 } = call.reader.cache ?? {};
  const staleFor = Math.max(staleIfError, staleWhileRevalidate);
  const held = refreshPause && heldFor(history, call, { until: loaded.start, untilMs: call.endMs, staleFor });
  if (!held) return undefined;
  const since = history.runs.filter((run) => inSameSlot(run, call) && run.start > held.end && run.start < loaded.start);
  const isPlain = ({ context }: Run): boolean => isOrdinary(context) && context.user === call.context.user;
  if (!since.every(isPlain) || history.calls.some((each) => each.isRefresh && inSameSlot(each, call))) return undefined;
  return since.find((run) => history.quietAfter(run.end) < call.start && run.endMs + refreshPause > call.endMs);
}

export function needlessLoad(history: History, call: Call, answer: Run): Problem {
  const waited = answer.start > call.start;
  const own = history.runs.find((run) => run.context.call === call && !mayBeVerifying(history, run));
  const loaded = own ?? (waited ? answer : undefined);
  if (call.isRefresh || loaded === undefined || !inSameSlot(loaded, call) || mayBeVerifying(history, loaded)) return;
  const staleFor = waited && isOrdinary(call.context) ? call.reader.cache?.staleWhileRevalidate : 0;
  const held = heldFor(history, call, { until: loaded.start, untilMs: call.endMs, staleFor });
  // While it waits for a policy, another call may load a newer value.
  const mayHaveWaited = held && loaded.context.call !== call && (call.reader.guard ?? reachOf(history, held).hasGuards);
  if (held && !mayHaveWaited) return `ran the body, although ${describeRun(held)} was to be kept`;
  if (loaded.context.call !== call || !isOrdinary(call.context)) return;
  const running = joinable(history, loaded);
  if (running) return `ran the body, although ${describeRun(running)} was under way`;
  const failed = pausing(history, call, loaded);
  return failed && `ran the body, during the pause after ${describeRun(failed)}`;
}

export function withheldStale(history: History, call: Call, answer: Run): Problem {
  const { staleIfError: staleFor, staleIfSlow } = call.reader.cache ?? {};
  if (staleFor === undefined || call.isRefresh || !isOrdinary(call.context)) return;
  if (call.context.run && mayBeVerifying(history, call.context.run)) return;
  if (answer.failure?.isRefusal === false && !answer.context.call?.isRefresh) {
    const held = heldFor(history, call, { until: call.end, untilMs: call.endMs, staleFor });
    if (held) return `failed, although ${describeRun(held)} was to stand in`;
  }
  const untilMs = call.startMs + (staleIfSlow ?? Infinity);
  if (call.endMs <= untilMs || call.reader.guard) return;
  const held = heldFor(history, call, { until: history.momentPast(untilMs), untilMs, staleFor });
  // Policies and promises in the value may keep the caller waiting too.
  const { hasGuards, hasLateWork } = held ? reachOf(history, held) : { hasGuards: false, hasLateWork: false };
  if (held && !hasGuards && !hasLateWork) return `waited too long, although ${describeRun(held)} was to stand in`;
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
  const hits = history.calls.filter((call) => call.answer === run && call.start > stored && isOrdinary(call.context));
  if (removal === undefined) {
    const wasStored = hits.length > 0 || mustBeHeld(history, run, { context, until: stored, untilMs: endMs });
    return wasStored ? 'was stored, and onRemove never heard of it' : undefined;
  }
  if (hits.some(({ start }) => start > removal.at)) return `was served after its removal at ${removal.at}`;
  const { max, maxSize, ttl } = reader.cache;
  const isUntrue =
    removal.cause === 'full'
      ? (max ?? maxSize) === undefined
      : removal.cause === 'expired' && ttl !== 'inherit' && removal.ms < expiryOf(run, Infinity);
  return isUntrue ? `was removed as '${removal.cause}', which it can't have been` : undefined;
}
