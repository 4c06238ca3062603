import { ProxyweaveError } from '../base/errors';
import { ignore, isLazyThenable, isPromise, isThenable, passStops, STOPS } from '../base/promises';
import { chainOf, isRootPrototype, parentOf, tagOf } from '../base/values';
import { listInTick, type Stop } from '../results/same-tick';
import { report } from '../runtime/settings';

/** The names of a thenable's methods that a promise lacks, and that a caller might chain. */
function methodsOf(thenable: object): string[] {
  return chainOf(thenable)
    .flatMap((holder) => (isRootPrototype(holder) ? [] : Object.entries(Object.getOwnPropertyDescriptors(holder))))
    .flatMap(([name, { value }]) => (typeof value === 'function' ? [name] : []))
    .filter((name) => !(name in Promise.prototype) && ![...STOPS, 'toJSON', 'inspect'].includes(name));
}

/** True for a result that is more than a promise: a query builder, a library's promise, or one with methods of its own. */
function hasMethods(result: unknown): result is PromiseLike<unknown> {
  if (!isThenable(result)) return false;
  if (!isPromise(result)) return true;
  for (const key in result) if (typeof Reflect.get(result, key) === 'function') return true;
  return isLazyThenable(result);
}

/** The two places at which a member's results are watched. */
export interface ResultHooks {
  /** Takes what the body has returned, and gives what the aspects are to see. */
  readonly afterBody: (result: unknown, args: unknown[]) => unknown;
  /** Takes what the outermost aspect has returned, on its way to the caller. */
  readonly afterCall: (result: unknown, args: unknown[]) => void;
}

/**
 * Stands in for the methods of a body's thenable, on a member whose aspects give the caller a plain promise instead.
 * `cancel` is passed on, and a chained call is refused with the fix, before the unfinished query has run.
 * `awaits`: an aspect runs any thenable. `mayStop`: one run of the body is one caller's, to cancel.
 */
export function watchMethods(
  member: string,
  aspect: string,
  rules: Record<'awaits' | 'mayStop' | 'isBatch', boolean>,
): ResultHooks {
  /** A prototype for the callers' promises, once the body has shown which methods they may expect. */
  let refusals: object | undefined;
  const known = new WeakSet<object>();
  /** For a caller's promise: the calls that its refusal would stop. */
  const stopsOf = new WeakMap<object, () => Stop[]>();
  /** The calls, by their arguments, whose query must not run: in this attempt, or in a retry. */
  const refused = new WeakMap<unknown[], Error>();
  /** By a call's arguments: what its body has returned, until the call returns too. */
  const returned = new WeakMap<unknown[], object>();
  /** Until the body has run, for each call that waits: the names that the caller has read, and what to stop for each. */
  const early = new WeakMap<unknown[], Map<PropertyKey, Stop[]>>();
  let [hasRun, isTold] = [false, false];

  /** Keeps the calls' queries from running, and gives the error that says why. */
  function refuse(stops: readonly Stop[], method: string): Error {
    const problem = `@${aspect} waits for what ${member} returns, so its caller gets a plain promise, with no ${method}()`;
    const fix = `Call ${method}() inside the method, or in a transaction or batch, move @${aspect} to the method that runs them all`;
    const error = new ProxyweaveError('NOT_CHAINABLE', `${problem}. ${fix}.`);
    for (const stop of stops) stop(error);
    return error;
  }

  function tellIfStoppable(result: unknown): void {
    if (isTold || !isPromise(result) || !STOPS.some((name) => name in result)) return;
    isTold = true;
    const problem = `${member} returns a promise that can be cancelled, but under @${aspect} its caller gets one that can't`;
    report(new ProxyweaveError('NOT_CANCELLABLE', `${problem}. Take an AbortSignal as an argument instead.`), member);
  }

  function learn(thenable: object): void {
    const kind = parentOf(thenable) ?? Object.prototype;
    if (known.has(kind)) return;
    known.add(kind);
    refusals ??= Object.create(Promise.prototype) as object;
    const names = methodsOf(thenable);
    // Prisma's `$transaction` throws at any other tag, before it has called the method that lets us stop the query.
    if (tagOf(thenable) === 'PrismaPromise') {
      Reflect.defineProperty(refusals, Symbol.toStringTag, { value: 'PrismaPromise' });
      names.push('requestTransaction');
    }
    const executed = new WeakSet<object>();
    for (const name of names) {
      function value(this: object, ...args: unknown[]): unknown {
        // Our one run of the query can stand for the caller's first, if that has no values for placeholders.
        const isOurRun = /^exec(ute)?$/.test(name) && args.length === 0 && !executed.has(this);
        if (!isOurRun) throw refuse(stopsOf.get(this)?.() ?? [], name);
        executed.add(this);
        return this;
      }
      Reflect.defineProperty(refusals, name, { value, writable: true, configurable: true });
    }
  }

  /** A prototype that notes what is read, since nobody can know yet which methods the body's result will have. */
  function listenerFor(promise: object, args: unknown[]): object {
    early.set(args, new Map());
    const get = (base: object, name: PropertyKey): unknown => {
      // `await` reads the constructor. One who waits has only probed for a method, as frameworks do.
      if (name === 'then' || name === 'constructor') early.delete(args);
      early.get(args)?.set(name, stopsOf.get(promise)!());
      return Reflect.get(base, name, promise);
    };
    return new Proxy(Object.create(parentOf(promise)) as object, { get });
  }

  return {
    afterBody(result, args) {
      hasRun = true;
      if (rules.isBatch && Array.isArray(result)) tellIfStoppable(result[0]);
      if (!hasMethods(result)) return result;
      learn(result);
      // A caller who tried to chain a method before we knew of it has had only a TypeError.
      const [method, stops] = [...(early.get(args) ?? [])].find(([name]) => Object.hasOwn(refusals!, name)) ?? [];
      if (stops !== undefined) report(refuse(stops, String(method)), member);
      // If `afterCall` doesn't take the result at once, the caller already has a promise without `cancel`.
      if (!rules.mayStop) tellIfStoppable(result);
      else {
        returned.set(args, result);
        void Promise.resolve().then(() => returned.delete(args) && tellIfStoppable(result));
      }
      if (!isLazyThenable(result)) return result;
      if (refused.has(args)) throw refused.get(args);
      if (!rules.awaits) return result;
      const then: PromiseLike<unknown>['then'] = (onValue, onError) =>
        (refused.has(args) ? Promise.reject(refused.get(args)) : result).then(onValue, onError);
      return Object.create(result, { then: { value: then, configurable: true } }) as unknown;
    },

    afterCall(promise, args) {
      if (refusals === undefined && hasRun) return;
      const original = returned.get(args);
      returned.delete(args);
      if (!isPromise(promise) || isLazyThenable(promise)) return;
      const stop: Stop = (refusal) => (refused.set(args, refusal), void (promise as Promise<unknown>).catch(ignore));
      stopsOf.set(promise, listInTick(stop));
      if (Object.hasOwn(parentOf(promise)!, 'then'))
        Reflect.setPrototypeOf(promise, refusals ?? listenerFor(promise, args));
      if (original !== undefined) passStops(original, promise);
    },
  };
}
