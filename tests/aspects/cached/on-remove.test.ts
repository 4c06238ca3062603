import { Cached, configure, DeclarationError, inTransaction, registry, runAs } from 'proxyweave';
import {
  advance,
  ann,
  bob,
  cached,
  EVERY_MODE,
  evicting,
  finish,
  FOLLOWING_MODES,
  type Options,
  range,
  settle,
  sleep,
  useSettings,
  whoAsks,
} from '../../context/support';

/** A cache whose values are numbered, and what its `onRemove` has heard. */
function pool(options: Options = {}, open: (value: number) => unknown = async (value) => value) {
  const removed: [unknown, string][] = [];
  let opened = 0;
  const service = cached(() => open(++opened), {
    onRemove: (value, cause) => removed.push([value, cause]),
    ...options,
  });
  return { service, removed };
}
type Service = ReturnType<typeof cached>;

describe.each(EVERY_MODE)('%s', (_, settings) => {
  const heard = useSettings(settings);

  test.each<[string, (service: Service) => unknown]>([
    ['key', (service) => service.evict(1)],
    ['member', (service) => registry.evict(service, 'get')],
    ['class', (service) => registry.evict(service.constructor)],
    ['tag', () => registry.evictTags('pool')],
    ['@Evicts', () => evicting({ tags: 'pool' }, () => {})()],
    ['a transaction', (service) => inTransaction(() => service.evict(1))],
    ['a reset', () => registry.reset()],
  ])("hears 'evicted' once, with no further call, for an eviction by %s", async (_, evict) => {
    const { service, removed } = pool({ tags: 'pool' });
    await Promise.all([service.get(1), service.get(1)]);
    await evict(service);
    expect(removed).toEqual([[1, 'evicted']]);
    await evict(service);
    expect([await service.get(1), removed.length]).toEqual([2, 1]);
  });

  test("hears 'expired' once the entry has been loaded again, however many loads failed first", async () => {
    const { service, removed } = pool({ ttl: 10 }, async (value) =>
      value !== 3 ? value : Promise.reject(new Error('down')),
    );
    await service.get();
    await advance(10);
    await service.get();
    expect(removed).toEqual([[1, 'expired']]);
    await advance(10);
    await expect(service.get()).rejects.toThrow('down');
    await service.get();
    expect(removed).toEqual([
      [1, 'expired'],
      [2, 'expired'],
    ]);
  });

  test("hears 'expired' for entries that nobody asks for again, as others arrive", async () => {
    const { service, removed } = pool({ ttl: 10 });
    await service.get('idle');
    await advance(10);
    for (const id of range(100)) await service.get(id);
    expect(removed).toEqual([[1, 'expired']]);
  });

  test.each(['staleWhileRevalidate', 'staleIfError'])(
    "hears 'replaced' once a value kept by %s has a successor",
    async (option) => {
      const { service, removed } = pool({ ttl: 10, [option]: '1h' }, (value) => sleep(5).then(() => value));
      await finish(service.get());
      await advance(10);
      const call = service.get();
      await advance(4);
      expect(removed).toEqual([]);
      await finish(call);
      expect(removed).toEqual([[1, 'replaced']]);
    },
  );

  test("hears 'replaced' for a refresh, when the new value is there to be read", async () => {
    const seen: unknown[] = [];
    const { service } = pool({ onRemove: (value, cause) => seen.push(value, cause, service.get()) }, (value) => value);
    service.get();
    await registry.refresh(service, 'get');
    expect(seen).toEqual([1, 'replaced', 2]);
  });

  test.each([{ max: 2 }, { maxSize: 2, sizeOf: () => 1 }])("hears 'full' under %p", async (options) => {
    const { service, removed } = pool(options);
    for (const id of range(5)) await service.get(id);
    const gone = range(5).filter((id) => !registry.has(service, 'get', [id]));
    expect([gone.length, removed.sort()]).toEqual([3, gone.map((id) => [id + 1, 'full'])]);
  });

  test("hears of each user's value, and not when one turns out to be personal", async () => {
    const { service, removed } = pool({}, async () => ({ user: sleep(2).then(whoAsks) }));
    for (const user of [ann, bob]) await finish(runAs(user, () => service.get()));
    expect(removed).toEqual([]);
    await service.evict();
    expect(await Promise.all(removed.map(([value]) => (value as { user: unknown }).user))).toEqual(['ann', 'bob']);
  });

  test('hears of `undefined`, and nothing of a value that was never kept', async () => {
    const { service, removed } = pool({ when: (value) => value !== 2 }, async (value) =>
      value === 1 ? undefined : value,
    );
    await Promise.all([service.get(1), service.get(2)]);
    await Promise.all([service.get(3), service.evict(3)]);
    await registry.evict(service);
    expect(removed).toEqual([[undefined, 'evicted']]);
  });

  test("doesn't close a resource that the new load gave again", async () => {
    const connection = {};
    const { service, removed } = pool({}, async () => connection);
    await service.get();
    await registry.refresh(service, 'get');
    await service.evict();
    expect(removed).toEqual([[connection, 'evicted']]);
  });

  test('hears of a value that a change of the settings drops', async () => {
    const { service, removed } = pool();
    await service.get();
    configure({ principalKey: ({ id }) => id });
    expect([await service.get(), removed]).toEqual([2, [[1, 'evicted']]]);
  });

  test('keeps `verify` from opening a second resource', async () => {
    configure({ verify: true });
    const { service } = pool();
    expect([await service.get(), await finish(service.get()), service.runs]).toEqual([1, 1, 1]);
  });

  test.each(['throws', 'rejects'])('one that %s goes to `onError`, and stops nothing', async (how) => {
    const fail = (value: unknown) => {
      throw new Error(`can't close ${value}`);
    };
    const { service } = pool({ max: 2, onRemove: how === 'throws' ? fail : async (value) => fail(value) });
    expect([await service.get(1), await service.get(2), await service.get(3)]).toEqual([1, 2, 3]);
    await registry.evict(service);
    await settle();
    expect(
      heard()
        .map(({ message }) => message)
        .sort(),
    ).toEqual([1, 2, 3].map((n) => `can't close ${n}`));
    expect(service).toHaveStats('get', { size: 0 });
  });

  test("a look in it doesn't make personal the load that pushed the value out", async () => {
    const { service } = pool({ max: 1, per: 'everyone', onRemove: async () => [whoAsks(), await null, whoAsks()] });
    const outer = cached(async () => [
      await service.get(1),
      await service.get(2),
      await service.get(3),
      await sleep(1),
    ]);
    for (const user of [ann, bob]) await finish(runAs(user, () => outer.get()));
    expect(outer.runs).toBe(settings.strict ? 2 : 1);
  });

  describe('one that calls back into the cache', () => {
    test('sees the whole eviction done, and keeps what it loads', async () => {
      const seen: unknown[] = [];
      const { service } = pool(
        {
          tags: 'pool',
          onRemove: (value) => seen.push(value === 1 ? [registry.has(service, 'get', [2]), service.get(2)] : value),
        },
        (value) => value,
      );
      for (const id of [1, 2]) service.get(id);
      await registry.evictTags('pool');
      expect([seen, service.get(2)]).toEqual([[[false, 3], 2], 3]);
    });

    test('may evict the next of 5,000 entries', async () => {
      let heardOf = 0;
      const { service } = pool(
        { max: Infinity, onRemove: (value) => (heardOf++, service.evict(value + 1)) },
        (value) => value,
      );
      for (const id of range(5000)) service.get(id + 1);
      await service.evict(1);
      expect([heardOf, registry.stats(service, 'get').size]).toEqual([5000, 0]);
    });

    test.each([1, 2, 3])('still hears of each value once, and only when it has left (seed %i)', async (seed) => {
      const random = (below: number) => (seed = (seed * 48_271) % 0x7fffffff) % below;
      const closed = new Set<unknown>();
      const faults: string[] = [];
      let isOver = false;
      const act = (): unknown =>
        [
          () => service.evict(random(8)),
          () => registry.evictTags(`odd:${random(2)}`),
          () => registry.refresh(service, 'get', [random(8)]),
          () => jest.advanceTimersByTime(4),
          () => registry.stats(service, 'get'),
        ][random(12)]?.() ?? service.get(random(8));
      const onRemove = (value: unknown) => {
        if (closed.size === closed.add(value).size) faults.push(`${value} twice`);
        if (!isOver && random(2) === 0) act();
      };
      const options = { max: 4, ttl: 10, tags: (id: number) => `odd:${id % 2}`, onRemove };
      const { service } = pool(options, (value) => value);
      for (let step = 0; step < 1000; step++) {
        await act();
        const id = random(8);
        if (registry.has(service, 'get', [id]) && closed.has(service.get(id))) faults.push(`served closed at ${step}`);
      }
      isOver = true;
      await registry.evict(service);
      expect([faults, closed.size]).toEqual([[], service.runs]);
    });
  });
});

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  useSettings(settings);

  test('hears of a value whose source was evicted', async () => {
    const config = cached(() => 'url');
    const { service, removed } = pool({}, (value) => (config.get(), value));
    service.get();
    await registry.evict(config.constructor);
    expect(removed).toEqual([[1, 'evicted']]);
  });

  test('hears at once of what depends on a source, in a cache that its class shares', async () => {
    const config = cached(() => 'url', { tags: 'config' });
    const { service, removed } = pool({ scope: 'class' }, (value) => (config.get(), value));
    service.get();
    await registry.evictTags('config');
    expect(removed).toEqual([[1, 'evicted']]);
  });
});

test('must be a function', () => {
  expect(() => {
    class Pool {
      @Cached({ onRemove: 'close' as never })
      get() {}
    }
    return Pool;
  }).toThrow(DeclarationError);
});
