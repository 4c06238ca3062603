import { ProxyweaveError } from '../base/errors';
import { ignore, isLazyThenable, isPromise, isThenable, keepHandles } from '../base/promises';
import { startTimer } from '../base/timers';
import { type Callable, ensure, isObject, isPlainObject, tagOf } from '../base/values';
import { report } from '../runtime/settings';
import { onEnd } from './ends';
import { listInTick } from './same-tick';

// The caller of an evicting method gets a Proxy of its builder. Each call goes on to the builder as it was made, and what
// comes back shows when to evict: another builder is followed, a promise or a stream has an end, and anything else may
// have come from a sync driver, so it evicts at once.

/** Is called as a query starts. What it gives is called at the end, with the query's result if there is one, and evicts. */
export type OnRun = () => (...result: [] | [unknown]) => Promise<void> | undefined;

const WAITS = /^(then|catch|finally)$/;
/** The methods that only describe or stop a query, and so may be called on one that has started by itself. */
const LOOKS = /^(to[A-Z]|get(?!SQL$)[A-Z]|is[A-Z]|has[A-Z]|valueOf$|cancel$|abort$)/;

/** True for an object that may lead to a query, as a prepared statement or the result of knex's `onConflict()` does. */
function mayLeadOn(value: object): boolean {
  if (tagOf(value) !== 'Object') return false;
  return !isPlainObject(value) || Reflect.ownKeys(value).some((key) => typeof Reflect.get(value, key) === 'function');
}

/** The members of which `onError` has heard that a query ran out of our sight. */
const told = /* @__PURE__ */ new WeakSet<object>();

function tellOfUnseen(site: { name: string }): void {
  if (told.has(site)) return;
  told.add(site);
  const problem = "its builder was handed to the database or another query, so @Evicts can't tell when to act";
  const fix = 'Await the builder itself, or hand it to the database inside the method';
  report(new ProxyweaveError('QUERY_UNSEEN', `${site.name}: ${problem}. ${fix}.`), site.name);
}

/**
 * Watches one call's builder, and those that are made from it. It gives a stand-in for the first, which can be used as
 * the builder can. With `startsAlone`, a builder that nobody uses in this tick is started. `site` is the member's.
 */
export function watchBuilder(first: object, site: { name: string }, startsAlone: boolean, onRun: OnRun): object {
  /** True once the caller has used the builder, and so decides when the query runs. */
  let isTakenOver = false;
  let isAwaited = false;
  const standIns = new WeakMap<object, object>();
  /** What a builder gave when it was awaited. It gives the same until it has failed, or a method is called on it. */
  const outcomes = new WeakMap<object, Promise<unknown>>();
  let startedAlone: object | undefined;
  /** Set while the builder's parts have been read, and it hasn't been run since. */
  let cancelReport: (() => void) | undefined;

  // The caller may yet await a query that fails, so the failure must not end the process.
  const tellUnlessAwaited = (error: unknown): unknown => isAwaited || report(error, site.name);
  const watchStream = (value: unknown): boolean => onEnd(value, () => void onRun()());

  function standInFor(builder: object): object {
    // A Proxy can't answer for a frozen target with anything but the target's own values.
    const target = Object.isFrozen(builder) ? (Object.create(builder) as object) : builder;
    const get = (_: object, key: string | symbol): unknown => read(builder, key);
    const set = (_: object, key: string | symbol, value: unknown): boolean => Reflect.set(builder, key, value);
    return ensure(standIns, builder, () => new Proxy(target, { get, set }));
  }

  function startAlone(): void {
    if (isTakenOver) return;
    const outcome = outcomeOf(first);
    if (isPromise(first)) return;
    startedAlone = first;
    outcome.catch(tellUnlessAwaited);
  }

  function outcomeOf(builder: object): Promise<unknown> {
    const run = (): Promise<unknown> => new Promise((...ends) => void (builder as PromiseLike<unknown>).then(...ends));
    return ensure(outcomes, builder, () => watch(run()));
  }

  /** The outcome of one run, which its caller hears once the eviction is made. */
  function watch(run: PromiseLike<unknown>, end = onRun()): Promise<unknown> {
    const outcome = Promise.resolve(run);
    const onValue = (value: unknown): unknown => (watchStream(value), end(value));
    return outcome.then(onValue, () => end()).then(() => outcome);
  }

  function awaited(builder: object): Promise<unknown> {
    isTakenOver = isAwaited = true;
    cancelReport = void cancelReport?.();
    if (startedAlone === builder) return outcomeOf(builder);
    return outcomeOf(builder).catch((error: unknown) => {
      outcomes.delete(builder);
      throw error;
    });
  }

  function read(builder: object, key: string | symbol): unknown {
    const isQuery = typeof key === 'string' && isThenable(builder);
    if (isQuery && WAITS.test(key)) return (...args: []) => awaited(builder)[key as 'then'](...args);
    const value: unknown = Reflect.get(builder, key);
    if (value === builder) return standInFor(builder);
    // A library that is handed a builder reads its fields, or Drizzle its `getSQL`, and sends the query out of our sight.
    if (isQuery && !isPromise(builder) && (typeof value === 'function' ? key === 'getSQL' : value !== undefined)) {
      isTakenOver = true;
      cancelReport ??= startTimer(0, () => tellOfUnseen(site));
    }
    if (typeof value !== 'function' || key === 'constructor') return value;
    // Printers call these, and don't mean to take the query over.
    if (key === 'toJSON' || key === Symbol.toPrimitive) return (value as Callable).bind(builder);
    return new Proxy(value, { apply: (method, _, args) => call(builder, String(key), method as Callable, args) });
  }

  function call(builder: object, name: string, method: Callable, args: unknown[]): unknown {
    if (startedAlone === builder) {
      // The run that we started counts as the caller's first.
      if (/^exec(ute)?$/.test(name) && args.length === 0) return ((startedAlone = undefined), awaited(builder));
      const problem = `its query started by itself, since nothing was chained at once, so ${name}() comes too late`;
      const fix = 'Chain before the first await, or configure({ strict: true }), under which a query waits to be run';
      if (!LOOKS.test(name)) throw new ProxyweaveError('QUERY_STARTED', `${site.name}: ${problem}. ${fix}.`);
    } else if (!isPromise(builder)) {
      isTakenOver = true;
      outcomes.delete(builder);
    }
    const result = method.apply(builder, args);
    if (isObject(result) && (standIns.has(result) || isLazyThenable(result))) {
      isTakenOver ||= result !== builder;
      if (result instanceof Promise && !isPromise(result)) listenTo(result);
      return standInFor(result);
    }
    if (isThenable(result)) {
      isTakenOver = true;
      cancelReport = void cancelReport?.();
      const outcome = keepHandles(watch(result), result);
      // knex's `asCallback` has handed the failure to its callback.
      if (name === 'asCallback') outcome.catch(ignore);
      return outcome;
    }
    if (watchStream(result) || LOOKS.test(name) || name === 'getSQL') return result;
    const leadsOn = isObject(result) && mayLeadOn(result);
    void (leadsOn ? onRun()() : onRun()(result));
    return leadsOn ? standInFor(result) : result;
  }

  /** A method of postgres.js may run the query and return it. It is a promise underneath, which we can hear without starting it. */
  function listenTo(query: object): void {
    // It may never be run, so its run is taken to begin only as it ends.
    watch(Promise.prototype.then.call(query), (...result) => onRun()(...result)).catch(tellUnlessAwaited);
  }

  // An API client's promise has sent its request already, whether or not anybody waits for it. A query of postgres.js
  // is never started, since one that it is nested in looks at it only once there is a connection.
  if (isPromise(first) || (startsAlone && !(first instanceof Promise))) {
    listInTick(() => (isTakenOver ||= !isPromise(first)));
    void Promise.resolve().then(startAlone);
  }
  return standInFor(first);
}
