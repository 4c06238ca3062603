import { isCallersAbort } from '../runtime/abort';
import { isPromise } from '../base/promises';
import { startTimer } from '../base/timers';
import { peekPrincipal, rememberCaller } from '../context/caller';
import { type Check, verdictsHold } from '../tracking/checks';
import { currentFrame } from '../context/frame';
import { lendTo } from '../tracking/lending';
import { clock } from '../tracking/sources';
import { mode } from '../runtime/mode';
import { report } from '../runtime/settings';
import type { Call } from './call';
import { watchForCycle } from './cycles';
import type { Load } from './load';

/** Why a call can't have the outcome of the load that it joined. */
export type Obstacle = 'foreign' | 'spent' | 'outdated';

/** Makes the function that goes on with a call after a wait, as the caller who made it. */
export function resumer(call: Call, goOn: (answer?: unknown) => unknown): (answer?: unknown) => unknown {
  const asCaller = rememberCaller();
  return (answer) =>
    asCaller(() => {
      call.frame = currentFrame();
      return goOn(answer);
    });
}

/** Whether policies give the present caller the answers that they gave a load. */
export function askAgain(checks: readonly Check[], mayWait: boolean): boolean | Promise<boolean> {
  const asCaller = rememberCaller();
  return verdictsHold(checks, (ask) => asCaller(() => ask(peekPrincipal())), mayWait);
}

function obstacleTo(call: Call, load: Load, isOwner: boolean, joinedAt: number): Obstacle | undefined {
  const { audience, record, outcome } = load;
  if (audience === 'nobody' && load.isWithheld && load.call.scope !== undefined) return 'outdated';
  if (audience === 'nobody' || (audience === 'owner' && !isOwner)) return 'foreign';
  // The load may learn only at its end that it was overtaken before this call was made.
  if ((record.outdatedAt ?? Infinity) <= joinedAt || call.scope?.namesAny(record.reads?.sources)) return 'outdated';
  if (load.failed && isCallersAbort(outcome, load.call.args) && !isCallersAbort(outcome, call.args)) return 'outdated';
  if (!load.sharing?.isSpent) return undefined;
  call.plan.tellOfSpent(load.sharing);
  return 'spent';
}

/** Notes that a call waits for a load which it didn't start. Call the function that it returns when that is over. */
export function waitFor({ outer, frame }: Call, { record, ended, hasEnded }: Load): () => void {
  if (outer?.isOpen) {
    if (mode.follow && !hasEnded) watchForCycle(record, outer, ended!);
    record.joinedBy(outer);
  }
  return lendTo(record, frame?.locks);
}

/** Waits for another call's load, and gives its outcome, or what `otherwise` does if that isn't for this caller. */
export function joinLoad(call: Call, load: Load, otherwise: (obstacle: Obstacle) => unknown): Promise<unknown> {
  const { plan } = call;
  const { record } = load;
  const isOwner = load.identity !== undefined && load.identity === (call.identity ?? plan.identityIn(call.frame));
  const joinedAt = clock.now;
  if (isOwner && !record.follows && call.scope === undefined && !call.args.some(isObjectLike)) call.count('joined');
  const takeBack = (call.takeBack = waitFor(call, load));

  const share = (): unknown => {
    call.count('joined');
    return load.deliver(call);
  };
  const settle = resumer(call, (): unknown => {
    takeBack();
    if (call.isAnswered) return undefined;
    const obstacle = obstacleTo(call, load, isOwner, joinedAt);
    if (obstacle !== undefined) return otherwise(obstacle);
    if (load.settling?.holdsBack(call.frame)) {
      // A value that isn't kept no longer hears of the looks of the promises that it has from other loads.
      if (record.hasLateLooks && record.reads!.isReleased) return otherwise(isOwner ? 'outdated' : 'foreign');
      if (!load.settling.isOver) return load.settling.wait().then(settle);
    }
    const checks = call.passed === record ? undefined : plan.checksOf(record);
    if (checks === undefined) return share();
    const holds = askAgain(checks, true);
    const conclude = (answer: unknown): unknown => {
      if (!answer) return otherwise('outdated');
      call.passed = record;
      return settle();
    };
    return isPromise(holds) ? holds.then(resumer(call, conclude)) : conclude(holds);
  });
  return load.ended!.then(settle);
}

const isObjectLike = (value: unknown): boolean => typeof value === 'object' && value !== null;

const SHORTEST_WAIT = 10;

/** The answer, or once `staleIfSlow` has passed, the stale value that `findStale` gives. The load goes on. */
export function orStale(
  call: Call,
  answer: Promise<unknown>,
  findStale: () => { value: unknown } | undefined,
): Promise<unknown> {
  const { plan } = call;
  const awaited = (): Load => call.waitsFor as Load;
  return new Promise((resolve, reject) => {
    const offerStale = resumer(call, () => {
      const load = awaited();
      const stale = load.hasEnded ? undefined : findStale();
      if (stale === undefined) {
        // A store may have the caller's own old value, which is asked for if the load turns out to be another's.
        const mayTurnForeign =
          load.looked && load.audience === 'everyone' && load.identity !== plan.identityIn(call.frame);
        if (mayTurnForeign && !load.hasEnded) stop = startTimer(Math.max(plan.ifSlow!, SHORTEST_WAIT), onTime);
        return;
      }
      call.isAnswered = true;
      call.takeBack?.();
      if (load.call === call) load.isUnattended = true;
      resolve(stale.value);
    });
    const onTime = (): void => void Promise.allSettled([awaited().looked]).then(offerStale).catch(reject);
    let stop = startTimer(call.isOverdue ? 0 : plan.ifSlow!, onTime);
    answer
      .finally(() => stop())
      .then(resolve, (error: unknown) => (call.isAnswered ? report(error, plan.name) : reject(error)));
  });
}
