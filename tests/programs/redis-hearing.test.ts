import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import type { RedisStoreOptions } from 'proxyweave/redis';
import { Member } from '../support/fleet';
import { Deployment, describeWithRedis, eventually, HOST } from '../support/redis';

jest.setTimeout(60_000);

describeWithRedis("hearing other processes' evictions", () => {
  const redis = new Deployment();
  beforeAll(() => redis.start());
  afterEach(() => (redis.servers[0]!.resume(), redis.clear()));
  afterAll(() => redis.stop());

  async function start(options: RedisStoreOptions = {}, client?: Redis) {
    const member = new Member();
    const main = member.package.redisStore(client ?? (await redis.connect()), { timeout: '5s', ...options });
    member.package.configure({ strict: true, stores: { main } });
    return member;
  }
  const untilKept = (service: ReturnType<Member['inMemory']>, ...args: unknown[]) =>
    eventually(async () => (await service.get(...args), service.has(...args)), 20_000);
  const listeners = async () => Number((await redis.nodes[0]!.pubsub('NUMSUB', 'proxyweave:evictions:0'))[1]);

  test('a process with only memory caches listens from the start, and drops a tag', async () => {
    const a = await start();
    await eventually(async () => (await listeners()) === 1);
    const b = await start();
    let value = 'old';
    const prices = a.inMemory(() => value, { tags: 'prices' });
    const others = a.inMemory(() => value, { tags: 'others' });
    await Promise.all([untilKept(prices), untilKept(others)]);
    value = 'new';
    await b.evictTags('prices');
    await eventually(async () => (await prices.get()) === 'new');
    expect(await others.get()).toBe('old');
  });

  test('a lazy client is left alone until memory holds a tag', async () => {
    const client = new Redis(redis.port, HOST, { lazyConnect: true });
    const a = await start({}, client);
    let value = 'old';
    await a.inMemory(() => value).get();
    expect(client.status).toBe('wait');
    const prices = a.inMemory(() => value, { tags: 'prices' });
    await prices.get();
    await eventually(async () => (await listeners()) === 1);
    await untilKept(prices);
    value = 'new';
    await (await start()).evictTags('prices');
    await eventually(async () => (await prices.get()) === 'new');
    client.disconnect();
    await eventually(() => client.status === 'end');
  });

  test.each(['a stored cache', 'a memory cache that follows one', 'a memory cache with the tag'])(
    'a loop of hits on %s, which never yields by itself, sees an eviction',
    async (kind) => {
      const a = await start();
      let isCancelled = false;
      const stored = a.stored('job', () => isCancelled, { tags: 'job' });
      const tagged = a.inMemory(() => isCancelled, { tags: 'job' });
      const service = kind.includes('tag')
        ? tagged
        : kind.includes('follows')
          ? a.inMemory(() => stored.get())
          : stored;
      const spared = a.stored('spared', () => 1);
      for (const each of [spared, service]) await untilKept(each);
      isCancelled = true;
      const evict = `const { configure, registry } = require('proxyweave');
        const client = new (require('ioredis'))(${redis.port}, '${HOST}');
        configure({ stores: { main: require('proxyweave/redis').redisStore(client, { timeout: '10s' }) } });
        registry.evictTags('job').then(() => client.disconnect());`;
      execFileSync(process.execPath, ['-e', evict], { cwd: __dirname });
      // It is two seconds on a machine that has nothing else to do.
      for (const end = Date.now() + 10_000; !(await service.get());) expect(Date.now()).toBeLessThan(end);
      expect(spared.has()).toBe(true);
    },
  );

  describe('while Redis is down', () => {
    async function down(options: RedisStoreOptions) {
      const a = await start({ timeout: 300, ...options });
      const probe = a.stored('probe', () => 1);
      await untilKept(probe);
      redis.servers[0]!.pause();
      await eventually(() => !probe.has());
      return a;
    }
    const later = (ms: number) => jest.spyOn(Date, 'now').mockReturnValue(Date.now() + ms);
    afterEach(() => jest.restoreAllMocks());

    test('nothing is kept by default', async () => {
      const service = (await down({})).stored('rows', () => 1);
      for (let i = 0; i < 3; i++) await service.get();
      expect(service.runs).toBe(3);
    });

    test('`outageTtl` keeps a value for that long, with no stale time, unless this process evicts it', async () => {
      let value = 0;
      const a = await down({ outageTtl: '1m' });
      const service = a.stored('rows', () => ++value, { staleWhileRevalidate: '1h' });
      const brief = a.stored('brief', () => 1, { ttl: '1s' });
      expect([await service.get(), await service.get(), await brief.get()]).toEqual([1, 1, 1]);
      await service.evict();
      expect([await service.get(), await service.get()]).toEqual([2, 2]);
      later(30_000);
      expect([await service.get(), brief.has()]).toEqual([2, false]);
      later(31_000);
      expect(await service.get()).toBe(3);
    });

    test('nothing that is made from such a value outlasts it', async () => {
      let value = 'old';
      const a = await down({ outageTtl: '1m' });
      const inner = a.stored('inner', () => value);
      const [inMemory, stored] = [a.inMemory(() => inner.get()), a.stored('outer', () => inner.get())];
      await inMemory.get();
      later(40_000);
      await Promise.all([inMemory.get(), stored.get()]);
      expect([inner.runs, stored.has()]).toEqual([1, true]);
      value = 'new';
      later(21_000);
      expect([await inMemory.get(), await stored.get()]).toEqual(['new', 'new']);
    });

    test.each(['misses', 'hits'])('a loop of %s, which never yields by itself, sees Redis come back', async (kind) => {
      const a = await down({});
      const [stored, tagged] = [a.stored('rows', () => 1), a.inMemory(() => 1, { tags: 'rows' })];
      await Promise.all([stored.get(), tagged.get()]);
      redis.servers[0]!.resume();
      const [service, isBack] = kind === 'hits' ? [tagged, () => tagged.runs > 1] : [stored, () => stored.has()];
      for (const end = Date.now() + 20_000; !isBack(); await service.get()) expect(Date.now()).toBeLessThan(end);
    });

    test('such values go when Redis is back', async () => {
      const service = (await down({ outageTtl: '1h' })).stored('rows', () => 1);
      await service.get();
      await sleep(300);
      expect(service.has()).toBe(true);
      redis.servers[0]!.resume();
      await eventually(() => !service.has());
    });
  });

  test('an `outageTtl` must be finite', async () => {
    await expect(start({ outageTtl: Infinity })).rejects.toThrow(/`outageTtl` is Infinity/);
  });
});
