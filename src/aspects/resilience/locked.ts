import { rememberCaller } from '../../context/caller';
import { currentFrame, runInFrame } from '../../context/frame';
import { recordIn } from '../../tracking/track';
import { type Duration, toMilliseconds } from '../../base/duration';
import { ignore } from '../../base/promises';
import { aCount, aDuration, aFunction, aName, optional, orFunction } from '../../base/rules';
import { mode } from '../../runtime/mode';
import { report } from '../../runtime/settings';
import { storeNamed } from '../../runtime/stores';
import { rawOf } from '../../runtime/views';
import { startTimer } from '../../base/timers';
import { ensure, isObject } from '../../base/values';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import type { ArgsOf, CommonOptions, MemberOf, SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { attempt } from './attempt';
import type { BareWaitingDecorator, Given, WaitingDecorator } from './decorator-types';
import { LockError } from './errors';
import { Gate } from './gate';
import { type Entrance, Hold } from './hold';
import { checkStoreName, heldKey, keyReader, tableName } from './keys';
import { Lease, type LeaseRequest } from './lease';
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

/** A gate that a call may pass, and how many it lets in. */
interface Way {
  readonly gate: Gate;
  readonly concurrency: number;
}

function tableReader(site: Site<Options>): (self: object) => Table {
  const { name, concurrency = 1 } = site.options;
  const create = (): Table => new Map();
  if (name !== undefined) {
    const table = site.shared(create, tableName(site.options));
    return () => table;
  }
  const tables = site.shared(() => new WeakMap<object, Table>(), `instances ${concurrency}`);
  // A method that was taken off its object is called with no `this`.
  return (self) => ensure(tables, isObject(self) ? rawOf(self) : site, create);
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
   * Waits at each of the gates. It resolves with the first that lets the call in, or with the locks of a call inside one
   * that waits for this call. What follows it runs in the waiter's own context, not in that of who left.
   */
  function queueAt(ways: readonly Way[], self: object): Promise<Gate | readonly object[]> {
    return new Promise((resolve, reject) => {
      const signal = currentSignal();
      signal?.throwIfAborted();
      if (wait === 0) throw failure(self, 'LOCK_TIMEOUT');
      if (ways[0]!.gate.waiting >= maxQueue) throw failure(self, 'LOCK_QUEUE_FULL');
      countWait(self);
      const stops: (() => void)[] = [];
      const stopWaiting = (): void => stops.forEach((stop) => stop());
      const giveUp = (error: unknown): void => (stopWaiting(), reject(error));
      const accept = (admission: Gate | readonly object[]): void => (stopWaiting(), resolve(admission));
      const load = recordIn(currentFrame());
      const isDirect = isShared && load?.name === site.name;
      if (wait !== Infinity) stops.push(startTimer(wait, () => giveUp(failure(self, 'LOCK_TIMEOUT'))));
      stops.push(onAbort(signal, () => giveUp(signal?.reason)));
      for (const { gate, concurrency } of ways) {
        // Letting in a call that nobody may be awaiting could change a right program, so that takes the setting.
        if (load && (isDirect || mode.follow)) stops.push(Loans.at(gate).ask({ load, isDirect, accept }));
        stops.push(gate.enqueue({ concurrency, admit: () => accept(gate) }));
      }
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

  /** Takes a place in the store, for a call that has one at its gate. It leaves the gate if it gets none. */
  async function holdInStore(entrance: Entrance, request: Omit<LeaseRequest, 'concurrency'>): Promise<Hold> {
    const { gate } = entrance;
    const lease = new Lease();
    try {
      await lease.take(storeNamed(store!, site.name), { ...request, concurrency });
    } catch (error) {
      gate.leave();
      throw error;
    }
    return new Hold(entrance, () => lease.release().finally(() => gate.leave()), lease);
  }

  function runLeased(hold: Hold, self: object, args: unknown[]): Promise<unknown> {
    return runInFrame({ signal: hold.lease!.scope.signal }, () => runHolding(hold, self, args, undefined));
  }

  /** Takes the gate first, so that this process's calls keep their order and only the foremost ask the store. */
  async function runStored(entrance: Entrance, key: string, args: unknown[]): Promise<unknown> {
    const { self, gate } = entrance;
    const asCaller = rememberCaller();
    const deadline = Date.now() + wait;
    const admission = gate.tryEnter(concurrency) ? gate : await queueAt([{ gate, concurrency }], self);
    if (!(admission instanceof Gate)) return asCaller(() => borrow(admission, self, args));
    const waitMs = Math.min(wait, deadline - Date.now());
    const hold = await holdInStore(entrance, { key, waitMs, fail: (code, details) => failure(self, code, details) });
    return asCaller(() => runLeased(hold, self, args));
  }

  /** For an inner call that has found a free place in this process: asks the store once, and else waits for its holder's. */
  async function runIfFreeInStore(entrance: Entrance, key: string, args: unknown[]): Promise<unknown> {
    const { self } = entrance;
    const asCaller = rememberCaller();
    const fail: LeaseRequest['fail'] = (code) => (code === 'LOCK_LOST' ? failure(self, code) : new Error(code));
    const hold = await holdInStore(entrance, { key, waitMs: 0, fail }).catch(ignore);
    return asCaller(() => (hold ? runLeased(hold, self, args) : enter(self, args, undefined, false)));
  }

  function enter(self: object, args: unknown[], hint?: Hint, mayAskStore = true): unknown {
    // A run of `verify` that held this lock could have a real call refused.
    const load = mayRefuse && mode.verify > 0 ? recordIn(currentFrame()) : undefined;
    if (load !== undefined) load.hasSideEffects = true;
    const wholeKey = keyOf(self, args);
    const key = heldKey(wholeKey);
    const table = tableOf(self);
    const held = Hold.find(currentFrame()?.locks, table, key);
    const common = gateIn(table, key);
    const at = (gate: Gate): Entrance => ({ self, options, table, key, gate });
    if (held === undefined && store !== undefined) return runStored(at(common), wholeKey as string, args);

    // An inner call runs in its holder's place, which is sure to come free, or in any other that is free sooner.
    const ways: Way[] = held === undefined ? [] : [{ gate: held.gate, concurrency: 1 }];
    const mayTakeFree = held === undefined || concurrency > 1;
    if (mayTakeFree && store === undefined) ways.push({ gate: common, concurrency });
    const run = (gate: Gate): Promise<unknown> =>
      runHolding(new Hold(at(gate), () => void gate.leave(), held?.lease), self, args, hint);
    for (const way of ways) if (way.gate.tryEnter(way.concurrency)) return run(way.gate);
    if (mayTakeFree && store !== undefined && mayAskStore && !held!.lease?.loss && common.tryEnter(concurrency))
      return runIfFreeInStore(at(common), wholeKey as string, args);
    const asCaller = rememberCaller();
    return queueAt(ways, self).then((admission) =>
      asCaller(() => (admission instanceof Gate ? run(admission) : borrow(admission, self, args))),
    );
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
