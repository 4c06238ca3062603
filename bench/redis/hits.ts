import assert from 'node:assert/strict';
import { Redis } from 'ioredis';
import { Cached, configure } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { HOST } from '../../demo/redis-server';
import { type DecoratorFor, warmCrowd } from '../harness/crowd';
import type { Subject } from '../harness/section';
import { type Batch, time } from '../harness/time';
import { HOUR, keys } from '../harness/work';
import { type AsyncCache, readingThrough } from '../hits/async-caches';
import { type AsyncService, awaited, timeHits } from '../hits/workloads';

export type SetUp = (client: Redis) => AsyncCache | Promise<AsyncCache>;

/** The prefix keeps each process from finding the entries of those before it. */
export async function connect(port: number): Promise<Redis> {
  const client = new Redis({ host: HOST, port, keyPrefix: `${process.pid}:` });
  await client.ping();
  return client;
}

async function serverCount(client: Redis, name: string): Promise<number> {
  return Number(new RegExp(`${name}:(\\d+)`).exec(await client.info('stats'))![1]);
}

/** Each caller has keys of its own, so that no library can answer two of them with one request. */
function withCallers(service: AsyncService, callers: number): Batch {
  async function caller(first: number, calls: number): Promise<number> {
    let sum = 0;
    for (let i = first; i < calls; i += callers) sum += (await service.get(keys[i & 255]!)).id;
    return sum;
  }
  return async (calls) => {
    const sums = await Promise.all(Array.from({ length: callers }, (_, first) => caller(first, calls)));
    return sums.reduce((total, sum) => total + sum);
  };
}

/** Times hits on the wall clock, and checks with the server which tier served them. */
export function hitsIn(tier: 'memory' | 'Redis', callers: number, setUp: SetUp): Subject {
  return async ({ port }) => {
    const client = await connect(port);
    const { service, decoratorFor } = await setUp(client);
    await warmCrowd(decoratorFor, { awaitAll: true, laps: tier === 'memory' ? 30 : 2 });
    return timeHits(withCallers(service, callers), async (batch) => {
      // Each read that the server makes from a socket carries one request or several.
      const counters = (): Promise<number[]> =>
        Promise.all(['total_reads_processed', 'keyspace_hits'].map((name) => serverCount(client, name)));
      const before = await counters();
      const result = await time(batch, { clock: () => performance.now(), stretch: tier === 'memory' ? 1 : 2.5 });
      const [reads, found] = (await counters()).map((count, i) => (count - before[i]!) / result.calls);
      assert.ok(tier === 'memory' ? found! < 0.005 : found! > 0.95, `not ${tier} hits: ${found} keys read for a call`);
      return { ...result, perSecond: 1e9 / result.value, reads: 100 * reads! };
    });
  };
}

export const ours =
  (max: number): SetUp =>
  (client) => {
    // On a busy machine, a pause past the default timeout would turn hits into misses.
    configure({ stores: { main: redisStore(client, { timeout: '10s' }) } });
    const decoratorFor: DecoratorFor = (_shape, name) => Cached({ store: 'main', name, ttl: HOUR, max });
    return { service: awaited.create(decoratorFor(awaited.shape, 'user')), decoratorFor };
  };

export const bareGet: SetUp = (client) =>
  readingThrough(async <Value>(key: string, load: () => Promise<Value>) => {
    const text = await client.get(key);
    if (text !== null) return JSON.parse(text) as Value;
    const value = await load();
    await client.set(key, JSON.stringify(value), 'PX', HOUR);
    return value;
  });
