// The caches that are async only. They are slow to load, so only their own processes do.
import type { Redis } from 'ioredis';
import { type DecoratorFor, wrapping } from '../harness/crowd';
import { HOUR, type Item, loadLater } from '../harness/work';
import type { AsyncService } from './workloads';

export interface AsyncCache {
  /** What is timed. */
  readonly service: AsyncService;
  /** For the warm-up classes. */
  readonly decoratorFor: DecoratorFor;
}

/** For a library with one function that reads a key, or else loads it. */
export function readingThrough(read: <Value>(key: string, load: () => Promise<Value>) => Promise<Value>): AsyncCache {
  return {
    service: { get: (key) => read(key, () => loadLater(key)) },
    decoratorFor: (_shape, id) =>
      wrapping(
        (method) =>
          function (...args) {
            return read(id + JSON.stringify(args), async () => method.apply(this, args));
          },
      ),
  };
}

interface Call {
  readonly self: unknown;
  readonly args: unknown[];
}

export async function asyncCacheDedupe(client?: Redis): Promise<AsyncCache> {
  const { createCache } = await import('async-cache-dedupe');
  const cache = createCache({
    ttl: HOUR / 1000,
    storage: client ? { type: 'redis', options: { client } } : { type: 'memory' },
  });
  const users = cache.define('user', loadLater);
  return {
    service: { get: (key): Promise<Item> => users.user(key) },
    decoratorFor: (_shape, id) =>
      wrapping((method) => {
        const load = async ({ self, args }: Call): Promise<unknown> => method.apply(self, args);
        const read = cache.define(id, { serialize: ({ args }: Call) => args }, load)[id]!;
        return function (...args) {
          return read({ self: this, args });
        };
      }),
  };
}

export async function cacheManager(): Promise<AsyncCache> {
  const cache = (await import('cache-manager')).createCache({ ttl: HOUR });
  return readingThrough((key, load) => cache.wrap(key, load));
}

export interface Layers {
  /** `serialize: false` keeps values as they are, which is its documented fast mode. */
  readonly memory?: { maxItems: number; serialize: boolean };
  readonly connection?: Redis;
}

/** With both layers it gets its bus too, which tells other processes of changes as our subscription does. */
export async function bentocache({ memory, connection }: Layers): Promise<AsyncCache> {
  const { BentoCache, bentostore } = await import('bentocache');
  const main = bentostore();
  if (memory) main.useL1Layer((await import('bentocache/drivers/memory')).memoryDriver(memory));
  if (connection) {
    const { redisDriver, redisBusDriver } = await import('bentocache/drivers/redis');
    main.useL2Layer(redisDriver({ connection }));
    if (memory) main.useBus(redisBusDriver({ connection: connection.options }));
  }
  const cache = new BentoCache({ default: 'main', ttl: HOUR, stores: { main } }).use();
  return readingThrough((key, factory) => cache.getOrSet({ key, factory }));
}
