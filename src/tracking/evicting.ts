import { ignore } from '../base/promises';
import { holdingCallbacks } from '../runtime/callbacks';
import { shared } from '../runtime/copies';
import { currentFrame, type Frame, framesCrossAwaits, runInFrame } from '../context/frame';
import { recordIn } from './track';
import type { Eviction, Scope, Target } from './scope';
import { evictionClock, nextEviction } from './sources';

/** The write or transaction that every caller is taken to be in, where frames end at an await. */
const openScopes = /* @__PURE__ */ shared('scopes', () => ({ frameless: undefined as Scope | undefined }));

/** The innermost write, transaction or verification that is still under way. */
export function currentScope(frame: Frame | undefined): Scope | undefined {
  return ((frame?.scope as Scope | undefined) ?? openScopes.frameless)?.innermostOpen();
}

const isTransaction = ({ kind }: Scope): boolean => kind === 'transaction';

/** The transactions around the running code, from the inside out. */
export function openTransactions(): Scope[] {
  return (currentScope(currentFrame())?.chain() ?? []).filter(isTransaction);
}

/** Runs `body` in a write or a transaction. With no way to tell who is inside after an await, everybody is. */
export function enterScope<T>(scope: Scope, body: () => T): T {
  if (!framesCrossAwaits) openScopes.frameless = scope;
  return runInFrame({ scope }, body);
}

/** One promise for all that is pending, or `undefined` if nothing is. */
export function allPending(results: readonly (Promise<void> | undefined)[]): Promise<void> | undefined {
  const pending = results.filter((result) => result !== undefined);
  return pending.length === 0 ? undefined : Promise.all(pending).then(ignore);
}

const targetsOf = (evictions: readonly Eviction[]): Target[] => evictions.flatMap((eviction) => eviction.targets());

/** Several evictions as one. They are asked for anew each time, since a transaction makes them again. */
export function together(list: () => readonly Eviction[]): Eviction {
  return { targets: () => targetsOf(list()), run: () => allPending(list().map((eviction) => eviction.run())) };
}

/** Makes evictions as the running code's own. They take effect in this process at once, and as one. `cause` says who makes them. */
export function runEvictions(evictions: readonly Eviction[], cause: string): Promise<void> | undefined {
  const frame = currentFrame();
  const record = recordIn(frame);
  nextEviction(cause);
  record?.ownEviction();
  const scopes = currentScope(frame)?.chain() ?? [];
  for (const scope of scopes) scope.evictedAt = evictionClock.now;
  const transactions = scopes.filter(isTransaction);
  if (transactions.length > 0) {
    const targets = targetsOf(evictions);
    for (const transaction of transactions) transaction.addTargets(targets);
    for (const eviction of evictions) transactions[0]!.afterwards.evictions.push(eviction);
  }
  const run = (eviction: Eviction): Promise<void> | undefined => {
    if (eviction.aim !== undefined) evictionClock.onAim?.(eviction.aim);
    return eviction.run();
  };
  return holdingCallbacks(() => allPending(evictions.map(run)));
}

/** Keeps the transactions around the running code from hitting what the evictions would reach. It evicts nothing. */
export function hideFromTransactions(evictions: readonly Eviction[], cause: string): undefined {
  for (const transaction of openTransactions()) {
    transaction.evictedAt = nextEviction(cause);
    transaction.addTargets(targetsOf(evictions));
  }
}

/** Runs a task now, or if the caller is in a transaction, once that has settled. */
export function outsideTransactions(task: () => void): void {
  const [transaction] = openTransactions();
  if (transaction === undefined) task();
  else transaction.afterwards.tasks.push(task);
}
