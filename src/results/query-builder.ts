import { ProxyweaveError } from '../base/errors';
import { ignore, isLazyThenable, isPromise, isThenable, keepHandles } from '../base/promises';
import { startTimer } from '../base/timers';
import { type Callable, ensure, isObject, isPlainObject, tagOf } from '../base/values';
import { beforeReset } from '../registry/caches';
import { report } from '../runtime/settings';
import { onEnd } from './ends';

type After = () => Promise<void> | undefined;

/** The methods that wait for the query. */
const WAITS = /^(then|catch|finally)$/;
/** The methods that run the query and give what `then` would. */
const RUNS = /^(exec|execute)$/;
/** The methods that may run it and answer at once, on a driver that is sync, and the one that ends drizzle's batch. */
const RUNS_AT_ONCE = /^(run|all|get|exec|execute|mapResult)$/;
/** The method through which drizzle runs a builder that it is handed, or makes it part of another query. */
const HANDS_OVER = 'getSQL';
/** The methods that neither change a query nor run it. */
const LEAVES_ALONE = /^(to[A-Z]|get(?!SQL$)|is[A-Z]|has[A-Z]|valueOf$|cancel$|abort$)/;

/** True for a step of a chain that isn't itself a query, as knex's `onConflict()` gives. */
function isStep(value: object): boolean {
  if (tagOf(value) !== 'Object') return false;
  return !isPlainObject(value) || Object.values(value).some((field) => typeof field === 'function');
}

/** The members, by name, of which `onError` has heard. */
const told = /* @__PURE__ */ new Set<string>();
const forgetTold = (): void => told.clear();

function tellOfUnseen(name: string): void {
  if (told.has(name)) return;
  told.add(name);
  beforeReset.add(forgetTold);
  const problem = "its builder was handed to the database or another query, so @Evicts can't tell when to act";
  const fix = 'Await the builder itself, or hand it to the database inside the method';
  report(new ProxyweaveError('QUERY_UNSEEN', `${name}: ${problem}. ${fix}.`), name);
}

/** One call's builder, and those that are made from it. Callers get stand-ins, which see how each query is started. */
class Queries {
  private readonly standIns = new WeakMap<object, object>();
  private readonly outcomes = new WeakMap<object, Promise<unknown>>();
  /** True once the caller has chained a call, and so decides when the query runs. */
  private isTakenOver = false;
  private startedAlone: object | undefined;
  /** True once the caller is known to have run the query, so that a look at its parts is only a look. */
  private isSeenToRun = false;
  private isCheckDue = false;

  constructor(
    private readonly after: After,
    private readonly name: string,
  ) {}

  standInFor(builder: object): object {
    return ensure(this.standIns, builder, () => {
      // A Proxy can't answer for a frozen target with anything but the target's own values.
      const target = Object.isFrozen(builder) ? (Object.create(builder) as object) : builder;
      return new Proxy(target, {
        get: (_, key) => this.read(builder, key),
        set: (_, key, value) => Reflect.set(builder, key, value),
      });
    });
  }

  startAlone(builder: object): void {
    if (this.isTakenOver || this.outcomes.has(builder)) return;
    void this.outcomeOf(builder);
    if (isPromise(builder)) this.isSeenToRun = true;
    else this.startedAlone = builder;
  }

  /** Notes that the query's parts have been read. Unless it is run right after, they may be run elsewhere. */
  private suspect(): void {
    if (this.isSeenToRun || this.isCheckDue || told.has(this.name)) return;
    this.isCheckDue = true;
    startTimer(0, () => {
      this.isCheckDue = false;
      if (!this.isSeenToRun) tellOfUnseen(this.name);
    });
  }

  private outcomeOf(builder: object): Promise<unknown> {
    return ensure(this.outcomes, builder, () =>
      new Promise((resolve, reject) => void (builder as PromiseLike<unknown>).then(resolve, reject)).finally(
        this.after,
      ),
    );
  }

  private read(builder: object, key: string | symbol): unknown {
    if (typeof key === 'string' && WAITS.test(key) && isThenable(builder)) {
      return (...args: unknown[]) => {
        this.isSeenToRun = true;
        const outcome = this.outcomeOf(builder);
        return (Reflect.get(outcome, key) as Callable).apply(outcome, args);
      };
    }
    const value: unknown = Reflect.get(builder, key);
    if (value === builder) return this.standInFor(builder);
    // knex compiles a builder that is part of another query from its private fields.
    if (value !== undefined && typeof value !== 'function' && String(key).startsWith('_')) this.suspect();
    if (typeof value !== 'function' || key === 'constructor') return value;
    return new Proxy(value, { apply: (method, _, args) => this.call(builder, key, method as Callable, args) });
  }

  private call(builder: object, key: string | symbol, method: Callable, args: unknown[]): unknown {
    const name = typeof key === 'string' ? key : '';
    // Printers call these, and don't mean to take the query over.
    if (name === 'toJSON' || (name === '' && key !== Symbol.asyncIterator)) return method.apply(builder, args);
    const earlier = this.outcomes.get(builder);
    this.isSeenToRun ||= RUNS.test(name);
    if (earlier !== undefined && RUNS.test(name)) return earlier.then();
    if (this.startedAlone === builder && !LEAVES_ALONE.test(name)) throw this.tooLate(String(key));
    // A subclass of Promise may be at work already, and is watched whatever else is asked of it.
    this.isTakenOver ||= !isPromise(builder);
    const result = method.apply(builder, args);
    if (name === HANDS_OVER) {
      this.isSeenToRun = false;
      this.suspect();
    }
    if (result === builder && RUNS.test(name) && isThenable(builder)) this.outcomeOf(builder).catch(ignore);
    else if (result === builder && !isPromise(builder) && !LEAVES_ALONE.test(name)) this.outcomes.delete(builder);
    return this.follow(builder, name, result);
  }

  /** What the caller gets for the result of a builder's method. */
  private follow(builder: object, name: string, result: unknown): unknown {
    if (isObject(result) && (this.standIns.has(result) || isLazyThenable(result))) {
      this.isTakenOver ||= result !== builder;
      return this.standInFor(result);
    }
    if (isThenable(result)) {
      this.isTakenOver = this.isSeenToRun = true;
      const outcome = keepHandles(Promise.resolve(result).finally(this.after), result);
      if (RUNS.test(name) && isThenable(builder)) this.outcomes.set(builder, outcome);
      // knex's `asCallback` has handed the failure to its callback.
      if (name === 'asCallback') outcome.catch(ignore);
      return outcome;
    }
    const after = (): void => void this.after();
    const mayAct = !LEAVES_ALONE.test(name) && name !== HANDS_OVER;
    const isStream = onEnd(result, after);
    // A method that gives rows has run the query, whatever it is called.
    const hasRun = !isStream && (RUNS_AT_ONCE.test(name) || (mayAct && Array.isArray(result)));
    if (hasRun) after();
    if (!isStream && !hasRun) return mayAct && isObject(result) && isStep(result) ? this.standInFor(result) : result;
    this.isSeenToRun = true;
    return result;
  }

  private tooLate(method: string): ProxyweaveError {
    const problem = `its query started by itself, since nothing was chained at once, so ${method}() comes too late`;
    const fix = 'Chain before the first await, or configure({ strict: true }), under which a query waits to be run';
    return new ProxyweaveError('QUERY_STARTED', `${this.name}: ${problem}. ${fix}.`);
  }
}

/**
 * Returns a stand-in for a query builder, which can be chained as the builder can. When its query has settled, `after`
 * is called, and awaited before the caller sees the outcome. With `startsAlone`, a builder on which nothing is chained
 * in this tick is started. `name` is the member's, for errors.
 */
export function afterRun(
  builder: PromiseLike<unknown>,
  after: After,
  { startsAlone, name = '@Evicts' }: { startsAlone: boolean; name?: string },
): unknown {
  const queries = new Queries(after, name);
  // An API client's subclass of Promise has sent its request already, whether or not anybody waits for it.
  const mayHaveBegun = isPromise(builder) && !('execute' in builder);
  if (startsAlone || mayHaveBegun) void Promise.resolve().then(() => queries.startAlone(builder));
  return queries.standInFor(builder);
}
