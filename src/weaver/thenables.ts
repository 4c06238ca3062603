import { ProxyweaveError } from '../base/errors';
import { ignore, isLazyThenable, isPromise, isThenable, STOPS } from '../base/promises';
import { type Callable, isRootPrototype, parentOf, tagOf } from '../base/values';
import { listInTick, type Stop } from '../results/same-tick';
import { report } from '../runtime/settings';

/** The names of a thenable's methods that a promise lacks. */
function methodsOf(thenable: object): string[] {
  const names: string[] = [];
  for (let at: object | null = thenable; at !== null && !isRootPrototype(at); at = parentOf(at)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (typeof value === 'function' && !(name in Promise.prototype) && !/^(toJSON|inspect)$/.test(name))
        names.push(name);
    }
  }
  return names;
}

/** True for a result that is more than a promise: a query builder, a library's promise, or one with methods of its own. */
function hasMethods(result: unknown): result is PromiseLike<unknown> {
  if (!isThenable(result)) return false;
  if (!isPromise(result)) return true;
  for (const key in result) if (typeof Reflect.get(result, key) === 'function') return true;
  return isLazyThenable(result);
}

/**
 * Stands in for the methods of a body's thenable, on a member whose aspects give the caller a plain promise instead.
 * `cancel` is passed on, and a chained call is refused with the fix, before the unfinished query has run.
 */
export class LostMethods {
  /** A prototype for the callers' promises, once the body has shown which methods they may expect. */
  private refusals: object | undefined;
  private readonly known = new WeakSet<object>();
  /** For a caller's promise: the calls that its refusal would stop. */
  private readonly stopsOf = new WeakMap<object, () => Stop[]>();
  /** The calls, by their arguments, whose query must not run: in this attempt, or in a retry. */
  private readonly refused = new WeakMap<unknown[], Error>();
  /** By a call's arguments: what its body has returned, until the call returns too. */
  private readonly returned = new WeakMap<unknown[], PromiseLike<unknown>>();
  /** Until the body has run, for each call that waits: the names that the caller has read, and what to stop for each. */
  private readonly early = new WeakMap<unknown[], Map<PropertyKey, Stop[]>>();
  private hasRun = false;
  private told = false;

  constructor(
    private readonly member: string,
    private readonly aspect: string,
    /** `awaits`: an aspect runs any thenable. `mayStop`: one run of the body is one caller's, to cancel. */
    private readonly rules: { awaits: boolean; mayStop: boolean; isBatch: boolean },
  ) {}

  /** Takes what the body has returned, and gives what the aspects are to see. */
  afterBody(result: unknown, args: unknown[]): unknown {
    this.hasRun = true;
    if (this.rules.isBatch && Array.isArray(result)) this.tellIfStoppable(result[0]);
    if (!hasMethods(result)) return result;
    this.learn(result);
    this.refuseEarlyChain(args);
    if (this.rules.mayStop) this.offerStops(result, args);
    else this.tellIfStoppable(result);
    if (!isLazyThenable(result)) return result;
    if (this.refused.has(args)) throw this.refused.get(args);
    if (!this.rules.awaits) return result;
    const then: PromiseLike<unknown>['then'] = (onValue, onError) =>
      (this.refused.has(args) ? Promise.reject(this.refused.get(args)) : result).then(onValue, onError);
    return Object.create(result, { then: { value: then, configurable: true } }) as unknown;
  }

  /** Takes what the outermost aspect has returned, on its way to the caller. */
  afterCall(result: unknown, args: unknown[]): void {
    if (this.refusals === undefined && this.hasRun) return;
    const returned = this.returned.get(args);
    this.returned.delete(args);
    if (isPromise(result) && !isLazyThenable(result)) this.equip(result, args, returned);
  }

  /** Leaves a result for `afterCall`. If that doesn't take it at once, the caller has a promise without `cancel` already. */
  private offerStops(result: PromiseLike<unknown>, args: unknown[]): void {
    this.returned.set(args, result);
    void Promise.resolve().then(() => this.returned.delete(args) && this.tellIfStoppable(result));
  }

  private equip(promise: Promise<unknown>, args: unknown[], returned: object | undefined): void {
    if (Object.hasOwn(parentOf(promise)!, 'then'))
      Reflect.setPrototypeOf(promise, this.refusals ?? this.listenerFor(promise, args));
    this.stopsOf.set(
      promise,
      listInTick((refusal) => (this.refused.set(args, refusal), void promise.catch(ignore))),
    );
    for (const name of STOPS) {
      const stop: unknown = returned && Reflect.get(returned, name);
      if (typeof stop === 'function') Reflect.set(promise, name, (stop as Callable).bind(returned));
    }
  }

  /** A prototype that notes what is read, since nobody can know yet which methods the body's result will have. */
  private listenerFor(promise: Promise<unknown>, args: unknown[]): object {
    const names = new Map<PropertyKey, Stop[]>();
    this.early.set(args, names);
    return new Proxy(Object.create(parentOf(promise)) as object, {
      get: (base, name): unknown => (names.set(name, this.stopsOf.get(promise)!()), Reflect.get(base, name, promise)),
    });
  }

  /** Refuses a call whose caller has tried to chain a method, and has had only a TypeError for it. */
  private refuseEarlyChain(args: unknown[]): void {
    const names = this.early.get(args);
    // `await` reads the constructor. One who waits has only probed for a method, as frameworks do.
    if (names === undefined || names.has('then') || names.has('constructor')) return;
    const method = [...names.keys()].find((name) => Object.hasOwn(this.refusals!, name));
    if (method !== undefined) report(this.refuse(names.get(method)!, String(method)), this.member);
  }

  private learn(thenable: object): void {
    const kind = parentOf(thenable) ?? Object.prototype;
    if (this.known.has(kind)) return;
    this.known.add(kind);
    const refusals = (this.refusals ??= Object.create(Promise.prototype) as object);
    const refuse = (promise: object, name: string): Error => this.refuse(this.stopsOf.get(promise)?.() ?? [], name);
    const names = methodsOf(thenable).filter((method) => !STOPS.includes(method));
    // Prisma's `$transaction` throws at any other tag, before it has called the method that lets us stop the query.
    if (tagOf(thenable) === 'PrismaPromise') {
      Reflect.defineProperty(refusals, Symbol.toStringTag, { value: 'PrismaPromise' });
      names.push('requestTransaction');
    }
    const executed = new WeakSet<object>();
    for (const name of names) {
      function value(this: Promise<unknown>, ...args: unknown[]): unknown {
        // Our one run of the query can stand for the caller's first, if that has no values for placeholders.
        if (!/^exec(ute)?$/.test(name) || args.length > 0 || executed.has(this)) throw refuse(this, name);
        executed.add(this);
        return this;
      }
      Reflect.defineProperty(refusals, name, { value, writable: true, configurable: true });
    }
  }

  /** Keeps the calls' queries from running, and gives the error that says why. */
  private refuse(stops: readonly Stop[], method: string): Error {
    const problem = `@${this.aspect} waits for what ${this.member} returns, so its caller gets a plain promise, with no ${method}()`;
    const fix = `Call ${method}() inside the method. If it is one query of a transaction or a batch, move @${this.aspect} to the method that runs them all`;
    const error = new ProxyweaveError('NOT_CHAINABLE', `${problem}. ${fix}.`);
    for (const stop of stops) stop(error);
    return error;
  }

  private tellIfStoppable(result: unknown): void {
    if (this.told || !isPromise(result) || !STOPS.some((name) => name in result)) return;
    this.told = true;
    const problem = `${this.member} returns a promise that can be cancelled, but under @${this.aspect} its caller gets one that can't`;
    report(
      new ProxyweaveError('NOT_CANCELLABLE', `${problem}. Take an AbortSignal as an argument instead.`),
      this.member,
    );
  }
}
