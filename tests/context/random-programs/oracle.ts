import type { Call, Context, History, Run, Symptom, Target, Violation, Write } from './history';
import { overfull, sharedCopy } from './options';
import { missingReload, needlessLoad, withheldStale, wrongHas, wrongRefresh, wrongRemoval } from './promised-work';
import { type User, USERS } from './program';
import {
  callsOf,
  counts,
  describeCall,
  describeRun,
  expiryOf,
  follows,
  ingredientsOf,
  inSameSlot,
  inSameTenant,
  mayBeVerifying,
  names,
  runsAround,
  sharingOf,
  transactionAt,
} from './rules';

// The oracle keeps no model of a cache. It knows which runs of which bodies went into each answer, and asks of every
// call, inner ones too, whether the rules allow that answer. A check gives what is wrong, or nothing.

type Problem = string | undefined;

const LATE_LOOK_WAIT = 100;

/** A promise: no call that starts after `by` gets anything of a run that the target names, and that began before `after`. */
interface Deadline {
  readonly target: Target;
  readonly after: number;
  readonly by: number;
  readonly context: Context;
}

function deadlinesOfWrite(history: History, { writer, body, start, end }: Write): { after: number; by: number }[] {
  if (body === undefined) return [];
  if (writer.timeout !== undefined && history.quietAfter(end) < body.end) {
    return [
      { after: start, by: end },
      { after: body.end, by: history.quietAfter(body.end) },
    ];
  }
  const nextHolder = writer.locked && history.lockEntries.find((entry) => entry > body.end);
  return [{ after: body.end, by: Math.min(end, nextHolder ?? Infinity) }];
}

function deadlinesOf(history: History): Deadline[] {
  const made: Deadline[] = [
    ...history.evictions.map(({ target, context, start, end }) => ({ target, context, after: start, by: end })),
    ...history.writes.flatMap((write) =>
      deadlinesOfWrite(history, write).flatMap((times) =>
        write.targets.map((target) => ({ target, context: write.context, ...times })),
      ),
    ),
  ];
  const madeAgain = made.flatMap(({ target, context, by }) => {
    const transaction = transactionAt(context, by);
    if (transaction === undefined || ('reader' in target && target.reader.lazy)) return [];
    return [{ target, context: { user: context.user, writes: [] }, after: transaction.closed, by: transaction.end }];
  });
  return [...made, ...madeAgain];
}

/**
 * Inside a write, a transaction or a run of `verify`, the outermost cached call loads each key once. This gives that
 * call's run.
 */
function memoizingRun(history: History, { context }: Call): Run | undefined {
  const verifying = runsAround(context).findLast((run) => mayBeVerifying(history, run));
  if (verifying !== undefined) return verifying;
  if (context.writes.length === 0 && context.transaction === undefined) return undefined;
  return runsAround(context).findLast((run) => run.reader.cache);
}

function outdated(history: History, call: Call, answer: Run, deadlines: Deadline[]): Problem {
  const outermost = memoizingRun(history, call);
  for (const { target, after, by, context } of deadlines) {
    // A load's own evictions don't overtake it.
    const spared = runsAround(context);
    if (by > (outermost && !spared.includes(outermost) ? outermost : call).start) continue;
    const runs = ingredientsOf(answer, call.start, (run) => follows(history, run.reader) && !spared.includes(run));
    const old = runs.find((run) => run.start < after && names(target, run, call.start) && !spared.includes(run));
    if (old) return `got ${describeRun(old)}, which had been evicted by ${by}`;
  }
}

function expired(history: History, call: Call, answer: Run): Problem {
  const { cache } = call.reader;
  const overdue = call.startMs - expiryOf(answer, call.start);
  if (cache === undefined || overdue < (cache.staleWhileRevalidate ?? 0)) return;
  if (history.quietAfter(answer.end) > call.start || answer.start > (memoizingRun(history, call)?.start ?? Infinity))
    return;
  const problem = `got ${describeRun(answer)}, ${overdue} ms after it had expired`;
  if (overdue >= (cache.staleIfError ?? 0)) return problem;
  if (call.endMs - call.startMs >= (cache.staleIfSlow ?? Infinity)) return;
  const pause = cache.refreshPause ?? 0;
  const isRecent = (run: Run): boolean => history.quietAfter(run.end) > call.start || run.endMs + pause > call.startMs;
  const failures = history.runs.filter((run) => inSameSlot(run, call) && run.failure?.isRefusal === false);
  if (!failures.some((run) => run.end < call.end && isRecent(run))) return `${problem}, with no failure to hide`;
}

/** Whether a run's value had come to depend on its caller at a moment. */
function hasLooked(history: History, run: Run, moment: number): boolean {
  return foreignPart(history, run, moment, () => false) !== undefined;
}

/** A run in a value that depends on a user whom `fits` refuses. */
function foreignPart(history: History, run: Run, moment: number, fits: (user: User) => boolean): Run | undefined {
  const per = sharingOf(history, run.reader);
  const { user } = run.context;
  if (per === 'everyone') return undefined;
  const fitsHere =
    per === 'tenant'
      ? (other: User) => (Object.keys(USERS) as User[]).some((mate) => inSameTenant(mate, other) && fits(mate))
      : fits;
  const calls = callsOf(run, moment).filter(({ isAsOther }) => !isAsOther);
  const looksThrough = ({ reader, answer }: Call): boolean =>
    reader.guard !== undefined ||
    (reader.lazy === true && answer?.context.user === user && hasLooked(history, answer, answer.end));
  const looks = run.looks.some((look) => counts(run, look, moment)) || calls.some(looksThrough);
  if ((per !== undefined || looks) && !fitsHere(user)) return run;
  for (const { reader, answer } of calls) {
    const part = answer && !reader.lazy ? foreignPart(history, answer, moment, fitsHere) : undefined;
    if (part) return part;
  }
}

function foreign(history: History, call: Call, answer: Run): Problem {
  const { reader, context } = call;
  if (reader.lazy) return;
  if (!inSameSlot(call, answer)) return `got ${describeRun(answer)}`;
  // An async member can keep other users waiting for a while, until it is known whether a promise in its value looks.
  const mayWait = reader.async && sharingOf(history, reader) === undefined && answer.context.user !== context.user;
  if (
    mayWait &&
    !answer.failure &&
    answer.looks.some(({ at }) => at < history.momentPast(answer.endMs + LATE_LOOK_WAIT - 1))
  ) {
    return `got ${describeRun(answer)}, which looks`;
  }
  const isOthersBatch = reader.cache === undefined && answer.context.user !== context.user;
  const part = isOthersBatch ? answer : foreignPart(history, answer, call.start, (user) => user === context.user);
  return part && `got ${describeRun(part)}`;
}

const hasRole = ({ reader }: Call, user: User): boolean =>
  USERS[user] !== undefined && (!reader.guard!.admins || (USERS[user].roles as string[]).includes('admin'));

/** Whether a guarded call could have ended as it did, had the user of `outer` made it during `outer`. */
function wouldEndAlike(history: History, inner: Call, outer: Call): boolean {
  const { user } = outer.context;
  if (inner.isDenied && Object.keys(inner.verdicts).length === 0) return !hasRole(inner, user);
  const since = inner === outer ? outer.start : (memoizingRun(history, outer) ?? outer).start;
  const moments = [since, ...history.flips.map(({ at }) => at).filter((at) => at > since && at < outer.end)];
  const policies = (['allow', 'result'] as const).filter((policy) => inner.reader.guard![policy]);
  const wasAdmitted = (policy: 'allow' | 'result'): boolean | undefined =>
    inner.isDenied ? inner.verdicts[policy] : policy === 'result' && inner.answer?.failure ? undefined : true;
  return (
    hasRole(inner, user) &&
    policies.every(
      (policy) =>
        wasAdmitted(policy) === undefined ||
        moments.some((moment) => history.admits(inner, policy, user, moment) === wasAdmitted(policy)),
    )
  );
}

function unguarded(history: History, call: Call): Problem {
  const calls = new Set([call]);
  for (const each of calls) {
    const { reader, answer } = each;
    if (reader.guard && !wouldEndAlike(history, each, call)) {
      return `got the outcome of ${describeCall(each)}, whose guard would now answer otherwise`;
    }
    if (answer === undefined || !follows(history, reader) || reader.cache?.per === 'everyone') continue;
    for (const inner of callsOf(answer, call.start)) if (!inner.isAsOther) calls.add(inner);
  }
}

function dirty(call: Call, answer: Run): Problem {
  const own = call.context.transaction;
  for (const run of ingredientsOf(answer, call.start, ({ reader }) => !reader.lazy)) {
    const transaction = run.reader.lazy ? undefined : transactionAt(run.context, run.start);
    if (transaction !== undefined && (transaction !== own || call.start > own.end)) {
      return `got ${describeRun(run)}, which was inside a transaction`;
    }
  }
}

/** The writes that a call was made in, but for one that gave up on an inner write, and ended first. */
const writesAround = ({ context, end }: Call): Write[] => context.writes.filter(({ body }) => body!.end > end);

/** The writes that waited for a run, through the calls that led to it. */
function writesWaitingFor(run: Run): readonly Write[] {
  const { call } = run.context;
  if (call?.answer !== run || run.reader.batched || call.context.isLate) return [];
  return call.context.run === undefined ? writesAround(call) : writesWaitingFor(call.context.run);
}

function behindOwnWrite(history: History, call: Call, answer: Run, deadlines: Deadline[]): Problem {
  const { context, start } = call;
  const runs = ingredientsOf(answer, start, ({ reader }) => follows(history, reader)).filter(
    ({ reader }) => !reader.lazy,
  );
  // With neither setting, a writer's reads go to the cache as anyone's do.
  const isNamedBy = ({ targets }: Write, run: Run): boolean =>
    history.program.mode !== 'neither' && targets.some((target) => names(target, run, run.end));
  const transaction = transactionAt(context, call.end);
  const evicted = deadlines.filter(
    (each) => transaction && each.context.transaction === transaction && each.by < start,
  );
  for (const run of runs) {
    if (context.run === undefined && run.start < start && writesAround(call).some((write) => isNamedBy(write, run))) {
      return `got ${describeRun(run)}, which the write around it names`;
    }
    if (writesWaitingFor(run).some((write) => isNamedBy(write, run) && !context.writes.includes(write))) {
      return `got ${describeRun(run)}, which a write had loaded for itself`;
    }
    if (run.context.transaction !== transaction && evicted.some(({ target }) => names(target, run, start))) {
      return `got ${describeRun(run)}, which its transaction had evicted`;
    }
  }
}

/** These need to know when all that could run had run, which a real server doesn't let a program know for sure. */
const NEED_QUIET: readonly Symptom[] = ['needless load', 'registry', 'overfull'];

/** All that is wrong in a history. */
export function judge(history: History): Violation[] {
  const violations: Violation[] = [];
  const note = (symptom: Symptom, subject: string, problem: Problem | false): unknown =>
    problem && violations.push({ symptom, message: `${subject} ${problem}` });
  const deadlines = deadlinesOf(history);

  for (const error of history.surprises) note('error', 'the program', `met ${(error as Error).stack}`);
  for (const { start, end } of [...history.requests, ...history.calls]) {
    note('hang', `what began at ${start}`, end === Infinity && 'never ended');
  }
  for (const { at, seen, actual } of history.deposits) {
    note('lost write', `the deposit at ${at}`, seen !== actual && `added to ${seen}, and the balance was ${actual}`);
  }
  for (const call of history.calls.filter(({ end }) => end !== Infinity)) {
    const { answer } = call;
    const subject = describeCall(call);
    note('unguarded', subject, unguarded(history, call));
    if (answer === undefined) continue;
    note('outdated', subject, outdated(history, call, answer, deadlines));
    note('expired', subject, expired(history, call, answer));
    note('foreign', subject, foreign(history, call, answer));
    note('dirty', subject, dirty(call, answer));
    note('own write', subject, behindOwnWrite(history, call, answer, deadlines));
    note('shared copy', subject, sharedCopy(call));
    note('overfull', subject, overfull(history, call));
    note('needless load', subject, needlessLoad(history, call, answer));
    note('stale value withheld', subject, withheldStale(history, call, answer));
    note('registry', subject, wrongHas(history, call, answer) ?? wrongRefresh(call, answer));
  }
  for (const write of history.writes) note('registry', `the write at ${write.start}`, missingReload(history, write));
  for (const run of history.runs) note('onRemove', describeRun(run), wrongRemoval(history, run));
  const { thrown, reported } = history.callbackErrors;
  note('onRemove', 'onError', thrown !== reported && `heard ${reported} of the ${thrown} errors of onRemove`);
  return violations.filter(({ symptom }) => !(history.program.hasStore && NEED_QUIET.includes(symptom)));
}
