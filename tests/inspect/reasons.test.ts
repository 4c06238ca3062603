import {
  addTags,
  Cached,
  currentLoad,
  currentPrincipal,
  Evicts,
  Guarded,
  inTransaction,
  keyBy,
  registry,
  runAs,
} from 'proxyweave';
import { inspect } from 'proxyweave/inspect';
import { untyped } from '../weaver/scenery';
import { gate, lastDetail, story, useConfigure, useHistory } from './support';

useHistory();
const configure = useConfigure();
afterEach(() => void jest.useRealTimers());

function cached(options: object = {}, body: (...args: never[]) => unknown = () => 1) {
  class Shop {
    @Cached(options)
    get(...args: unknown[]) {
      return body(...(args as never[]));
    }
    @Evicts({ method: 'get', args: (id) => [id] })
    save(_id: unknown) {}
  }
  const shop = new Shop();
  return { Shop, shop, seen: () => inspect(shop, 'get') };
}

describe('newKey', () => {
  test('names the timestamp that spoils a cache, however many ids are in use', () => {
    const { shop, seen } = cached();
    for (let call = 0; call < 600; call++) shop.get((call * 37) % 40, { currency: 'EUR', now: 1e12 + call });
    expect(seen().misses.newKey).toBe(600);
    expect(seen().splitBy).toEqual(['args[1].now', 'args[0]']);
    expect(lastDetail(seen())).toBe('It differs from earlier calls in args[1].now.');
  });

  class Money {
    constructor(readonly cents: number) {}
  }
  keyBy(Money, ({ cents }) => cents);

  test.each<[string, unknown[], unknown[], string]>([
    ['text for a number', [1], ['1'], 'args[0]'],
    ['a date', [{ at: new Date(1), id: 1 }], [{ id: 1, at: new Date(2) }], 'args[0].at'],
    ['an item', [[1, [2, 3]]], [[1, [2, 4]]], 'args[0][1][1]'],
    ['one more argument', [1], [1, undefined], 'args[1]'],
    ['a missing field', [{ a: 1, b: 1 }], [{ a: 1 }], 'args[0].b'],
    ['an odd name', [{ 'x-id': 1 }], [{ 'x-id': 2 }], 'args[0]["x-id"]'],
    ['a set', [1, new Set([1])], [1, new Set([2])], 'args[1]'],
    ['bytes', [1, Buffer.from('a')], [1, Buffer.from('b')], 'args[1]'],
    ['a class with keyBy', [new Money(1)], [new Money(2)], 'args[0].cents'],
  ])('finds the difference in %s', (_, first, second, path) => {
    const { shop, seen } = cached();
    shop.get(...first);
    shop.get(...second);
    expect(lastDetail(seen())).toBe(`It differs from the nearest earlier call in ${path}.`);
    expect(seen().splitBy).toEqual([path]);
  });

  test('compares with the nearest call, not the last', () => {
    const { shop, seen } = cached();
    shop.get({ id: 1, page: 1, sort: 'a' });
    shop.get({ id: 2, page: 2, sort: 'b' });
    shop.get({ id: 1, page: 3, sort: 'a' });
    expect(lastDetail(seen())).toContain('in args[0].page.');
  });

  test('says when an argument goes by identity', () => {
    class Filter {}
    const { shop, seen } = cached();
    shop.get(1, new Filter());
    shop.get(1, new Filter());
    expect(lastDetail(seen())).toContain('args[1] is an object that is equal only to itself');
  });

  test('with a `key`, compares keys and shows arguments', () => {
    const { shop, seen } = cached({ key: (id: number, now: number) => ({ id, second: Math.floor(now / 1000) }) });
    for (const now of [100, 200, 1100]) shop.get(7, now);
    expect(story(seen())).toEqual(['newKey', 'memory', 'newKey']);
    expect(seen().splitBy).toEqual(['key.second']);
    expect(seen().calls.map(({ args }) => args[1])).toEqual([100, 200, 1100]);
  });
});

describe('otherPrincipal', () => {
  test("names the token's field that splits one user's entries", () => {
    configure({ strict: true });
    const { shop, seen } = cached();
    for (const iat of [1, 2, 3]) runAs(untyped({ id: 'ann', iat }), () => shop.get());
    expect(lastDetail(seen())).toContain('a principal with the same id, who differs in principal.iat.');
    runAs({ id: 'bob' }, () => shop.get());
    expect(lastDetail(seen())).toBe('These arguments were loaded for another principal.');
    expect(story(seen())).toEqual(['newKey', 'otherPrincipal', 'otherPrincipal', 'otherPrincipal']);
    expect(seen().splitBy).toEqual(['principal.iat']);
    expect(seen().entries.map(({ principal }) => principal)).toEqual(['ann', 'ann', 'ann', 'bob']);
  });

  test('holds for a load that looked at its caller, and each keeps their own story', async () => {
    const { shop, seen } = cached({}, () => currentPrincipal()?.id);
    const as = (id: string, roles: string[] = []) => runAs({ id, roles }, () => shop.get(1));
    for (const id of ['ann', 'bob', 'ann']) as(id);
    shop.save(1);
    for (const id of ['bob', 'cy']) as(id);
    as('cy', ['admin']);
    expect(story(seen())).toEqual([
      'newKey',
      'otherPrincipal',
      'memory',
      'evicted',
      'otherPrincipal',
      'otherPrincipal',
    ]);
    expect(lastDetail(seen())).toContain('principal.roles');
  });

  test('holds while the other load is still running', async () => {
    const { shop, seen } = cached({}, async () => currentPrincipal()?.id);
    await Promise.all(['ann', 'bob', 'ann'].map((id) => runAs({ id }, () => shop.get())));
    expect(story(seen())).toEqual(['newKey', 'otherPrincipal', 'joined']);
  });

  test('speaks of tenants where they share', () => {
    const { shop, seen } = cached({ per: 'tenant' });
    for (const [id, tenant] of ['an', 'bn', 'cs']) runAs({ id: id!, tenant: tenant! }, () => shop.get());
    expect(seen().calls.map(({ principal }) => principal)).toEqual(['a', 'b', 'c']);
    expect(lastDetail(seen())).toBe('These arguments were loaded for another tenant.');
  });
});

test('otherInstance, with counts for each instance and for the class', () => {
  const { Shop, shop, seen } = cached();
  const other = new Shop();
  for (const each of [shop, other, other]) each.get(1);
  expect([story(seen()), story(inspect(other, 'get'))]).toEqual([['newKey'], ['otherInstance', 'memory']]);
  expect(inspect(other, 'get').misses).toMatchObject({ newKey: 0, otherInstance: 1 });
  expect(inspect(Shop, 'get')).toMatchObject({ misses: { newKey: 1, otherInstance: 1 }, entries: [{}, {}] });
});

test('expired, whether or not the entry has been swept away', () => {
  jest.useFakeTimers();
  const { shop, seen } = cached({ ttl: '1m' });
  for (const id of [1, 2]) shop.get(id);
  jest.advanceTimersByTime(60_000);
  for (const id of [1, 3, 2]) shop.get(id);
  expect(story(seen()).slice(2)).toEqual(['expired', 'newKey', 'expired']);
});

test.each([
  [{ max: 2 }, 'max is 2'],
  [{ maxSize: 2, sizeOf: () => 1 }, 'maxSize is 2'],
])('full, under %j', (options, limit) => {
  const { shop, seen } = cached(options);
  for (let call = 0; call < 40; call++) shop.get(call % 20);
  const { misses, hits, calls } = seen();
  expect([misses.newKey, misses.full + hits.memory]).toEqual([20, 20]);
  expect(calls.findLast(({ reason }) => reason === 'full')!.detail).toContain(limit);
});

describe('evicted', () => {
  class Shop {
    @Cached({ tags: (id) => `product:${id}` })
    price(id: number) {
      addTags('prices');
      return id;
    }
    @Cached()
    total(id: number) {
      return this.price(id);
    }
    @Evicts({ method: 'price', args: (id) => [id] })
    save(_id: number) {}
    @Evicts({ tags: (id) => `product:${id}` })
    rename(_id: number) {}
  }

  test.each<[string, string, (shop: Shop) => unknown]>([
    ['Shop.save', 'Shop.save, through Shop.price', (shop) => shop.save(1)],
    [
      'Shop.rename, through the tag product:1',
      'Shop.rename, through the tag product:1 and then Shop.price',
      (shop) => shop.rename(1),
    ],
    [
      'registry.evictTags(), through the tag prices',
      'registry.evictTags(), through the tag prices and then Shop.price',
      () => registry.evictTags('prices'),
    ],
    ['registry.evict()', 'registry.evict(), through Shop.price', () => registry.evict(Shop, 'price')],
  ])('by %s', async (inner, outer, evict) => {
    configure({ follow: true });
    const shop = new Shop();
    shop.total(1);
    await evict(shop);
    shop.total(1);
    expect(inspect(shop, 'price').calls.at(-1)).toMatchObject({
      reason: 'evicted',
      detail: `It was evicted by ${inner}.`,
    });
    expect(inspect(shop, 'total').calls.at(-1)).toMatchObject({
      reason: 'evicted',
      detail: `It was evicted by ${outer}.`,
    });
    for (const member of ['price', 'total'] as const)
      expect(inspect(shop, member).evictions).toMatchObject([{ reached: 1 }]);
  });

  test.each(['before', 'after'])('while it was loading, for a call %s that load ends', async (when) => {
    const { opened, open } = gate();
    const { shop, seen } = cached({}, () => opened);
    const first = shop.get(1);
    shop.save(1);
    open();
    if (when === 'after') await first;
    await shop.get(1);
    expect(seen().calls[1]).toMatchObject({
      reason: 'evicted',
      detail: 'It was evicted by Shop.save, while it was loading.',
    });
  });

  test('by a refresh', async () => {
    const { shop, seen } = cached();
    shop.get(1);
    await registry.refresh(shop, 'get', [1]);
    expect(lastDetail(seen())).toBe('It was evicted by registry.refresh().');
  });
});

test('policy', () => {
  configure({ follow: true });
  let isOpen = true;
  class Shop {
    @Guarded({ allow: () => isOpen })
    stock() {}
    @Cached()
    page() {
      try {
        return this.stock();
      } catch {
        return 'closed';
      }
    }
  }
  const shop = new Shop();
  for (isOpen of [true, true, false]) runAs({ id: 'ann' }, () => shop.page());
  expect(story(inspect(shop, 'page'))).toEqual(['newKey', 'memory', 'policy']);
});

describe('notKept', () => {
  test.each<[string, object, () => unknown]>([
    ['failed', {}, () => Promise.reject(new Error('a secret message'))],
    ['`when`', { when: () => false }, () => 1],
    ['larger than `maxSize`', { maxSize: 2 }, () => 'long'],
    ['one shard timed out', {}, () => currentLoad()!.dontKeep('one shard timed out')],
  ])('says %s', async (words, options, body) => {
    const { shop, seen } = cached(options, body);
    for (let call = 0; call < 2; call++) await Promise.allSettled([shop.get()]);
    expect(story(seen())).toEqual(['newKey', 'notKept']);
    expect(lastDetail(seen())).toContain(words);
    expect(JSON.stringify(seen())).not.toContain('secret');
  });

  test('says that a transaction kept it out', async () => {
    const { shop, seen } = cached();
    await inTransaction(async () => shop.get());
    shop.get();
    expect(seen().calls[1]).toMatchObject({ reason: 'notKept', detail: expect.stringContaining('transaction') });
  });
});

test('hits are counted by kind, and all adds up to the counters', async () => {
  jest.useFakeTimers();
  const { shop, seen } = cached({ ttl: '1m', staleWhileRevalidate: '1m' }, async () => 1);
  await Promise.all([shop.get(), shop.get()]);
  await shop.get();
  jest.advanceTimersByTime(61_000);
  await shop.get();
  expect(seen().hits).toEqual({ memory: 1, store: 0, stale: 1, joined: 1 });
  expect(shop).toHaveStats('get', { hits: 3, misses: 1 });
});
