import { invalidArgument } from '../../base/errors';
import { show } from '../../base/text';
import { isProbe } from '../probes';

/** The methods of a resource, each of which borrows one for the length of the call, and so returns a promise. */
export type Pooled<Resource> = {
  readonly [
    Key in keyof Resource as Resource[Key] extends (...args: never[]) => unknown
      ? Exclude<Key, symbol | 'close'>
      : never
  ]: Resource[Key] extends (...args: never[]) => Promise<unknown>
    ? Resource[Key]
    : Resource[Key] extends (...args: infer Args) => infer Result
      ? (...args: Args) => Promise<Awaited<Result>>
      : never;
};

// A class, so that nothing takes the stand-in for plain data.
class PoolProxy {}

/** Makes `pool.proxy`. */
export function createPoolProxy<Resource extends object>(
  poolName: string,
  use: (work: (resource: Resource) => unknown) => Promise<unknown>,
): Pooled<Resource> {
  async function call(key: string, args: unknown[]): Promise<unknown> {
    if (key === 'close') {
      throw invalidArgument(`${poolName}: proxy.close() would leave a closed resource in the pool. Call pool.close().`);
    }
    return use(async (resource) => {
      const method: unknown = Reflect.get(resource, key);
      if (typeof method !== 'function') {
        throw invalidArgument(`${poolName}: the resource has no method ${show(key)}. To read a property, call use().`);
      }
      const result: unknown = await Reflect.apply(method, resource, args);
      // A fluent method would otherwise hand out a resource that is back in the pool.
      return result === resource ? poolProxy : result;
    });
  }

  const poolProxy: object = new Proxy(new PoolProxy(), {
    get(target, key): unknown {
      if (typeof key === 'symbol' || key in target || isProbe(key)) return Reflect.get(target, key);
      return (...args: unknown[]) => call(key, args);
    },
  });
  return poolProxy as Pooled<Resource>;
}
