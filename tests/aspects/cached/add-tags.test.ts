import { addTags, Cached, configure, inTransaction, registry, runAs } from 'proxyweave';
import { Batched, Retry, Timeout } from 'proxyweave/resilience';
import {
  advance,
  ann,
  bob,
  cached,
  EVERY_MODE,
  evicting,
  finish,
  FOLLOWING_MODES,
  openSocket,
  outcome,
  outcomeNow,
  range,
  sleep,
  useSettings,
  whoAsks,
} from '../../context/support';

/** An order is tagged by its customer, who is known only once it has been read. */
const orders = (options = {}) =>
  cached(async (id) => {
    await sleep(10);
    addTags(`customer:${id * 10}`, 'orders');
    await sleep(10);
    return id;
  }, options);

test("tells apart the loads that are running at the program's first use", async () => {
  class Orders {
    @Cached
    async get(id: number) {
      await Promise.resolve();
      addTags(`order:${id}`);
    }
  }
  const service = new Orders();
  await Promise.all([service.get(1), service.get(2)]);
  await registry.evictTags('order:1');
  expect([1, 2].map((id) => registry.has(service, 'get', [id]))).toEqual([false, true]);
});

describe.each(EVERY_MODE)('%s', (_, settings) => {
  useSettings(settings);
  const held = (service: ReturnType<typeof cached>, ids: unknown[]) =>
    ids.filter((id) => registry.has(service, 'get', [id]));

  test('tags only the entry that is being loaded, beside its declared tags', async () => {
    const service = orders({ tags: (id: number) => `order:${id}` });
    await finish(Promise.all([1, 2, 3, 4].map((id) => service.get(id))));
    await registry.evictTags('customer:10', 'order:2');
    expect(held(service, [1, 2, 3, 4])).toEqual([3, 4]);
    evicting({ tags: 'orders' }, () => {})();
    expect(held(service, [3, 4])).toEqual([]);
  });

  test('works in a sync body, with no tags, with one twice, and inside an inner runAs', async () => {
    const service = cached(() => [addTags(), runAs(ann, () => addTags('a', 'a'))]);
    service.get(1);
    expect(held(service, [1])).toEqual([1]);
    await registry.evictTags('a');
    expect(held(service, [1])).toEqual([]);
  });

  test.each([5, 15])('an eviction at %i ms overtakes a load that adds the tag at 10', async (at) => {
    const service = orders();
    const calls = Promise.all([service.get(1), service.get(2)]);
    await advance(at);
    await registry.evictTags('customer:10');
    expect([await finish(calls), held(service, [1, 2])]).toEqual([[1, 2], [2]]);
  });

  test('a caller who joins after that eviction gets a new load', async () => {
    let value = 'old';
    const service = cached(async () => [value, await sleep(10), addTags('found')][0]);
    const early = [service.get(), service.get()];
    await advance(5);
    value = 'new';
    await registry.evictTags('found');
    expect(await finish(Promise.all([...early, service.get()]))).toEqual(['old', 'old', 'new']);
  });

  test('an eviction before the load began does not', async () => {
    const service = orders();
    await registry.evictTags('customer:10');
    await finish(service.get(1));
    expect(held(service, [1])).toEqual([1]);
  });

  test('that eviction is not forgotten among 25,000 others', async () => {
    const service = orders();
    const call = service.get(1);
    for (const n of range(25_000)) void registry.evictTags(n === 0 ? 'customer:10' : `other:${n}`);
    await finish(call);
    expect(held(service, [1])).toEqual([]);
  });

  test.each([0, 1200, 2499])('tag %i of 2,500 evicts', async (n) => {
    const service = cached(() => addTags(...range(2500).map(String)));
    service.get(1);
    await registry.evictTags(String(n));
    expect(held(service, [1])).toEqual([]);
  });

  test('a new value has only the tags of its own load', async () => {
    let owner = 'ann';
    const service = cached(() => addTags(owner), { ttl: 10, staleWhileRevalidate: '1h' });
    service.get(1);
    await advance(10);
    owner = 'bob';
    service.get(1);
    await registry.evictTags('ann');
    expect(held(service, [1])).toEqual([1]);
    await registry.evictTags('bob');
    expect(held(service, [1])).toEqual([]);
  });

  test("tags each user's entry by what was found for them", async () => {
    const service = cached(() => addTags(`user:${whoAsks()}`));
    for (const user of [ann, bob]) runAs(user, () => service.get(1));
    await registry.evictTags('user:ann');
    expect([ann, bob].map((user) => runAs(user, () => held(service, [1])))).toEqual([[], [1]]);
  });

  test('works from a promise in the result, also after an eviction', async () => {
    const service = cached(async (id) => ({ late: sleep(10).then(() => addTags(`late:${id}`)) }));
    await Promise.all([1, 2, 3].map((id) => service.get(id)));
    await registry.evictTags('late:1');
    await advance(10);
    await registry.evictTags('late:2');
    expect(held(service, [1, 2, 3])).toEqual([3]);
  });

  test('works under @Retry and @Timeout, and in the method that loads a batch', async () => {
    class Rows {
      @Cached
      @Batched({ via: 'findMany' })
      @Retry()
      @Timeout(100)
      async find(_id: number) {}
      async findMany(ids: number[]) {
        await sleep(1);
        addTags('rows');
        return ids;
      }
    }
    const rows = new Rows();
    await finish(Promise.all([rows.find(1), rows.find(2)]));
    expect(rows).toHaveStats('find', { size: 2 });
    await registry.evictTags('rows');
    expect(rows).toHaveStats('find', { size: 0 });
  });

  describe('is no misuse', () => {
    test('while caching is off', async () => {
      configure({ caching: false });
      expect([await finish(orders().get(1)), cached(() => addTags('a')).get()]).toEqual([1, undefined]);
    });

    test('when caching is switched on or off during the body', async () => {
      for (const caching of [false, true]) {
        configure({ caching });
        const call = outcome(orders().get(1));
        configure({ caching: !caching });
        expect(await finish(call)).toBe(1);
      }
    });

    test('in a load that is not to be kept', async () => {
      const [service, malformed] = [orders({ per: 'principal' }), { id: '' }];
      expect(
        await finish(Promise.all([inTransaction(() => service.get(1)), runAs(malformed, () => service.get(2))])),
      ).toEqual([1, 2]);
    });

    test('in a run of `verify`', async () => {
      configure({ verify: true });
      const service = orders();
      await finish(service.get(1));
      await finish(service.get(1));
      expect(service).toHaveStats('get', { verified: 1, mismatches: 0 });
    });

    test('in a body that has outlasted its timeout', async () => {
      let late: unknown = 'not reached';
      class Slow {
        @Cached
        @Timeout(5)
        async get() {
          await sleep(10);
          late = outcomeNow(() => addTags('late'));
        }
      }
      expect([await finish(outcome(new Slow().get())), late]).toEqual(['TIMEOUT', undefined]);
    });
  });

  test('from a socket whose load has ended, tags nothing', async () => {
    const pool = cached(async () => openSocket());
    (await pool.get(1))(() => outcomeNow(() => addTags('late')));
    await registry.evictTags('late');
    expect(held(pool, [1])).toEqual([1]);
  });

  test('outside a load, fails with the fix, also while one is running', async () => {
    const running = orders().get(1);
    const refusal = expect.objectContaining({ code: 'NO_LOAD', message: expect.stringContaining('@Cached') });
    expect(() => addTags('a')).toThrow(refusal);
    expect(() => runAs(ann, () => addTags('a'))).toThrow(refusal);
    await finish(running);
  });

  test.each([[['a']], [1], [undefined]])('refuses %p for a tag', (tag) => {
    expect(outcomeNow(() => cached(() => addTags(tag as never)).get())).toBe('INVALID_ARGUMENT');
  });
});

describe('with neither setting', () => {
  useSettings();

  test("an inner load's tags are not the outer entry's", async () => {
    const inner = orders();
    const outer = cached(() => inner.get(1));
    await finish(outer.get());
    await registry.evictTags('orders');
    expect([registry.has(inner, 'get', [1]), registry.has(outer, 'get')]).toEqual([false, true]);
  });
});

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  useSettings(settings);

  test.each([5, 15, 25])('an eviction at %i ms reaches what is made from the entry', async (at) => {
    const inner = orders();
    const outer = cached(() => inner.get(1));
    const call = outer.get();
    await advance(at);
    await registry.evictTags('customer:10');
    await finish(call);
    expect(registry.has(outer, 'get')).toBe(false);
  });

  test.each(['warm', 'cold'])(
    'a writer that names the tag reads its own write, and shares it with nobody: %s',
    async (state) => {
      let value = 'old';
      const service = cached(async () => (addTags('found'), value));
      if (state === 'warm') await service.get();
      const write = evicting(
        { tags: 'found' },
        async () => [(value = 'draft'), await service.get(), (value = 'old'), await sleep(10)][1],
      );
      expect(await finish(Promise.all([write(), sleep(5).then(() => service.get())]))).toEqual(['draft', 'old']);
    },
  );

  test("a load's own eviction of a tag that it adds afterwards doesn't overtake it", async () => {
    const service = cached(async () => (await registry.evictTags('made'), addTags('made')));
    await service.get();
    expect(registry.has(service, 'get')).toBe(true);
  });
});
