import { AccessDeniedError, ProxyweaveError } from '../../base/errors';
import { ignore, isThenable } from '../../base/promises';
import { currentFrame, DETACHED, runInFrame } from '../../context/frame';
import { track } from '../../tracking/track';
import { openWrites, Scope, type Target } from '../../tracking/scope';
import { mode } from '../../runtime/mode';
import { report } from '../../runtime/settings';
import { verification } from '../../context/verification';
import type { Call } from '../call';
import { differenceBetween } from './difference';
import type { Entry } from '../entry';

/** Past this many runs at once, hits go unverified, so that a slow source isn't buried. */
const MOST_RUNNING = 1000;

function tellOfMismatch({ plan, self }: Call, what: string): void {
  const fix =
    'Evict the entry where its data changes, key it on all that it depends on, or narrow its `per`. If it is random, give it `verify: false`';
  const mismatch = new ProxyweaveError('CACHE_MISMATCH', `${plan.name} gave a cached value, but ${what}. ${fix}.`);
  plan.events.counter('mismatches')(self);
  for (const listener of verification.listeners) listener(mismatch);
  report(mismatch, plan.name);
}

/** Runs the body apart from the call, in a scope in which nothing is stored or counted. */
function runBody(
  { plan, self, args, frame }: Call,
  isFromStore: boolean,
  onValue: (value: unknown) => void,
  onError: (error: unknown) => void,
): void {
  const scope = new Scope('verification', undefined);
  scope.refusesWrites = isFromStore;
  const run = track({ name: plan.name, follows: false, ignoresCaller: true, searchesAll: true }, frame, 'everything');
  const ending =
    (conclude: (outcome: unknown) => void) =>
    (outcome: unknown): void => {
      // That also handles the rejections of the promises in it, which nobody else will see.
      run.end(outcome);
      run.record.follower?.release();
      scope.end();
      verification.active--;
      try {
        if (!scope.isAbandoned) conclude(outcome);
      } catch (error) {
        report(error, plan.name);
      }
    };
  const body = (): unknown => {
    const outcome = plan.next(self, [...args]);
    // The cached value is a copy, which needn't be like its original in every way.
    const asKept = (value: unknown): unknown => (plan.copy === undefined ? value : plan.copy(value));
    return isThenable(outcome) ? Promise.resolve(outcome).then(asKept) : asKept(outcome);
  };
  verification.active++;
  let outcome: unknown;
  try {
    outcome = runInFrame({ ...DETACHED, scope, verifying: scope }, () => run.run(body, currentFrame()));
  } catch (error) {
    return ending(onError)(error);
  }
  if (!isThenable(outcome)) return ending(onValue)(outcome);
  const running = (outcome as Promise<unknown>).then(ending(onValue), ending(onError));
  verification.running.add(running);
  void running.then(() => verification.running.delete(running), ignore);
}

/** On the configured share of fresh hits, runs the body as well, and reports a result that isn't the cached one. */
export function verify(call: Call, entry: Entry, sourceOf: (call: Call) => Target | undefined): void {
  const { plan, table, self, scope, frame } = call;
  const { details, value } = entry;
  if (!plan.verifies || details?.record?.hasSideEffects || details?.readOnce || scope !== undefined || frame?.verifying)
    return;
  if (Math.random() >= mode.verify || verification.active >= MOST_RUNNING) return;

  /** False if the data may have changed for a reason that the cache has been told of, or is about to be. */
  const isComparable = (): boolean => {
    table.catchUp();
    if (!entry.hasValue || entry.details !== details || entry.value !== value || !call.keyStillHolds) return false;
    const sources = [sourceOf(call) ?? [], details?.record?.follower?.sources ?? []].flat();
    return ![...openWrites].some((write) => write.coversAny(sources));
  };
  let cached = value;
  // It has resolved already, so this comes before the end of any async run.
  if (isThenable(value)) value.then((result) => (cached = result), ignore);
  runBody(
    call,
    details?.record?.isFromStore ?? false,
    (fresh) => {
      if (isThenable(cached) || !isComparable()) return;
      const path = differenceBetween(cached, fresh);
      plan.events.counter('verified')(self);
      if (path !== undefined) tellOfMismatch(call, `running it again gives another \`${path}\``);
    },
    (error) => {
      // A source that is down says nothing of the value.
      if (!(error instanceof AccessDeniedError) || !isComparable()) return;
      plan.events.counter('verified')(self);
      tellOfMismatch(call, 'running it again is refused by a guard');
    },
  );
}
