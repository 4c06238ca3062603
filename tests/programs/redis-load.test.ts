import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { registry } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { freePort } from '../../demo/redis-server';
import { LIBRARIES, type Library } from '../redis/clients.cjs';
import { Link } from '../redis/link';
import { Deployment, describeWithRedis, eventually, HOST, isFullRun } from '../support/redis';
import { storeContract } from '../support/store-contract';
import { gate, serviceOn, startService, trackErrors, untilKept } from '../support/stored-service';

jest.setTimeout(90_000);

const libraries: Library[] = isFullRun ? LIBRARIES : ['ioredis', 'node-redis'];
const range = (length: number) => Array.from({ length }, (_, i) => i);

/** How often the servers have run the commands that match, in scripts too. */
async function commandsRun(redis: Deployment, names = /\w+/) {
  const stats = (await Promise.all(redis.nodes.map((node) => node.info('commandstats')))).join('');
  const counts = stats.matchAll(new RegExp(`cmdstat_(?:${names.source}):calls=(\\d+)`, 'g'));
  return [...counts].reduce((sum, [, calls]) => sum + Number(calls), 0);
}

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`a stored cache under load (${kind})`, () => {
    const redis = new Deployment(kind);
    const errors = trackErrors();
    beforeAll(() => redis.start());
    afterEach(async () => {
      expect(errors).toEqual([]);
      await redis.clear();
    });
    afterAll(() => redis.stop());

    test.each(libraries)('%s: a large value is shared, refreshed and evicted like any other', async (library) => {
      let value = 'é€😀'.repeat(200_000);
      const options = library === 'node-redis' ? {} : { keyPrefix: 'app:' };
      const start = async () => serviceOn(await redis.openReady(library, options), () => value);
      const [a, b, c] = [await start(), await start(), await start()];
      await a.find(1);
      expect([(await b.find(1)) === value, b.runs]).toEqual([true, 0]);
      value += 'new';
      await registry.refresh(a, 'find', [1]);
      expect([(await c.find(1)) === value, c.runs]).toEqual([true, 0]);
      const texts = (await redis.dump()).filter(({ text }) => text !== null);
      expect(texts.map(({ text, ttl }) => [text!.slice(0, 2), ttl > 3_000_000])).toEqual([['1 ', true]]);
      await a.save(1);
      expect((await redis.dump()).filter(({ text }) => text !== null)).toEqual([]);
    });

    test('many values that are large together each reach their own caller', async () => {
      const body = (id: unknown) => `${String(id)} `.repeat(10_000);
      const [a, b] = [await startService(redis, body), await startService(redis, body)];
      await Promise.all(range(100).map((id) => a.find(id)));
      const found = await Promise.all(range(100).map((id) => b.find(id)));
      expect([found.every((text, id) => text === body(id)), b.runs]).toEqual([true, 0]);
    });

    test('a burst of evictions reaches every entry and copy, and a read in its midst waits for its own', async () => {
      let value = 'old';
      const start = () => startService(redis, () => value, { max: 2000, tags: [] });
      const [a, b] = [await start(), await start()];
      await untilKept(b, 0);
      for (const service of [a, b]) await Promise.all(range(1500).map((id) => service.find(id)));
      value = 'new';
      const before = await commandsRun(redis, /publish/);
      const saved = Promise.all(range(1500).map((id) => a.save(id)));
      await a.save(1499);
      expect(await a.find(1498)).toBe('new');
      await saved;
      // A Cluster has a message for each key that it held.
      expect((await commandsRun(redis, /publish/)) - before).toBeLessThan(kind === 'single' ? 100 : 1600);
      expect((await redis.dump()).filter(({ text }) => text?.includes('old'))).toEqual([]);
      await eventually(() => expect(b).toHaveStats('find', { size: 0 }));
    });

    test('a burst of evictions reaches the copies of entries that Redis has dropped', async () => {
      const start = () => startService(redis, () => 'old', { tags: [] });
      const [a, b] = [await start(), await start()];
      await untilKept(b, 0);
      await Promise.all(range(200).map((id) => b.find(id)));
      await Promise.all(redis.nodes.map((node) => node.flushall()));
      expect(b).toHaveStats('find', { size: 200 });
      await Promise.all(range(200).map((id) => a.save(id)));
      await eventually(() => expect(b).toHaveStats('find', { size: 0 }));
    });

    test("waiting for another process's loads takes few commands", async () => {
      const slow = gate();
      const start = () => startService(redis, () => slow.promise, { tags: [] }, { timeout: '5s', lease: '1m' });
      const [a, b] = [await start(), await start()];
      const loaded = Promise.all(range(1000).map((id) => a.find(id)));
      await eventually(() => a.runs === 1000);
      const before = await commandsRun(redis);
      const waited = Promise.all(range(1000).map((id) => b.find(id)));
      await sleep(1500);
      expect((await commandsRun(redis)) - before).toBeLessThan(kind === 'single' ? 25_000 : 60_000);
      slow.open('value');
      await loaded;
      expect([new Set(await waited), b.runs]).toEqual([new Set(['value']), 0]);
    });

    test('entries that Redis has dropped leave no group or listing behind, and the others stay listed', async () => {
      const a = await startService(redis, (id) => (Number(id) % 10 === 0 ? 'spared' : 'dropped'), { tags: [] });
      for (let from = 0; from < 3000; from += 100) {
        await Promise.all(range(100).map((id) => a.find(from + id)));
        const dropped = (await redis.dump()).filter(({ text }) => text?.includes('dropped'));
        await Promise.all(dropped.map(({ node, key }) => node.del(key)));
      }
      const groups = (await redis.dump()).filter(({ key }) => key.endsWith(':group'));
      expect(Math.max(...(await Promise.all(groups.map(({ node, key }) => node.zcard(key)))))).toBeLessThan(1500);
      expect(groups.length).toBeLessThan(1500);
      await registry.evict(a, 'find');
      expect((await redis.dump()).filter(({ text }) => text?.includes('spared'))).toEqual([]);
    });
  });
}

describeWithRedis('a large value on a slow link', () => {
  const redis = new Deployment();
  const errors = trackErrors();
  beforeAll(() => redis.start());
  afterAll(() => redis.stop());

  test('is no outage for the calls behind it, though it takes longer than their timeout', async () => {
    const large = 'x'.repeat(30_000_000);
    const body = (id: unknown) => (id === 'large' ? large : 'small');
    const writer = await startService(redis, body);
    await Promise.all([writer.find('large'), writer.find(1)]);
    const link = await new Link(redis.port).start();
    try {
      const reader = serviceOn(await redis.openReady('ioredis', {}, link.address), body, {}, { timeout: 400 });
      await untilKept(reader, 'probe');
      const held = link.holdUp(/^\*2\r\n\$3\r\nget\r\n/, 900);
      const found = reader.find('large');
      await held;
      expect([await reader.find(1), (await found) === large]).toEqual(['small', true]);
      expect([reader.runs, errors]).toEqual([1, []]);
    } finally {
      await redis.clear();
      await link.stop();
    }
  });
});

describeWithRedis('a sharded Redis behind one address, with a plain client', () => {
  let redis: Deployment;
  const errors = trackErrors();
  beforeAll(async () => {
    redis = new Deployment('single', ['--cluster-enabled', 'yes', '--cluster-port', String(await freePort())]);
    await redis.start();
    await redis.nodes[0]!.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
    await eventually(async () => /cluster_state:ok/.test(await redis.nodes[0]!.cluster('INFO')), 30_000);
  });
  afterEach(() => redis.clear());
  afterAll(() => redis.stop());

  describe.each(libraries)('of %s', (library) => {
    const start = async (body: () => unknown) => serviceOn(await redis.openReady(library), body);

    test('the first read and the first eviction both work', async () => {
      let value = 'old';
      const [a, b, writer] = [await start(() => value), await start(() => value), await start(() => value)];
      await Promise.all(range(40).map((id) => a.find(id)));
      expect([await b.find(1), b.runs]).toEqual(['old', 0]);
      value = 'new';
      await writer.save(1);
      await eventually(async () => (await b.find(1)) === 'new');
      expect([await b.find(2), errors]).toEqual(['old', []]);
    });

    test('so do the first locks and limits', async () => {
      const open = async () => redisStore(await redis.openReady(library), { timeout: '5s' });
      const [locks, limits] = [await open(), await open()];
      const request = { concurrency: 1, signal: AbortSignal.abort('taken'), onLost() {} };
      await Promise.all(range(5).map(async (key) => (await locks.lock(String(key), request))()));
      const left = await Promise.all([0, 1, 2, 0].map((key) => limits.consume(String(key), 1, 60_000)));
      expect(left.map((ms) => ms > 0)).toEqual([false, false, false, true]);
    });
  });

  describe('keeps the contract', () => {
    storeContract(async () => redisStore(await redis.openReady('ioredis'), { timeout: '5s' }));
  });
});

describeWithRedis('a plain client on one node of a Cluster', () => {
  const redis = new Deployment('cluster');
  const errors = trackErrors();
  beforeAll(() => redis.start());
  afterAll(() => redis.stop());

  test('is told to use a Cluster client', async () => {
    const client = new Redis(redis.port, HOST);
    const a = serviceOn(client, () => 'value');
    expect(await Promise.all(range(20).map((id) => a.find(id)))).toEqual(range(20).map(() => 'value'));
    expect(errors).toContainEqual(expect.objectContaining({ message: expect.stringContaining('a Cluster client') }));
    client.disconnect();
    await eventually(() => client.status === 'end');
  });
});
