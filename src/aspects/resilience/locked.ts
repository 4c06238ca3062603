import { rememberCaller } from '../../context/caller';
import { currentFrame, runInFrame } from '../../context/frame';
import { recordIn } from '../../tracking/track';
import { type Duration, toMilliseconds } from '../../base/duration';
import { ignore } from '../../base/promises';
import { aCount, aDuration, aFunction, aName, optional, orFunction } from '../../base/rules';
import { mode } from '../../runtime/mode';
import { report } from '../../runtime/settings';
import { storeNamed } from '../../runtime/stores';
import { startTimer } from '../../base/timers';
import { ensure, isObject } from '../../base/values';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import type { ArgsOf, CommonOptions, MemberOf, SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { attempt } from './attempt';
import type { BareWaitingDecorator, Given, WaitingDecorator } from './decorator-types';
import { LockError } from './errors';
import { Gate, type Place } from './gate';
import { Hold } from './hold';
import { checkStoreName, heldKey, keyReader, tableName } from './keys';
import { Lease } from './lease';
import { Loans } from './loans';
import { currentSignal, onAbort } from './signal';

/** The options of `@Locked`. */
export interface LockedOptions<Self = unknown, Args extends unknown[] = unknown[]> extends CommonOptions {
  /** Gives each value that it returns a lock of its own. Default: one lock for all calls. */
  key?: ((this: Self, ...args: Args) => unknown) | undefined;
  /** Shares the locks with all methods and instances that give this name. With `store`, it may be a function. */
  name?: string | ((self: Self) => string) | undefined;
  /** How many calls may hold the lock at once. Default: 1. */
  concurrency?: number | undefined;
  /** How long a call may wait for the lock. Default: as long as it takes. */
  wait?: Duration | undefined;
  /** How many calls may wait for one lock in this process. Default: 100,000. */
  maxQueue?: number | undefined;
  /** The name of a configured store, to share the lock between processes. It needs `name`. */
  store?: string | undefined;
}

type Options = Omit<LockedOptions<object, unknown[]>, keyof CommonOptions>;

/** The locks that are held, by key. */
type Table = Map<unknown, Gate>;

function tableReader(site: Site<Options>): (self: object) => Table {
  const { name, concurrency = 1 } = site.options;
  const create = (): Table => new Map();
  if (name !== undefined) {
    const table = site.shared(create, tableName(site.options));
    return () => table;
  }
  const tables = site.shared(() => new WeakMap<object, Table>(), `instances ${concurrency}`);
  // A method that was taken off its object is called with no `this`.
  return (self) => ensure(tables, isObject(self) ? self : site, create);
}

function gateIn(table: Table, key: unknown): Gate {
  let gate = table.get(key);
  if (gate === undefined) table.set(key, (gate = new Gate(() => table.delete(key))));
  return gate;
}

function lock(next: Invoke, site: Site<Options>): Invoke {
  const { options } = site;
  const { concurrency = 1, maxQueue = 100_000, store } = options;
  const wait = toMilliseconds(site.options.wait ?? Infinity);
  const mayRefuse = wait !== Infinity || site.options.maxQueue !== undefined;
  const isShared = site.stages.includes('cache');
  const tableOf = tableReader(site);
  const keyOf = keyReader(site.options, site.name);
  const countWait = site.counter('lockWaits');
  const countFailure = site.counter('lockFailures');

  const problems = {
    LOCK_TIMEOUT: `didn't come free within ${wait} ms. Try again, or raise \`wait\``,
    LOCK_QUEUE_FULL: `already has ${maxQueue} calls waiting. Try again, or raise \`maxQueue\``,
    LOCK_UNAVAILABLE: "is in a store that can't be reached, so the method didn't run",
    LOCK_LOST: 'was lost while the method ran, so another process may hold it now',
  };

  function failure(self: object, code: LockError['code'], details?: { cause: unknown }): LockError {
    countFailure(self);
    const error = new LockError(code, `The lock of ${site.name} ${problems[code]}.`, details);
    // The body may never look at its signal, and then nobody else would hear.
    if (code === 'LOCK_LOST') report(error, site.name);
    return error;
  }

  /**
   * Resolves once inside the gate, or with the locks of a call inside it that waits for this one. What follows it runs
   * in the waiter's own context, not in that of who left.
   */
  function queueAt(gate: Gate, self: object): Promise<readonly object[] | undefined> {
    return new Promise((resolve, reject) => {
      const signal = currentSignal();
      signal?.throwIfAborted();
      if (wait === 0) throw failure(self, 'LOCK_TIMEOUT');
      if (gate.waiting >= maxQueue) throw failure(self, 'LOCK_QUEUE_FULL');
      countWait(self);
      const stopWaiting = (): void => {
        stopTimer();
        stopListening();
        stopAsking();
      };
      const place: Place = { concurrency, admit: () => (stopWaiting(), resolve(undefined)) };
      const leave = (): void => (stopWaiting(), gate.giveUp(place));
      const giveUp = (error: unknown): void => (leave(), reject(error));
      const accept = (locks: readonly object[]): void => (leave(), resolve(locks));
      const load = recordIn(currentFrame());
      const isDirect = isShared && load?.name === site.name;
      // Letting in a call that nobody may be awaiting could change a right program, so that takes the setting.
      const stopAsking = load && (isDirect || mode.follow) ? Loans.at(gate).ask({ load, isDirect, accept }) : ignore;
      const stopTimer = wait === Infinity ? ignore : startTimer(wait, () => giveUp(failure(self, 'LOCK_TIMEOUT')));
      const stopListening = onAbort(signal, () => giveUp(signal?.reason));
      gate.enqueue(place);
    });
  }

  /** Makes the call again, as one that the holder of the lent locks has made. */
  function borrow(lent: readonly object[], self: object, args: unknown[]): unknown {
    const locks = Hold.running([...new Set([...(currentFrame()?.locks ?? []), ...lent])]);
    return runInFrame({ locks }, () => enter(self, args));
  }

  function runHolding(hold: Hold, self: object, args: unknown[], hint: Hint | undefined): Promise<unknown> {
    const locks = Hold.running(currentFrame()?.locks);
    locks.push(hold);
    const loss = hold.lease?.loss;
    const outcome = loss ? Promise.reject(loss) : runInFrame({ locks }, () => attempt(next, self, args, hint));
    return outcome.then(
      (value) => hold.end()?.then(() => value) ?? value,
      (error: unknown) => hold.end()?.then(() => outcome) ?? Promise.reject(error),
    );
  }

  /** Takes the gate first, so that this process's calls keep their order and only the foremost ask the store. */
  async function runStored(
    table: Table,
    key: unknown,
    storedKey: string,
    self: object,
    args: unknown[],
  ): Promise<unknown> {
    const shared = storeNamed(store!, site.name);
    const asCaller = rememberCaller();
    const deadline = Date.now() + wait;
    const gate = gateIn(table, key);
    const lent = gate.tryEnter(concurrency) ? undefined : await queueAt(gate, self);
    if (lent !== undefined) return asCaller(() => borrow(lent, self, args));
    const lease = new Lease();
    try {
      const waitMs = Math.min(wait, deadline - Date.now());
      await lease.take(shared, {
        key: storedKey,
        concurrency,
        waitMs,
        fail: (code, details) => failure(self, code, details),
      });
    } catch (error) {
      gate.leave();
      throw error;
    }
    const hold = new Hold(
      { self, options, table, key, gate },
      () => lease.release().finally(() => gate.leave()),
      lease,
    );
    return asCaller(() => runInFrame({ signal: lease.scope.signal }, () => runHolding(hold, self, args, undefined)));
  }

  function enter(self: object, args: unknown[], hint?: Hint): unknown {
    // A run of `verify` that held this lock could have a real call refused.
    const load = mayRefuse && mode.verify > 0 ? recordIn(currentFrame()) : undefined;
    if (load !== undefined) load.hasSideEffects = true;
    const wholeKey = keyOf(self, args);
    const key = heldKey(wholeKey);
    const table = tableOf(self);
    const held = Hold.find(currentFrame()?.locks, table, key);
    if (held === undefined && store !== undefined) return runStored(table, key, wholeKey as string, self, args);
    const gate = held?.gate ?? gateIn(table, key);
    const run = (): Promise<unknown> =>
      runHolding(new Hold({ self, options, table, key, gate }, () => void gate.leave(), held?.lease), self, args, hint);
    if (gate.tryEnter(concurrency)) return run();
    const asCaller = rememberCaller();
    return queueAt(gate, self).then((lent) => asCaller(lent === undefined ? run : () => borrow(lent, self, args)));
  }
  return enter;
}

/**
 * Makes calls take turns, in the order of arrival. A call that holds a lock may enter it again.
 *
 * @example
 * ```ts
 * @Locked({ key: (account) => account, wait: '5s' })
 * async withdraw(account: string, amount: number) {}
 * ```
 */
export const Locked = defineBuiltIn<Options>({
  name: 'Locked',
  stage: 'lock',
  options: {
    key: aFunction,
    name: orFunction(aName),
    concurrency: aCount,
    wait: aDuration,
    maxQueue: optional('a whole number from 0, or Infinity', (value) => value === 0 || aCount(value) === true),
    store: aName,
  },
  check: checkStoreName,
  waits: () => true,
  wrap: lock,
}) as (<T = object, K = unknown, D = unknown>(
  options?: LockedOptions<Given<SelfOf<T, K>>, ArgsOf<MemberOf<T, K, D>>>,
) => WaitingDecorator<T, K, D>) &
  BareWaitingDecorator;
