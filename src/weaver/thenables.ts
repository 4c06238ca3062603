import { ProxyweaveError } from '../base/errors';
import { ignore, isLazyThenable, isPromise, isThenable } from '../base/promises';
import { type Callable, isRootPrototype, parentOf } from '../base/values';
import { report } from '../runtime/settings';
import type { Invoke } from './aspect';

/** The methods that end a thenable's work, and give nothing away. */
const STOPS = ['cancel', 'abort'];

/** The names of a thenable's public methods that a promise lacks. */
function methodsOf(thenable: object): string[] {
  const names: string[] = [];
  for (let at: object | null = thenable; at !== null && !isRootPrototype(at); at = parentOf(at)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (typeof value === 'function' && !(name in Promise.prototype) && !/^(_|toJSON$|inspect$)/.test(name))
        names.push(name);
    }
  }
  return names;
}

/** True for a result that is more than a promise: a query builder, or a promise with methods of its own. */
function hasMethods(result: unknown): result is PromiseLike<unknown> {
  if (!isThenable(result)) return false;
  if (isPromise(result)) for (const key in result) if (typeof Reflect.get(result, key) === 'function') return true;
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
  private readonly argsOf = new WeakMap<object, unknown[]>();
  /** The calls, by their arguments, whose query must not run: in this attempt, or in a retry. */
  private readonly refused = new WeakMap<unknown[], Error>();
  /** The call that is on the stack, and what its body has returned. */
  private current: { returned?: PromiseLike<unknown> } | undefined;
  private told = false;

  constructor(
    private readonly member: string,
    private readonly aspect: string,
    /** `awaits`: an aspect runs any thenable. `mayStop`: one run of the body is one caller's, to cancel. */
    private readonly rules: { awaits: boolean; mayStop: boolean },
  ) {}

  /** The link next to the body. */
  inner(next: Invoke): Invoke {
    return (self, args, hint) => {
      const { current } = this;
      const result = next(self, args, hint);
      if (!hasMethods(result)) return result;
      this.learn(result);
      if (current !== undefined && this.rules.mayStop) current.returned = result;
      else if (isPromise(result) && STOPS.some((name) => name in result)) this.tell();
      if (!this.rules.awaits || !isLazyThenable(result)) return result;
      const then: PromiseLike<unknown>['then'] = (onValue, onError) =>
        (this.refused.has(args) ? Promise.reject(this.refused.get(args)) : result).then(onValue, onError);
      return Object.create(result, { then: { value: then } }) as unknown;
    };
  }

  /** The outermost link. */
  outer(next: Invoke): Invoke {
    return (self, args, hint) => {
      const before = this.current;
      const call: { returned?: PromiseLike<unknown> } = (this.current = {});
      try {
        const result = next(self, args, hint);
        if (this.refusals !== undefined && isPromise(result) && !isLazyThenable(result))
          this.equip(result, args, call.returned);
        return result;
      } finally {
        this.current = before;
      }
    };
  }

  private equip(promise: Promise<unknown>, args: unknown[], returned: object | undefined): void {
    if (Object.hasOwn(parentOf(promise)!, 'then')) Reflect.setPrototypeOf(promise, this.refusals!);
    this.argsOf.set(promise, args);
    for (const name of STOPS) {
      const stop: unknown = returned && Reflect.get(returned, name);
      if (typeof stop === 'function') Reflect.set(promise, name, (stop as Callable).bind(returned));
    }
  }

  private learn(thenable: object): void {
    const kind = parentOf(thenable) ?? Object.prototype;
    if (this.known.has(kind)) return;
    this.known.add(kind);
    const refusals = (this.refusals ??= Object.create(Promise.prototype) as object);
    const refuse = (promise: Promise<unknown>, name: string): never => this.refuse(promise, name);
    for (const name of methodsOf(thenable).filter((method) => !STOPS.includes(method))) {
      function value(this: Promise<unknown>): unknown {
        return name === 'exec' || name === 'execute' ? this : refuse(this, name);
      }
      Reflect.defineProperty(refusals, name, { value, writable: true, configurable: true });
    }
  }

  private refuse(promise: Promise<unknown>, method: string): never {
    const problem = `@${this.aspect} waits for what ${this.member} returns, so its caller gets a plain promise, with no ${method}()`;
    const error = new ProxyweaveError('NOT_CHAINABLE', `${problem}. Call ${method}() inside the method.`);
    const args = this.argsOf.get(promise);
    if (args !== undefined) this.refused.set(args, error);
    promise.catch(ignore);
    throw error;
  }

  private tell(): void {
    if (this.told) return;
    this.told = true;
    const problem = `${this.member} returns a promise that can be cancelled, but under @${this.aspect} its caller gets one that can't`;
    report(
      new ProxyweaveError('NOT_CANCELLABLE', `${problem}. Take an AbortSignal as an argument instead.`),
      this.member,
    );
  }
}
