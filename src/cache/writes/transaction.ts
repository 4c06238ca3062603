import { invalidArgument } from '../../base/errors';
import { isThenable } from '../../base/promises';
import { show } from '../../base/text';
import { currentScope, enterScope, openTransactions, runEvictions } from '../../tracking/evicting';
import { currentFrame } from '../../context/frame';
import { Scope } from '../../tracking/scope';

/** Ends a transaction. Unless one around it is still open, and has heard of them too, its evictions are made again. */
function settle(scope: Scope): Promise<void> | undefined {
  const { evictions, tasks } = scope.afterwards;
  const [due, later] = [evictions.splice(0), tasks.splice(0)];
  scope.end();
  const [outer] = openTransactions();
  if (outer !== undefined) {
    for (const eviction of due) outer.afterwards.evictions.push(eviction);
    for (const task of later) outer.afterwards.tasks.push(task);
    return undefined;
  }
  const finish = (): void => later.forEach((task) => task());
  const pending = due.length === 0 ? undefined : runEvictions(due, 'the end of a transaction');
  return pending === undefined ? void finish() : pending.then(finish);
}

/**
 * Goes around a transaction of the application's own. What is loaded inside it is neither stored nor shared, it never
 * hits what it has evicted, and its evictions are made again when it has committed or rolled back.
 *
 * @example
 * ```ts
 * await inTransaction(() => db.transaction((trx) => accounts.transfer(trx, from, to, 80)));
 * ```
 */
export function inTransaction<T>(body: () => PromiseLike<T>): Promise<T>;
/** The same for a transaction that is sync. */
export function inTransaction<T>(body: () => T): T;
export function inTransaction(body: () => unknown): unknown {
  if (typeof body !== 'function') throw invalidArgument(`inTransaction() needs a function to run, not ${show(body)}.`);
  const scope = new Scope('transaction', currentScope(currentFrame()));
  let outcome: unknown;
  try {
    outcome = enterScope(scope, () => {
      const result = body();
      // A query builder starts in `then`, which must be inside as well.
      return isThenable(result) ? Promise.resolve(result) : result;
    });
    return isThenable(outcome) ? (outcome as Promise<unknown>).finally(() => settle(scope)) : outcome;
  } finally {
    if (!isThenable(outcome)) void settle(scope);
  }
}
