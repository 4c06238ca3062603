import { isPromise } from '../../base/promises';
import { type Callable, ensure, findDescriptor, parentOf, tagOf } from '../../base/values';
import { isProbe } from '../probes';
import { PoolError } from './errors';

/** A borrowed resource. Once it has been given back, it refuses every use. */
export type Lease<Resource> = Resource & {
  /** Gives the resource back. Further calls do nothing. */
  release(): void;
  /** The same as `release`: the resource itself stays open. */
  close(): void;
};

const { dispose, asyncDispose } = Symbol as { dispose?: symbol; asyncDispose?: symbol };
const RELEASERS = new Set<PropertyKey | undefined>(['release', 'close', dispose, asyncDispose]);
const INSPECT = Symbol.for('nodejs.util.inspect.custom');

/** Makes the stand-in for one loan. */
export function createLease<Resource extends object>(
  resource: Resource,
  poolName: string,
  giveBack: () => void,
): Lease<Resource> {
  let isReleased = false;
  const forwarders = new Map<Callable, Callable>();

  function release(): void {
    if (isReleased) return;
    isReleased = true;
    giveBack();
  }

  function refusal(): PoolError {
    const message = `${poolName}: this resource has been given back, and may be someone else's now. Acquire another.`;
    return new PoolError('RESOURCE_RELEASED', message);
  }

  function held(): Resource {
    if (isReleased) throw refusal();
    return resource;
  }

  // A fluent method would otherwise hand out the resource itself, which outlives the loan.
  const hideResource = (value: unknown): unknown => (value === resource ? lease : value);

  /** Calls on the resource itself, whose `#private` fields and internal slots a Proxy doesn't have. */
  function call(method: Callable, _self: unknown, args: unknown[]): unknown {
    const isAsync = tagOf(method) === 'AsyncFunction';
    if (isAsync && isReleased) return Promise.reject(refusal());
    const result = Reflect.apply(method, held(), args);
    return isAsync && isPromise(result) ? result.then(hideResource) : hideResource(result);
  }

  // Node's inspector skips the traps and looks at the target, and `typeof` does too.
  const target = Object.assign(typeof resource === 'function' ? () => {} : {}, {
    [INSPECT]: () => (isReleased ? `[${poolName}: released]` : resource),
  });
  const lease = new Proxy(target as object, {
    get(_, key): unknown {
      if (RELEASERS.has(key)) return release;
      if (key === 'constructor' || key === Symbol.toStringTag) return Reflect.get(resource, key);
      if (isReleased && typeof key === 'string' && isProbe(key) && !(key in resource)) return undefined;
      // Reading a method isn't yet a use, which lets an async one refuse by rejecting.
      const isMethod = isReleased && typeof findDescriptor(resource, key)?.value === 'function';
      const value: unknown = Reflect.get(isMethod ? resource : held(), key);
      if (typeof value !== 'function') return hideResource(value);
      return ensure(forwarders, value as Callable, () => new Proxy(value as Callable, { apply: call }));
    },
    set: (_, key, value) => Reflect.set(held(), key, value),
    has: (_, key) => RELEASERS.has(key) || key in resource,
    ownKeys: () => Reflect.ownKeys(held()),
    getOwnPropertyDescriptor(_, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(held(), key);
      return descriptor && { ...descriptor, configurable: true };
    },
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(held(), key, descriptor),
    deleteProperty: (_, key) => Reflect.deleteProperty(held(), key),
    getPrototypeOf: () => parentOf(resource),
    preventExtensions: () => false,
    apply: (_, self, args) => call(resource as Callable, self, args),
  });
  return lease as Lease<Resource>;
}
