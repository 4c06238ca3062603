import { isPromise } from '../base/promises';
import { isObject } from '../base/values';
import { peekPrincipal, rememberCaller } from '../context/caller';
import { currentFrame } from '../context/frame';
import { isCallersAbort } from '../runtime/abort';
import { mode } from '../runtime/mode';
import { type Check, verdictsHold } from '../tracking/checks';
import { lendTo } from '../tracking/lending';
import { evictionClock } from '../tracking/sources';
import type { Call } from './call';
import { watchForCycle } from './cycles';
import type { Load } from './load';

/**
 * Why a call can't have the outcome of the load that it joined: that is another principal's, it is `outdated`, or it
 * is for `one` call only, as a stream is.
 */
export type Obstacle = 'personal' | 'outdated' | 'one';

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
  const { sharedWith, record, outcome, whyNotShared } = load;
  if (whyNotShared !== undefined && record.dontKeep !== undefined) return 'one';
  if (whyNotShared !== undefined && load.call.scope !== undefined) return 'outdated';
  if (sharedWith === 'nobody' || (sharedWith === 'owner' && !isOwner)) return 'personal';
  // The load may learn only at its end of an eviction that came before this call was made.
  if ((record.outdatedAt ?? Infinity) <= joinedAt || call.scope?.coversAny(record.follower?.sources)) return 'outdated';
  const wasAborted = load.state === 'threw' && isCallersAbort(outcome, load.call.args);
  if (wasAborted && !isCallersAbort(outcome, call.args)) return 'outdated';
  if (!load.readOnce?.isSpent) return undefined;
  call.plan.tellOfSpent(load.readOnce);
  return 'one';
}

/** Notes that a call waits for a load which it didn't start. Call the function that it returns when that is over. */
export function waitFor({ outer, frame }: Call, { record, whenEnded, state }: Load): () => void {
  if (outer?.isOpen) {
    if (mode.follow && state === 'running') watchForCycle(record, outer, whenEnded!);
    record.addWaiter(outer);
  }
  return lendTo(record, frame?.locks);
}

/** Waits for another call's load, and gives its outcome, or what `otherwise` does if that isn't for this caller. */
export function joinLoad(call: Call, load: Load, otherwise: (obstacle: Obstacle) => unknown): Promise<unknown> {
  const { plan, patience } = call;
  const { record } = load;
  const isOwner = load.identity !== undefined && load.identity === (call.identity ?? plan.identityIn(call.frame));
  const joinedAt = evictionClock.now;
  // Counted now if nothing is likely to stand in its way, so that a test sees it before the load has ended.
  if (isOwner && !record.follows && call.scope === undefined && !call.args.some(isObject)) call.count('joined');
  const takeBack = waitFor(call, load);
  if (patience !== undefined) patience.takeBack = takeBack;

  const share = (): unknown => {
    call.count('joined');
    return load.deliver(call);
  };
  const takeOutcome = resumer(call, (): unknown => {
    takeBack();
    if (patience?.isAnswered) return undefined;
    const obstacle = obstacleTo(call, load, isOwner, joinedAt);
    if (obstacle !== undefined) return otherwise(obstacle);
    const { lateWait } = load;
    if (lateWait?.isFor(call.frame)) {
      // A value that isn't kept no longer hears what the promises that it has from other loads go on to do.
      if (record.usedLateWork && record.follower!.isReleased) return otherwise(isOwner ? 'outdated' : 'personal');
      if (!lateWait.isOver) return lateWait.wait()?.then(takeOutcome) ?? takeOutcome();
    }
    const checks = call.passed === record ? undefined : plan.checksOf(record);
    if (checks === undefined) return share();
    const holds = askAgain(checks, true);
    const conclude = (answer: unknown): unknown => {
      if (!answer) return otherwise('outdated');
      call.passed = record;
      return takeOutcome();
    };
    return isPromise(holds) ? holds.then(resumer(call, conclude)) : conclude(holds);
  });
  return load.whenEnded!.then(takeOutcome);
}
