import { setTimeout as sleep } from 'node:timers/promises';
import { registry } from 'proxyweave';
import { Deployment, describeWithRedis, eventually } from '../support/redis';
import { gate, startService, trackErrors } from '../support/stored-service';

jest.setTimeout(40_000);

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`a stored cache when Redis fails (${kind})`, () => {
    const redis = new Deployment(kind);
    const errors = trackErrors();
    const everyServer = (verb: 'pause' | 'resume' | 'kill' | 'start') =>
      Promise.all(redis.servers.map((server) => server[verb]()));
    const start = (body: () => unknown) => startService(redis, body, {}, { timeout: 400, lease: '1s' });
    /** Waits until the service keeps values again. */
    const recovered = (service: Awaited<ReturnType<typeof start>>) =>
      eventually(async () => {
        await service.find('probe');
        return registry.stats(service, 'find').size! > 0;
      }, 20_000);
    /** Saves the data, kills the servers, and brings them back with that data after `meanwhile`. */
    async function restart(meanwhile: () => Promise<unknown>) {
      for (const node of redis.nodes) await node.save();
      await everyServer('kill');
      try {
        await meanwhile();
      } finally {
        await everyServer('start');
      }
    }
    beforeAll(() => redis.start());
    afterEach(async () => {
      await everyServer('resume');
      await redis.clear();
    });
    afterAll(() => redis.stop());

    test('hung: calls run the body, the outage is reported once, and caching comes back', async () => {
      const a = await start(() => 'value');
      await recovered(a);
      await everyServer('pause');
      expect(await a.find(1)).toBe('value');
      const sent = jest.spyOn(a.client, 'sendCommand');
      for (let id = 2; id < 50; id++) expect(await a.find(id)).toBe('value');
      expect(await a.save(1)).toBe('saved');
      expect(sent).not.toHaveBeenCalled();
      expect(errors).toEqual([expect.objectContaining({ code: 'STORE_UNAVAILABLE' })]);
      await eventually(() => registry.stats(a, 'find').size === 0);
      await everyServer('resume');
      await recovered(a);
    });

    test('hung in the middle of a load: the caller still gets the result', async () => {
      const slow = gate();
      const a = await start(() => slow.promise);
      const result = a.find(1);
      await eventually(() => a.runs === 1);
      await everyServer('pause');
      slow.open('value');
      expect(await result).toBe('value');
      expect(a).toHaveStats('find', { size: 0 });
    });

    test('a load that ends during an outage gives its lease back', async () => {
      const slow = gate();
      const a = await startService(
        redis,
        (id) => (id === 1 ? slow.promise : 'value'),
        {},
        { timeout: 400, lease: '1h' },
      );
      const result = a.find(1);
      await eventually(() => a.runs === 1);
      await everyServer('pause');
      await a.find(2);
      slow.open('value');
      await result;
      await everyServer('resume');
      await eventually(async () => (await redis.dump()).every(({ key }) => !key.endsWith(':lease')));
    });

    test('a read during a slow delete gets no old value, and leaves none behind', async () => {
      let value = 'old';
      const a = await startService(redis, () => value);
      await a.find(1);
      await everyServer('pause');
      value = 'new';
      const evicted = registry.evict(a, 'find', [1]);
      const during = a.find(1);
      await sleep(50);
      await everyServer('resume');
      await evicted;
      expect([await during, await a.find(1)]).toEqual(['new', 'new']);
      expect((await redis.dump()).filter(({ text }) => text?.includes('old'))).toEqual([]);
    });

    test('an eviction that is answered too late still deletes its entries', async () => {
      const a = await start(() => 'old');
      await recovered(a);
      await everyServer('pause');
      await a.save('probe');
      await everyServer('resume');
      await eventually(async () => (await redis.dump()).every(({ text }) => !text?.includes('old')));
    });

    test('a lost subscription empties the memory tier', async () => {
      const a = await start(() => 'value');
      await recovered(a);
      for (const node of redis.nodes) await node.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await eventually(() => registry.stats(a, 'find').size === 0);
      await recovered(a);
      expect(a.runs).toBe(1);
    });

    test('a user who may not subscribe is told which channel to allow', async () => {
      const allow = (rule: string) =>
        Promise.all(redis.nodes.map((node) => node.call('ACL', 'SETUSER', 'default', rule)));
      await allow('resetchannels');
      try {
        const a = await startService(redis, () => 'value');
        expect(await a.find(1)).toBe('value');
        expect(errors).toMatchObject([
          { code: 'STORE_UNAVAILABLE', message: expect.stringMatching('proxyweave:evictions:0') },
        ]);
        await allow('allchannels');
        await recovered(a);
      } finally {
        await allow('allchannels');
      }
    });

    test('restarted: an eviction made meanwhile comes before any read, and reaches the others', async () => {
      let value = 'old';
      const [a, b] = [await start(() => value), await start(() => value)];
      await recovered(a);
      await Promise.all([a.find(1), a.find(2), a.find('kept')]);
      value = 'new';
      await restart(async () => {
        await a.save(1);
        await a.save(2);
        expect(await a.find(1)).toBe('new');
      });
      await eventually(async () => {
        const [first, kept] = await Promise.all([a.find(1), a.find('kept')]);
        if (first === 'old') value = 'leaked';
        return kept === 'old';
      }, 20_000);
      expect(value).toBe('new');
      await recovered(b);
      expect(await b.find(2)).toBe('new');
    });

    test('restarted after more evictions than can be remembered: everything is dropped', async () => {
      const a = await start(() => 'old');
      await recovered(a);
      // Enough for every master to have some.
      await Promise.all(Array.from({ length: 30 }, (_, id) => a.find(id)));
      await restart(() => registry.evictTags(...Array.from({ length: 10_001 }, (_, id) => `tag:${id}`)));
      await eventually(async () => (await redis.dump()).every(({ text }) => !text?.includes('old')), 20_000);
      await recovered(a);
    });
  });
}

describeWithRedis('a stored cache when a Cluster master freezes for good', () => {
  const redis = new Deployment('cluster');
  trackErrors();
  beforeAll(() => redis.start());
  afterAll(() => redis.stop());

  test('it evicts on the other masters meanwhile, and follows the failover', async () => {
    const replica = await redis.addReplica();
    const a = await startService(redis, () => 'value', {}, { timeout: 400 });
    let id = 0;
    /** Whether enough new keys to reach every master are all kept. */
    async function keepsAll() {
      const before = registry.stats(a, 'find').size!;
      await Promise.all(Array.from({ length: 30 }, () => a.find(id++)));
      return registry.stats(a, 'find').size === before + 30;
    }
    await eventually(keepsAll);
    redis.servers[0]!.pause();
    expect(await keepsAll()).toBe(false);
    // Another process may still read from the masters that answer, so evictions go on there.
    await Promise.all(Array.from({ length: id }, (_, each) => a.save(each)));
    for (const node of redis.nodes.slice(1, 3)) {
      await eventually(async () => expect((await node.scan(0, 'MATCH', '*:entry', 'COUNT', 1e5))[1]).toEqual([]));
    }
    await replica.cluster('FAILOVER', 'TAKEOVER');
    await eventually(keepsAll, 20_000);
  });
});
