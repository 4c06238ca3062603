import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  Cached,
  CacheKeyError,
  configure,
  currentPrincipal,
  DeclarationError,
  registry,
  runAs,
  weave,
} from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { Deployment, describeWithRedis, eventually } from '../support/redis';
import { gate, startService, trackErrors } from '../support/stored-service';

const FORMAT_1: Record<string, string | string[]> = JSON.parse(
  readFileSync(join(__dirname, 'fixtures/redis-format-1.json'), 'utf8'),
);

jest.setTimeout(40_000);

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`a stored cache (${kind})`, () => {
    const redis = new Deployment(kind);
    const errors = trackErrors();
    beforeAll(() => redis.start());
    afterEach(() => redis.clear());
    afterAll(() => redis.stop());
    const pair = (...how: [Parameters<typeof startService>[1], Parameters<typeof startService>[2]?]) =>
      Promise.all([startService(redis, ...how), startService(redis, ...how)]);
    const holds = async (text: string) => (await redis.dump()).some((row) => row.text?.includes(text));

    test('one process loads, another hits, and a warm hit sends nothing', async () => {
      const [a, b] = await pair((id) => ({ id }));
      expect(await a.find(1)).toEqual({ id: 1 });
      expect(await b.find(1)).toEqual({ id: 1 });
      const sent = [a, b].map(({ client }) => jest.spyOn(client, 'sendCommand'));
      await Promise.all([a.find(1), b.find(1), new b.Service().find(1)]);
      for (const spy of sent) expect(spy).not.toHaveBeenCalled();
      expect(a).toHaveStats('find', { calls: 2, hits: 1, misses: 1, executions: 1, size: 1 });
      expect(b.Service).toHaveStats('find', { calls: 3, hits: 3, misses: 0, executions: 0 });
      expect(errors).toEqual([]);
    });

    test('a copy in memory expires with the Redis entry, not a whole ttl after it was read', async () => {
      const [a, b] = await pair(() => 'value');
      await a.find(1);
      for (const { node, key, text } of await redis.dump()) if (text) await node.pexpire(key, 300);
      await b.find(1);
      await eventually(async () => !(await holds('value')));
      const runs = b.runs;
      await b.find(1);
      expect(b.runs).toBe(runs + 1);
    });

    test('types survive a Redis hit', async () => {
      const make = () => ({
        at: new Date(5),
        big: 2n ** 70n,
        map: new Map([[1, new Set([Buffer.from('hi'), undefined])]]),
        none: undefined,
      });
      const [a, b] = await pair((id) => (id ? make() : undefined));
      await Promise.all([a.find(1), a.find(0)]);
      expect(await b.find(1)).toStrictEqual(make());
      expect(await b.find(0)).toBeUndefined();
      expect(b.runs).toBe(0);
    });

    class Money {
      constructor(readonly cents: number) {}
    }

    test('a result that cannot come back whole is returned, not stored, and reported with the fix', async () => {
      const [a, b] = await pair(() => ({ price: new Money(5) }));
      for (const service of [a, a, b]) expect(await service.find(1)).toStrictEqual({ price: new Money(5) });
      expect([a.runs, b.runs]).toEqual([2, 1]);
      expect(errors[0]).toMatchObject({
        code: 'NOT_SERIALIZABLE',
        message: expect.stringMatching(/price.*`serializer`/),
      });
    });

    test('a serializer stores what the default cannot', async () => {
      const serializer = {
        stringify: (money: unknown) => String((money as Money).cents),
        parse: (text: string) => new Money(+text),
      };
      const [a, b] = await pair(() => new Money(5), { serializer });
      await a.find(1);
      expect(await b.find(1)).toStrictEqual(new Money(5));
      expect(b.runs).toBe(0);
      const without = await startService(redis, () => 'loaded');
      expect(await without.find(1)).toBe('loaded');
    });

    test.each([
      ['corrupt', (text: string) => text.slice(0, -2)],
      ['of an unknown format', (text: string) => `2${text.slice(1)}`],
      ['empty', () => ''],
      ['of another Redis type', undefined],
    ])('an entry that is %s is a miss, and is replaced', async (_, damage) => {
      const [a, b] = await pair(() => ({ good: true }));
      await a.find(1);
      const { node, key, text } = (await redis.dump()).find((row) => row.text)!;
      await (damage ? node.set(key, damage(text!), 'EX', 60) : node.multi().del(key).rpush(key, 'x').exec());
      expect(await b.find(1)).toEqual({ good: true });
      expect(b.runs).toBe(1);
      expect(await node.get(key)).toBe(text);
    });

    const evictions = {
      key: (service: Awaited<ReturnType<typeof startService>>) => service.save(1),
      'key, through the class': ({ Service }: Awaited<ReturnType<typeof startService>>) =>
        registry.evict(Service, 'find', [1]),
      member: (service: Awaited<ReturnType<typeof startService>>) => registry.evict(service, 'find'),
      tag: async ({ client }: Awaited<ReturnType<typeof startService>>) => {
        // From a store that no cache uses, as a process that only writes has.
        configure({ stores: { writer: redisStore(client, { timeout: '5s' }) } });
        await registry.evictTags('tag:1');
      },
    };

    test.each(Object.entries(evictions))('an eviction by %s empties Redis and every memory', async (_, evict) => {
      let value = 'old';
      const [a, b] = await pair(() => value);
      await a.find(1);
      await b.find(1);
      value = 'new';
      await evict(a);
      expect(await holds('old')).toBe(false);
      expect(await a.find(1)).toBe('new');
      await eventually(async () => (await b.find(1)) === 'new');
    });

    test.each(Object.entries(evictions))('an eviction by %s beats a load in another process', async (_, evict) => {
      const slow = gate();
      const a = await startService(redis, () => 'new');
      // A tag is evicted through both stores, and the late news of that may keep a's load out of Redis.
      const answers = [slow.promise];
      const b = await startService(redis, () => answers.pop() ?? 'new');
      const first = b.find(1);
      await eventually(() => b.runs === 1);
      await evict(a);
      expect(await a.find(1)).toBe('new');
      slow.open('old');
      expect(await first).toBe('old');
      expect(await b.find(1)).toBe('new');
      expect(await holds('old')).toBe(false);
    });

    test('evicting a member with many entries deletes them all', async () => {
      const a = await startService(redis, () => 'old');
      await Promise.all(Array.from({ length: 450 }, (_, id) => a.find(id)));
      await registry.evict(a, 'find');
      expect(await holds('old')).toBe(false);
    });

    test('an entry whose tag Redis has forgotten is a miss', async () => {
      const [a, b] = await pair(() => 1);
      await a.find(1);
      const { node, key } = (await redis.dump()).find((row) => row.key.endsWith(':group'))!;
      await node.del(key);
      await b.find(1);
      expect(b.runs).toBe(1);
    });

    test('personal results stay with their principal, in every process and in an outer cache', async () => {
      const [a, b] = await pair(() => currentPrincipal()?.id);
      const ids = ['ann', 'bob', 'cy', undefined];
      const ask = (find: () => unknown) => Promise.all(ids.map((id) => runAs(id ? { id } : undefined, find)));
      expect(await Promise.all([ask(() => a.find(1)), ask(() => b.find(1))])).toEqual([ids, ids]);
      expect(a.runs + b.runs).toBe(4);

      const c = await startService(redis, () => 'never');
      class Page {
        @Cached()
        async render() {
          return c.find(1);
        }
      }
      const page = new Page();
      for (const id of ids) expect(await runAs(id ? { id } : undefined, () => page.render())).toBe(id);
      await a.save(1);
      expect(await holds('ann')).toBe(false);
    });

    test('names, keys and tags cannot pose as each other', async () => {
      const a = await startService(redis, () => 'a', { name: 'x', tags: 'y' });
      const b = await startService(redis, () => 'b', { name: 'xs1:1', tags: 'z' });
      expect([await a.find('1'), await b.find()]).toEqual(['a', 'b']);
      await registry.evictTags('x', 'cx', 'k1:xs1:1');
      expect(await holds('"a"')).toBe(true);
    });

    test('a stale value from Redis is served while one process refreshes', async () => {
      const slow = gate();
      const options = { ttl: (value: unknown) => (value === 'old' ? 0 : 60_000), staleWhileRevalidate: '1h' } as const;
      await (await startService(redis, () => 'old', options)).find(1);
      const [a, b] = await pair(() => slow.promise, options);
      expect(await Promise.all([a.find(1), b.find(1)])).toEqual(['old', 'old']);
      await eventually(() => a.runs + b.runs === 1);
      slow.open('new');
      await eventually(async () => (await a.find(1)) === 'new' && (await b.find(1)) === 'new');
      expect(a.runs + b.runs).toBe(1);
    });

    test('a stale value from Redis stands in for a failure, until it is evicted', async () => {
      const options = { ttl: 0, staleIfError: '1h' } as const;
      await (await startService(redis, () => 'old', options)).find(1);
      const b = await startService(redis, () => Promise.reject(new Error('down')), options);
      expect(await b.find(1)).toBe('old');
      await b.save(1);
      await expect(b.find(1)).rejects.toThrow('down');
    });

    test('a failure is not stored, and frees the key for others', async () => {
      const a = await startService(redis, () => Promise.reject(new Error('down')));
      const b = await startService(redis, () => 'fine', {}, { timeout: '5s', lease: '1h' });
      await expect(a.find(1)).rejects.toThrow('down');
      expect(await b.find(1)).toBe('fine');
    });

    test('an argument that changes before the body runs poisons nothing', async () => {
      const a = await startService(redis, (query) => (query as { page: number }).page);
      const query = { page: 1 };
      const first = a.find(query);
      query.page = 2;
      await first;
      expect(await a.find({ page: 1 })).toBe(1);
    });

    test("a caller who joins a load doesn't get the result for its changed arguments", async () => {
      const a = await startService(redis, (query) => (query as { page: number }).page);
      const query = { page: 1 };
      const [first, second] = [a.find(query), a.find({ page: 1 })];
      query.page = 2;
      await first;
      expect(await second).toBe(1);
    });

    test('a refresh whose arguments change while it runs is not saved under the old key', async () => {
      const slow = gate();
      const options = { ttl: (value: unknown) => (value === 'old' ? 0 : 60_000), staleWhileRevalidate: '1h' } as const;
      const readLate = async (query: unknown) => slow.promise.then(() => `page ${(query as { page: number }).page}`);
      await (await startService(redis, () => 'old', options)).find({ page: 1 });
      const a = await startService(redis, readLate, options);
      const query = { page: 1 };
      expect(await a.find(query)).toBe('old');
      await eventually(() => a.runs === 1);
      query.page = 2;
      slow.open(undefined);
      await eventually(async () => (await redis.dump()).every(({ key }) => !key.endsWith(':lease')));
      expect(await holds('page 2')).toBe(false);
      expect(await a.find({ page: 1 })).toBe('old');
      await eventually(async () => (await a.find({ page: 1 })) === 'page 1');
    });

    test("the process's own slowness isn't taken for an outage", async () => {
      const stall = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
      const a = await startService(redis, (id) => (id === 'warm' ? 'value' : stall()), {}, { timeout: 400 });
      await a.find('warm');
      await a.save('warm');
      await Promise.all([a.find(1), a.find(2)]);
      expect(a).toHaveStats('find', { size: 2 });
      const evicted = registry.evict(a, 'find', [1]);
      stall();
      await evicted;
      expect(errors).toEqual([]);
    });

    test('it works under fake timers', async () => {
      const [a, b] = await pair(() => 1);
      jest.useFakeTimers({ doNotFake: ['nextTick'] });
      try {
        await a.find(1);
        jest.advanceTimersByTime(60_000);
        await Promise.all([a.find(1), b.find(1)]);
        expect([a.runs, b.runs, errors.length]).toEqual([1, 0, 0]);
      } finally {
        jest.useRealTimers();
      }
    });

    test('subclasses need a name each', async () => {
      configure({ stores: { main: redisStore(await redis.connect(), { timeout: '5s' }) } });
      class Repository {
        table = '';
        @Cached({ store: 'main', name: 'rows', ttl: '1m' })
        async shared(id: number) {
          return this.table + id;
        }
        @Cached({ store: 'main', name: (self) => self.table, ttl: '1m' })
        async byId(id: number) {
          return this.table + id;
        }
      }
      class Users extends Repository {
        override table = 'users';
      }
      class Orders extends Repository {
        override table = 'orders';
      }
      await new Users().shared(7);
      await expect(new Orders().shared(7)).rejects.toThrow(/Users and Orders.*`name`/);
      expect([await new Users().byId(7), await new Orders().byId(7)]).toEqual(['users7', 'orders7']);
      await registry.evict(new Users(), 'byId', [7]);
      expect([await holds('"orders7"'), registry.stats(Repository, 'byId').size]).toEqual([true, 1]);
      await registry.evict(Repository, 'byId', [7]);
      expect(await holds('"orders7"')).toBe(false);
    });

    test('an argument that goes by identity is refused', async () => {
      const a = await startService(redis, () => 1);
      await expect(a.find(new Money(1))).rejects.toThrow(CacheKeyError);
      expect(a.runs).toBe(0);
    });
  });
}

describeWithRedis('entries of format 1', () => {
  const redis = new Deployment();
  trackErrors();
  beforeAll(() => redis.start());
  afterAll(() => redis.stop());

  // The fixture must never be edited, since every release has to read what the first one stored.
  test('are still read', async () => {
    const [node] = redis.nodes;
    for (const [key, content] of Object.entries(FORMAT_1)) {
      if (typeof content === 'string') await node!.set(key, content, 'EX', 60);
      else for (let i = 0; i < content.length; i += 2) await node!.zadd(key, content[i + 1]!, content[i]!);
    }
    const service = await startService(redis, () => 'not read');
    expect(await service.find(1, { a: new Date(9), b: [true, null] })).toEqual({ at: new Date(5), big: 7n });
    expect(await runAs({ id: 'ann', roles: ['a', 'b'] }, () => service.find('me'))).toBe('ann');
    expect(await runAs({ id: 'bob' }, () => service.find('me'))).toBe('not read');
  });
});

describe('misuse', () => {
  const declare = (options: object) => () =>
    weave(
      class Service {
        async find() {}
      },
      { find: [Cached(options)] },
    );

  test.each([
    [{ store: 'main', ttl: '1m' }, /Add `name`/],
    [{ store: 'main', name: 'n' }, /finite `ttl`/],
    [{ store: 'main', name: 'n', ttl: Infinity }, /finite `ttl`/],
    [{ store: 'main', name: 'n', ttl: 1, scope: 'instance' }, /Remove `scope`/],
    [{ serializer: JSON }, /`store`/],
  ])('%j is refused when the class is defined', (options, fix) => {
    expect(declare(options)).toThrow(DeclarationError);
    expect(declare(options)).toThrow(fix);
  });

  test('a store that is not configured is named', async () => {
    const Service = declare({ store: 'toString', name: 'n', ttl: 1 })();
    await expect(new Service().find()).rejects.toMatchObject({ code: 'UNKNOWN_STORE' });
  });

  test('what is not a client or a store is refused', () => {
    expect(() => redisStore('redis://localhost' as never)).toThrow(/ioredis client/);
    expect(() => configure({ stores: { main: {} as never } })).toThrow(/redisStore\(client\)/);
  });
});
