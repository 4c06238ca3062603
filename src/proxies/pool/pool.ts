import { invalidArgument } from '../../base/errors';
import { show } from '../../base/text';
import { proxy } from '../../weaver/weave';
import { Borrows } from './borrows';
import { createLease, type Lease } from './lease';
import { type PoolOptions, toConfig } from './options';
import { createPoolProxy, type Pooled } from './pool-proxy';
import { Resources, type PoolStats } from './resources';

/** A pool of resources, each lent to one caller at a time, first come, first served. */
export interface Pool<Resource extends object> {
  /** The resource's methods, but for `close`. Each call borrows a resource, and gives it back when its result has settled. */
  readonly proxy: Pooled<Resource>;
  /** Lends a resource to `work` until its result has settled. */
  use<Result>(work: (resource: Resource) => Result): Promise<Awaited<Result>>;
  /** Lends a resource until its `release()` or `close()` is called. */
  acquire(): Promise<Lease<Resource>>;
  stats(): PoolStats;
  /** Refuses new callers, serves those that are waiting, and resolves when every resource is back and destroyed. */
  close(): Promise<void>;
}

/**
 * Makes a pool. Resources are created on demand, and an idle pool doesn't keep the process alive.
 *
 * @example
 * ```ts
 * const pool = createPool({ create: () => connect(url), destroy: (connection) => connection.end(), max: 5 });
 * const rows = await pool.proxy.query('select 1');
 * ```
 */
export function createPool<Resource extends object>(options: PoolOptions<Resource>): Pool<Resource> {
  const config = toConfig(options);
  const { name } = config;
  const resources = new Resources(config);
  const bodies = {
    proxy: createPoolProxy<Resource>(name, (work) => pool.use(work)),
    async use(resource: Resource, work: (resource: Resource) => unknown): Promise<unknown> {
      try {
        if (typeof work !== 'function') throw invalidArgument(`${name}.use() needs a function, not ${show(work)}.`);
        return await work(resource);
      } finally {
        resources.giveBack(resource);
      }
    },
    acquire: (resource: Resource) => createLease(resource, name, () => resources.giveBack(resource)),
    stats: () => resources.stats(),
    close: () => resources.close(),
  };
  // The aspect supplies each body's first argument, and lists the pool in the registry.
  const pool = proxy(bodies, {
    use: [Borrows({ name: `${name}.use`, resources })],
    acquire: [Borrows({ name: `${name}.acquire`, resources })],
  }) as unknown as Pool<Resource>;
  return pool;
}
