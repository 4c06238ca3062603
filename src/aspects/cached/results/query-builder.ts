import { ProxyweaveError } from '../../../base/errors';
import { ignore, isLazyThenable, isPromise, isThenable, keepHandles } from '../../../base/promises';
import { type Callable, ensure, isObject, isPlainObject, tagOf } from '../../../base/values';
import { onEnd } from './ends';

type After = () => Promise<void> | undefined;

/** The methods that wait for the query. */
const WAITS = /^(then|catch|finally)$/;
/** The methods that run the query and give what `then` would. */
const RUNS = /^(exec|execute)$/;
/** The methods that may run it and answer at once, on a driver that is sync. */
const RUNS_AT_ONCE = /^(run|all|get|exec|execute)$/;
/** The methods that neither change a query nor run it. */
const LEAVES_ALONE = /^(to[A-Z]|get|is[A-Z]|has[A-Z]|valueOf$|cancel$|abort$)/;

/** True for a step of a chain that isn't itself a query, as knex's `onConflict()` gives. */
function isStep(value: object): boolean {
  if (tagOf(value) !== 'Object') return false;
  return !isPlainObject(value) || Object.values(value).some((field) => typeof field === 'function');
}

/** One call's builder, and those that are made from it. Callers get stand-ins, which see how each query is started. */
class Queries {
  private readonly standIns = new WeakMap<object, object>();
  private readonly outcomes = new WeakMap<object, Promise<unknown>>();
  /** True once the caller has chained a call, and so decides when the query runs. */
  private isTakenOver = false;
  private startedAlone: object | undefined;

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
    if (!isPromise(builder)) this.startedAlone = builder;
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
        const outcome = this.outcomeOf(builder);
        return (Reflect.get(outcome, key) as Callable).apply(outcome, args);
      };
    }
    const value: unknown = Reflect.get(builder, key);
    if (value === builder) return this.standInFor(builder);
    if (typeof value !== 'function' || key === 'constructor') return value;
    return new Proxy(value, { apply: (method, _, args) => this.call(builder, key, method as Callable, args) });
  }

  private call(builder: object, key: string | symbol, method: Callable, args: unknown[]): unknown {
    const name = typeof key === 'string' ? key : '';
    // Printers call these, and don't mean to take the query over.
    if (name === 'toJSON' || (name === '' && key !== Symbol.asyncIterator)) return method.apply(builder, args);
    const earlier = this.outcomes.get(builder);
    if (earlier !== undefined && RUNS.test(name)) return earlier.then();
    if (this.startedAlone === builder && !LEAVES_ALONE.test(name)) throw this.tooLate(String(key));
    // A subclass of Promise may be at work already, and is watched whatever else is asked of it.
    this.isTakenOver ||= !isPromise(builder);
    const result = method.apply(builder, args);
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
      this.isTakenOver = true;
      const outcome = keepHandles(Promise.resolve(result).finally(this.after), result);
      if (RUNS.test(name) && isThenable(builder)) this.outcomes.set(builder, outcome);
      // knex's `asCallback` has handed the failure to its callback.
      if (name === 'asCallback') outcome.catch(ignore);
      return outcome;
    }
    const after = (): void => void this.after();
    if (onEnd(result, after)) return result;
    if (RUNS_AT_ONCE.test(name)) after();
    else if (isObject(result) && !LEAVES_ALONE.test(name) && isStep(result)) return this.standInFor(result);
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
