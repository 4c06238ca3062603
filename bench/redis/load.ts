// What Redis and a process go through under each kind of load. Each subject has a server of its own.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { Cached, configure, Evicts } from 'proxyweave';
import { redisStore, type RedisStoreOptions } from 'proxyweave/redis';
import { HOST, RedisServer } from '../../demo/redis-server';
import type { Result, Subject } from '../harness/section';

const range = (length: number): number[] => Array.from({ length }, (_, i) => i);
let stores = 0;

/** A cache with a client and a store of its own, as one process of many would have. */
async function startService(port: number, body: (id: number) => unknown, options: RedisStoreOptions = {}) {
  const store = `store${stores++}`;
  const client = new Redis(port, HOST);
  await client.ping();
  configure({ stores: { [store]: redisStore(client, options) } });
  class Service {
    runs = 0;

    @Cached({ store, name: 'rows', ttl: '1d', max: 1 })
    async find(id: number): Promise<unknown> {
      this.runs++;
      return body(id);
    }

    @Evicts({ method: 'find', args: (id: number) => [id] })
    async save(_id: number): Promise<void> {}
  }
  const service = new Service();
  // The first call also waits for the subscription.
  await service.find(-1);
  service.runs = 0;
  return service;
}

type Service = Awaited<ReturnType<typeof startService>>;

function onOwnServer(flags: string[], measure: (port: number, admin: Redis) => Promise<Result>): Subject {
  return async () => {
    const server = await new RedisServer(flags).start();
    let outages = 0;
    configure({ onError: () => outages++ });
    try {
      return {
        ...(await measure(
          server.port,
          new Redis(server.port, HOST).on('error', () => {}),
        )),
        outages,
      };
    } finally {
      await server.stop();
    }
  };
}

/** How often the server has run the commands that match, in scripts too. */
async function commandsRun(admin: Redis, names = '\\w+'): Promise<number> {
  const counts = (await admin.info('commandstats')).matchAll(new RegExp(`cmdstat_${names}:calls=(\\d+)`, 'g'));
  return [...counts].reduce((sum, [, calls]) => sum + Number(calls), 0);
}

async function inGroups(service: Service, from: number, to: number): Promise<void> {
  for (let at = from; at < to; at += 100) await Promise.all(range(100).map((i) => service.find(at + i)));
}

/** `Promise.all` over evicting writes, each of which has an entry. */
export const burstOfEvictions = (writes: number): Subject =>
  onOwnServer([], async (port, admin) => {
    const service = await startService(port, (id) => id, { timeout: '10s' });
    await inGroups(service, 0, writes);
    const before = { heap: process.memoryUsage().heapUsed, messages: await commandsRun(admin, 'publish') };
    let [heap, stall, last] = [before.heap, 0, performance.now()];
    const look = (): void => {
      stall = Math.max(stall, performance.now() - last);
      heap = Math.max(heap, process.memoryUsage().heapUsed);
      last = performance.now();
    };
    const [timer, start] = [setInterval(look, 1), performance.now()];
    await Promise.all(range(writes).map((id) => service.save(id)));
    const value = performance.now() - start;
    look();
    clearInterval(timer);
    // The entry for -1, its group and the cache's are left.
    assert.equal(await admin.dbsize(), 3, 'entries were left');
    const messages = ((await commandsRun(admin, 'publish')) - before.messages) / writes;
    return { value, stall, kilobytes: (heap - before.heap) / writes / 1000, messages };
  });

/** One process waits three seconds for another's loads. The loader's renewals of its leases count too. */
export const waiting = (keys: number): Subject =>
  onOwnServer([], async (port, admin) => {
    let finish!: () => void;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const start = (): Promise<Service> =>
      startService(port, (id) => (id < 0 ? id : finished.then(() => id)), { timeout: '10s' });
    const [loader, waiter] = [await start(), await start()];
    const loaded = Promise.all(range(keys).map((id) => loader.find(id)));
    while (loader.runs < keys) await sleep(5);
    const before = await commandsRun(admin);
    const waited = Promise.all(range(keys).map((id) => waiter.find(id)));
    await sleep(3000);
    const commands = (await commandsRun(admin)) - before;
    finish();
    await loaded;
    const stored = performance.now();
    assert.deepEqual(await waited, range(keys));
    return { value: performance.now() - stored, commands, runs: waiter.runs };
  });

/** One process stores a large value and another reads it, both beside small hits, with the default timeout. */
export const largeValue = (megabytes: number): Subject =>
  onOwnServer([], async (port) => {
    const [LARGE, text] = [1000, 'x'.repeat(megabytes * 1e6)];
    const body = (id: number): unknown => (id >= LARGE ? text : id);
    const services = [await startService(port, body), await startService(port, body)] as const;
    await inGroups(services[0], 0, 100);
    let [isOver, smallRuns] = [false, -services[0].runs];
    const busy = services.map(async (service) => {
      for (let id = 0; !isOver; id = (id + 1) % 100) assert.equal(await nextTurn().then(() => service.find(id)), id);
    });
    const start = performance.now();
    for (const id of range(3)) for (const service of services) assert.ok((await service.find(LARGE + id)) === text);
    const value = (performance.now() - start) / 3;
    isOver = true;
    await Promise.all(busy);
    smallRuns += services[0].runs + services[1].runs - 3;
    return { value, runs: smallRuns };
  });

/** Far more keys than fit go through a server that evicts. It gives the entries that are left, against the most seen. */
export const fullRedis = (keys: number): Subject =>
  onOwnServer(['--maxmemory', '8mb', '--maxmemory-policy', 'allkeys-lfu'], async (port, admin) => {
    const service = await startService(port, (id) => ({ id, text: 'x'.repeat(100) }), { timeout: '10s' });
    let [value, entries, peak] = [0, 0, 0];
    for (let from = 0; from < keys; from += 2500) {
      const start = performance.now();
      await inGroups(service, from, from + 2500);
      value += performance.now() - start;
      entries = 0;
      for await (const page of admin.scanStream({ match: '*:entry', count: 1000 }))
        entries += (page as string[]).length;
      peak = Math.max(peak, entries);
    }
    return { value, entries, peak };
  });
