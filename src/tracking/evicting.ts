import { ignore } from '../base/promises';
import { holdingCallbacks } from '../runtime/callbacks';
import { shared } from '../runtime/copies';
import { currentFrame, type Frame, framesCrossAwaits, runInFrame } from '../context/frame';
import { recordIn } from './track';
import type { Eviction, Scope } from './scope';
import { clock, nextEviction } from './sources';

/** The write or transaction that every caller is taken to be in, where frames end at an await. */
const openScopes = /* @__PURE__ */ shared('scopes', () => ({ frameless: undefined as Scope | undefined }));

/** The innermost write, transaction or verification that is still under way. */
export function currentScope(frame: Frame | undefined): Scope | undefined {
  return ((frame?.scope as Scope | undefined) ?? openScopes.frameless)?.innermostOpen();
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

/** Makes evictions as the running code's own. They take effect in this process at once, and as one. `cause` says who makes them. */
export function runEvictions(evictions: readonly Eviction[], cause: string): Promise<void> | undefined {
  const frame = currentFrame();
  const record = recordIn(frame);
  nextEviction(cause);
  record?.ownEviction();
  const scopes = currentScope(frame)?.chain() ?? [];
  for (const scope of scopes) scope.evictedAt = clock.now;
  const transactions = scopes.filter(({ kind }) => kind === 'transaction');
  for (const eviction of transactions.length === 0 ? [] : evictions) {
    const targets = eviction.targets();
    for (const transaction of transactions) transaction.name(targets);
    transactions[0]!.afterwards.evictions.push(eviction);
  }
  const run = (eviction: Eviction): Promise<void> | undefined => {
    if (eviction.aim !== undefined) clock.onAim?.(eviction.aim);
    return eviction.run();
  };
  return holdingCallbacks(() => allPending(evictions.map(run)));
}

/** Keeps the transactions around the running code from hitting what the evictions would reach. It evicts nothing. */
export function hideFromTransactions(evictions: readonly Eviction[], cause: string): undefined {
  for (const scope of currentScope(currentFrame())?.chain() ?? []) {
    if (scope.kind !== 'transaction') continue;
    scope.evictedAt = nextEviction(cause);
    scope.name(evictions.flatMap((eviction) => eviction.targets()));
  }
}

/** Runs a task now, or if the caller is in a transaction, once that has settled. */
export function outsideTransactions(task: () => void): void {
  const transaction = currentScope(currentFrame())
    ?.chain()
    .find(({ kind }) => kind === 'transaction');
  if (transaction === undefined) task();
  else transaction.afterwards.tasks.push(task);
}
