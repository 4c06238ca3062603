import { Cached, configure, Evicts, Lazy, lazy, proxy, registry, runAs, unload } from 'proxyweave';
import { Batched, Locked, Retry, Timeout } from 'proxyweave/resilience';
import {
  advance,
  ann,
  bob,
  cached,
  deferred,
  evicting,
  finish,
  FOLLOWING_MODES,
  outcome,
  range,
  settle,
  sleep,
  useSettings,
  whoAsks,
} from './support';

class Shop {
  prices: Record<string, number> = { tea: 1, milk: 3 };

  @Cached({ tags: (product) => [`price:${product}`] })
  async price(product: string) {
    return this.prices[product]!;
  }

  @Cached
  async total(product: string) {
    return 2 * (await this.price(product));
  }

  @Evicts({ method: 'price', args: (product) => [product] })
  async announce(_product: string) {}

  @Evicts({ tags: (product) => [`price:${product}`] })
  async announceByTag(_product: string) {}
}

const EVICTIONS: [string, (shop: Shop) => Promise<unknown>][] = [
  ['its tag', () => registry.evictTags('price:tea')],
  ['its key', (shop) => registry.evict(shop, 'price', ['tea'])],
  ['its member', (shop) => registry.evict(shop, 'price')],
  ['its key on the class', () => registry.evict(Shop, 'price', ['tea'])],
  ['its member on the class', () => registry.evict(Shop, 'price')],
  ['@Evicts with its key', (shop) => shop.announce('tea')],
  ['@Evicts with its tag', (shop) => shop.announceByTag('tea')],
];

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  const heard = useSettings(settings);

  describe.each(EVICTIONS)('an entry that is evicted by %s', (_, evict) => {
    test.each(['a miss', 'a hit', 'a joined load'])('takes along what read it as %s', async (how) => {
      const shop = new Shop();
      const earlier = how === 'a miss' ? undefined : shop.price('tea');
      if (how === 'a hit') await earlier;
      expect([await shop.total('tea'), await shop.total('tea')]).toEqual([2, 2]);
      shop.prices.tea = 5;
      await evict(shop);
      expect([await shop.total('tea'), await shop.total('tea')]).toEqual([10, 10]);
      expect(shop).toHaveStats('total', { executions: 2, hits: 2 });
    });

    test('overtakes a load that has read it, for later callers only', async () => {
      const shop = new Shop();
      const page = cached(async () => (await Promise.all([shop.total('tea'), sleep(10)]))[0]);
      const before = [page.get(), page.get()];
      await advance(5);
      shop.prices.tea = 5;
      await evict(shop);
      expect(await finish(Promise.all([...before, page.get(), page.get()]))).toEqual([2, 2, 10, 10]);
      expect([await page.get(), page.runs]).toEqual([10, 2]);
    });
  });

  test('leaves alone what was made from other keys, tags and instances', async () => {
    const [shop, other] = [new Shop(), new Shop()];
    const read = () => Promise.all([shop.total('milk'), other.total('tea')]);
    await Promise.all([read(), shop.total('tea')]);
    await registry.evict(shop, 'price', ['tea']);
    await registry.evictTags('price:coffee');
    await read();
    expect(Shop).toHaveStats('total', { executions: 3, hits: 2 });
  });

  test('keeps the inner entry when the outer one is evicted', async () => {
    const shop = new Shop();
    await shop.total('tea');
    await registry.evict(shop, 'total');
    await shop.total('tea');
    expect(shop).toHaveStats('price', { executions: 1, hits: 1 });
  });

  test('follows sync methods, getters and static members', () => {
    let rate = 1;
    class Tax {
      @Cached({ tags: 'rate' })
      static rate() {
        return rate;
      }
      @Cached
      get percent() {
        return Tax.rate() * 100;
      }
      @Cached
      label() {
        return `${this.percent}%`;
      }
    }
    const tax = new Tax();
    expect(tax.label()).toBe('100%');
    rate = 2;
    void registry.evict(Tax, 'rate', []);
    expect(tax.label()).toBe('200%');
    rate = 3;
    void registry.evictTags('rate');
    expect(tax.label()).toBe('300%');
  });

  test.each<[string, () => unknown[]]>([
    ['none', () => []],
    ['zero', () => [0]],
    ['NaN', () => [NaN]],
    ['empty text', () => ['']],
    ['null', () => [null]],
    ['a bigint', () => [1n]],
    ['an object', () => [{ a: [1, new Set([5])] }]],
    ['several', () => [1, 'a', true]],
  ])('follows a key whose arguments are %s', async (_, args) => {
    let value = 1;
    const inner = cached(() => value);
    const outer = cached(() => inner.get(...args()));
    outer.get();
    await inner.evict('another');
    expect([outer.get(), outer.runs]).toEqual([1, 1]);
    value = 2;
    await inner.evict(...args());
    expect(outer.get()).toBe(2);
  });

  test('follows a key that is a Date of the fake clock', async () => {
    let value = 1;
    const inner = cached(() => value);
    const outer = cached(() => inner.get(new Date(5)));
    outer.get();
    value = 2;
    await inner.evict(new Date(5));
    expect(outer.get()).toBe(2);
  });

  test('follows the key that a `key` function gives', async () => {
    let value = 1;
    const inner = cached(() => value, { key: (user) => user.id });
    const outer = cached(() => inner.get({ id: 1, name: 'Ann' }));
    outer.get();
    value = 2;
    await inner.evict({ id: 1 });
    expect(outer.get()).toBe(2);
  });

  test.each(['instance', 'class'] as const)('follows a subclass whose cache has the scope %s', async (scope) => {
    let value = 1;
    class Base {
      @Cached({ scope })
      find(_id: number) {
        return value;
      }
    }
    class Derived extends Base {}
    const outer = cached(() => new Derived().find(1));
    outer.get();
    value = 2;
    await registry.evict(Base, 'find', [1]);
    expect(outer.get()).toBe(2);
  });

  test('follows at any depth, although the entries in between have left a small cache', async () => {
    let base = 0;
    const chain = cached(
      async (n: number): Promise<number> => (await null, n === 0 ? base : 1 + (await chain.get(n - 1))),
      {
        max: 3,
      },
    );
    const top = cached(() => chain.get(1500));
    expect([await top.get(), await top.get(), top.runs]).toEqual([1500, 1500, 1]);
    base = 10_000;
    await chain.evict(0);
    expect(await top.get()).toBe(11_500);
  });

  test('reloads each entry of a diamond once', async () => {
    let value = 1;
    const root = cached(async () => value);
    const side = cached(async (factor) => factor * (await root.get()));
    const top = cached(async () => Promise.all([side.get(2), side.get(3)]));
    await top.get();
    value = 2;
    await root.evict();
    expect([await top.get(), root.runs, side.runs, top.runs]).toEqual([[4, 6], 2, 4, 2]);
  });

  test('forgets a source that the latest load no longer read', async () => {
    let choice = 'a';
    const inner = cached((name) => name);
    const outer = cached(() => inner.get(choice));
    outer.get();
    choice = 'b';
    await inner.evict('a');
    outer.get();
    await inner.evict('a');
    expect([outer.get(), outer.runs]).toEqual(['b', 2]);
  });

  describe.each(['key', 'tag', 'member'])('by %s, when the inner entry', (by) => {
    const setUp = (options: object, body = (value: number): unknown => value) => {
      const data = { value: 1 };
      const inner = cached(() => body(data.value), { tags: (id) => `tag:${id}`, ...options });
      const outer = cached(async () => outcome(Promise.resolve().then(() => inner.get(1))));
      const change = () => {
        data.value = 2;
        return by === 'tag'
          ? registry.evictTags('tag:1')
          : by === 'key'
            ? inner.evict(1)
            : registry.evict(inner, 'get');
      };
      return { inner, outer, change };
    };

    test('has expired', async () => {
      const { inner, outer, change } = setUp({ ttl: 10 });
      await outer.get();
      await advance(20);
      expect([registry.stats(inner, 'get').size, await outer.get(), outer.runs]).toEqual([0, 1, 1]);
      await change();
      expect(await outer.get()).toBe(2);
    });

    test('has left its full cache', async () => {
      const { inner, outer, change } = setUp({ max: 1 });
      await outer.get();
      for (const id of [2, 2, 3, 3]) inner.get(id);
      expect([registry.has(inner, 'get', [1]), await outer.get(), outer.runs]).toEqual([false, 1, 1]);
      await change();
      expect(await outer.get()).toBe(2);
    });

    test('was never kept', async () => {
      const { outer, change } = setUp({ when: () => false });
      await outer.get();
      await change();
      expect(await outer.get()).toBe(2);
    });

    test('failed to load, and the outer body caught that', async () => {
      const { outer, change } = setUp({}, async (value) => (value === 1 ? Promise.reject(new Error('absent')) : value));
      expect([await outer.get(), await outer.get(), outer.runs]).toEqual(['absent', 'absent', 1]);
      await change();
      expect(await outer.get()).toBe(2);
    });

    test('is still loading', async () => {
      const { outer, change } = setUp({}, (value) => sleep(10).then(() => value));
      const first = outer.get();
      await advance(5);
      await change();
      expect(await finish(Promise.all([first, outer.get()]))).toEqual([1, 2]);
      expect([await outer.get(), outer.runs]).toEqual([2, 2]);
    });
  });

  test('is not overtaken by an eviction that came before the read', async () => {
    const inner = cached(async () => 1, { tags: 'inner' });
    const outer = cached(() => sleep(10).then(() => inner.get()));
    const first = outer.get();
    await Promise.all([inner.evict(), registry.evictTags('inner')]);
    await finish(first);
    expect([await outer.get(), outer.runs]).toEqual([1, 1]);
  });

  test('gives a later caller no outdated value from a load that joined an overtaken one', async () => {
    let value = 1;
    const inner = cached(async () => value);
    const middle = cached(async () => (await Promise.all([inner.get(), sleep(10)]))[0]);
    const outer = cached(async (_id) => middle.get());
    const early = [middle.get(), outer.get('a'), outer.get('b')];
    await advance(5);
    value = 2;
    await inner.evict();
    expect(await finish(Promise.all([...early, outer.get('a')]))).toEqual([1, 1, 1, 2]);
    expect(await finish(outer.get('b'))).toBe(2);
  });

  test('takes stale values too, and overtakes their refresh', async () => {
    let value = 1;
    const inner = cached(async () => value);
    const outer = cached(async () => (await Promise.all([inner.get(), sleep(10)]))[0], {
      ttl: 100,
      staleWhileRevalidate: '1h',
    });
    await finish(outer.get());
    await advance(200);
    expect(await outer.get()).toBe(1);
    value = 2;
    await inner.evict();
    await advance(20);
    expect(await finish(outer.get())).toBe(2);
  });

  test('follows what a stale value was made from, when that stood in for a failure', async () => {
    let [value, isDown] = [1, false];
    const inner = cached(async () => value);
    const middle = cached(async () => (isDown ? Promise.reject(new Error('down')) : inner.get()), {
      ttl: 10,
      staleIfError: '1h',
    });
    const outer = cached(() => middle.get());
    await middle.get();
    await advance(20);
    isDown = true;
    expect([await outer.get(), heard().length]).toEqual([1, 1]);
    [value, isDown] = [2, false];
    await inner.evict();
    expect(await outer.get()).toBe(2);
  });

  test("evicts every principal's entry, also what was read inside an inner runAs", async () => {
    let value = 1;
    const inner = cached(() => `${whoAsks()} ${value}`);
    const outer = cached(() => [inner.get(), runAs({ id: 'system' }, () => inner.get())].join());
    const asSystem = cached(() => runAs({ id: 'system' }, () => inner.get()));
    const read = () => [...[ann, bob].map((user) => runAs(user, () => outer.get())), asSystem.get()];
    read();
    value = 2;
    await inner.evict();
    expect(read()).toEqual(['ann 2,system 2', 'bob 2,system 2', 'system 2']);
  });

  test('follows through plain methods and the resilience decorators', async () => {
    let value = 1;
    const inner = cached(async (id) => id * value);
    class Service {
      @Cached
      @Locked()
      @Retry()
      @Timeout('1s')
      async page(id: number) {
        return this.find(id);
      }
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<number> {
        throw new Error('unused');
      }
      async findMany(ids: number[]) {
        return Promise.all(ids.map((id) => inner.get(id)));
      }
    }
    const service = new Service();
    const other = cached((id) => service.find(id));
    const read = () => finish(Promise.all([service.page(1), other.get(2), other.get(3)]));
    expect(await read()).toEqual([1, 2, 3]);
    value = 10;
    await registry.evict(inner, 'get');
    expect(await read()).toEqual([10, 20, 30]);
  });

  test("reaches a batch's item that was ready before the others", async () => {
    let value = 1;
    const inner = cached(async () => value);
    class Rows {
      @Cached
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<unknown> {
        throw new Error('unused');
      }
      findMany(ids: number[]) {
        return ids.map((id) => (id === 1 ? inner.get() : sleep(1000)));
      }
    }
    const rows = new Rows();
    const [quick] = [rows.find(1), rows.find(2)];
    await advance(5);
    expect(await quick).toBe(1);
    value = 2;
    await inner.evict();
    expect(await finish(rows.find(1))).toBe(2);
  });

  test('overtakes the callers of a batch that is under way', async () => {
    let value = 1;
    const inner = cached(async () => value);
    class Rows {
      @Cached
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<number> {
        throw new Error('unused');
      }
      async findMany(ids: number[]) {
        const [found] = await Promise.all([inner.get(), sleep(10)]);
        return ids.map(() => found);
      }
    }
    const rows = new Rows();
    const early = [rows.find(1), rows.find(2)];
    await advance(5);
    value = 2;
    await inner.evict();
    expect(await finish(Promise.all([...early, rows.find(1)]))).toEqual([1, 1, 2]);
    expect(await finish(rows.find(2))).toBe(2);
  });

  describe("a load's own evictions", () => {
    test("don't overtake it, or the loads around it, though later ones do", async () => {
      const inner = cached(async () => 'read', { tags: 'inner' });
      const write = evicting({ tags: 'inner' }, async () => {});
      const middle = cached(async () => [await inner.get(), await write(), await inner.evict()][0]);
      const outer = cached(() => middle.get());
      await outer.get();
      await Promise.all([outer.get(), middle.get()]);
      expect([outer.runs, middle.runs]).toEqual([1, 1]);
      await registry.evictTags('inner');
      await outer.get();
      expect([outer.runs, middle.runs]).toEqual([2, 2]);
    });

    test('overtake another load that read the same', async () => {
      const inner = cached(async () => 'read');
      const reader = cached(async () => [await inner.get(), await sleep(10)][0]);
      const writer = cached(async () => [await inner.get(), await inner.evict()][0]);
      await finish(Promise.all([reader.get(), sleep(5).then(() => writer.get())]));
      await finish(Promise.all([reader.get(), writer.get()]));
      expect([reader.runs, writer.runs]).toEqual([2, 1]);
    });
  });

  describe('a load that reads more than 1,000 entries', () => {
    test.each([0, 999, 1000, 1001, 2999])('follows the key and the tag of entry %i', async (id) => {
      const values = range(3000).fill(0);
      const inner = cached((at) => values[at]!, { tags: (at) => `row:${at}` });
      const sum = cached(() => range(3000).reduce((total, at) => total + inner.get(at), 0));
      const top = cached(() => sum.get());
      expect([top.get(), top.get(), sum.runs]).toEqual([0, 0, 1]);
      values[id] = 1;
      await inner.evict(id);
      expect(top.get()).toBe(1);
      values[id] = 2;
      await registry.evictTags(`row:${id}`);
      expect(top.get()).toBe(2);
    });

    test('follows each of as many instances, and is overtaken in flight', async () => {
      const shops = range(1200).map(() => new Shop());
      const sum = cached(async () => {
        const prices = await Promise.all(shops.map((shop) => shop.price('tea')));
        await sleep(10);
        return prices.reduce((total, price) => total + price);
      });
      const change = (at: number) => ((shops[at]!.prices.tea = 2), shops[at]!.announce('tea'));
      const first = sum.get();
      await advance(5);
      await change(3);
      expect(await finish(Promise.all([first, sum.get()]))).toEqual([1200, 1201]);
      await change(1199);
      expect(await finish(sum.get())).toBe(1202);
    });
  });

  describe('`follow: false`', () => {
    test('keeps the entry, in flight too, while its own tags still evict it', async () => {
      const shop = new Shop();
      const charge = cached(async () => (await Promise.all([shop.total('tea'), sleep(10)]))[0], {
        follow: false,
        tags: 'charges',
      });
      const first = charge.get();
      await advance(5);
      shop.prices.tea = 5;
      await shop.announce('tea');
      expect(await finish(Promise.all([first, charge.get()]))).toEqual([2, 2]);
      await shop.announceByTag('tea');
      expect([await charge.get(), charge.runs]).toEqual([2, 1]);
      await registry.evictTags('charges');
      expect(await finish(charge.get())).toBe(10);
    });

    test('is still followed by the caches around it, which see nothing beyond it', async () => {
      const shop = new Shop();
      const middle = cached(() => shop.price('tea'), { follow: false, tags: 'middle' });
      const outer = cached(() => middle.get());
      await outer.get();
      shop.prices.tea = 5;
      await shop.announce('tea');
      expect([await outer.get(), outer.runs]).toEqual([1, 1]);
      await registry.evictTags('middle');
      expect(await outer.get()).toBe(5);
    });
  });

  describe('a lazy value', () => {
    test('follows nothing, and `unload` evicts what was made from it', async () => {
      let value = 1;
      const inner = cached(() => value);
      class Config {
        @Lazy
        get now() {
          return inner.get();
        }
        @Lazy
        async later() {
          return inner.get();
        }
      }
      const config = new Config();
      const middle = cached(async (member) => (member === 'now' ? config.now : config.later()));
      const outer = cached((member) => middle.get(member));
      const read = () => Promise.all([outer.get('now'), outer.get('later')]);
      await read();
      value = 2;
      await inner.evict();
      expect([await read(), outer.runs]).toEqual([[1, 1], 2]);
      unload(config, 'now');
      expect(await read()).toEqual([2, 1]);
      unload(config, 'later');
      expect(await read()).toEqual([2, 2]);
    });

    test('that was loaded beforehand is followed too, by a load in flight as well', async () => {
      let value = 1;
      class Config {
        @Lazy
        get now() {
          return value;
        }
      }
      const config = new Config();
      expect(config.now).toBe(1);
      const outer = cached(async () => [config.now, await sleep(10)][0]);
      const first = outer.get();
      value = 2;
      unload(config, 'now');
      expect([await finish(first), await finish(outer.get())]).toEqual([1, 2]);
    });

    test.each(['a lazy class', 'lazy()'])('that is the stand-in of %s is followed', (kind) => {
      let value = 1;
      @Lazy
      class Rates {
        readonly euro = value;
      }
      const rates = kind === 'lazy()' ? lazy(() => ({ euro: value })) : new Rates();
      const outer = cached((_id) => rates.euro);
      expect([outer.get('builds'), outer.get('reads')]).toEqual([1, 1]);
      value = 2;
      unload(rates);
      expect([outer.get('builds'), outer.get('reads')]).toEqual([2, 2]);
    });
  });

  describe('a proxy', () => {
    test('follows the cache of the object behind it', async () => {
      const shop = new Shop();
      const front = proxy(shop, { price: [Cached()], total: [Cached()] });
      const read = () => Promise.all([front.price('tea'), front.total('tea')]);
      await read();
      shop.prices.tea = 5;
      await front.announce('tea');
      expect(await read()).toEqual([5, 10]);
      shop.prices.tea = 6;
      await shop.announceByTag('tea');
      expect(await read()).toEqual([6, 12]);
    });

    test('follows through another proxy', () => {
      const store = {
        value: 'old',
        get() {
          return this.value;
        },
        set(value: string) {
          this.value = value;
        },
      };
      const inner = proxy(store, { get: [Cached()], set: [Evicts({ method: 'get' })] });
      const outer = proxy(inner, { get: [Cached()] });
      outer.get();
      outer.set('new');
      expect(outer.get()).toBe('new');
    });
  });
});

describe('the setting', () => {
  useSettings();

  test('reaches a class that was defined, and entries that were made, before it', async () => {
    const shop = new Shop();
    await shop.total('tea');
    configure({ follow: true });
    await shop.total('tea');
    shop.prices.tea = 5;
    await shop.announce('tea');
    expect(await shop.total('tea')).toBe(10);
  });

  test('reaches a load that was in flight', async () => {
    const shop = new Shop();
    const end = deferred();
    const page = cached(async () => [await shop.price('tea'), await end.promise][0]);
    const first = page.get();
    await settle();
    configure({ follow: true });
    end.resolve();
    await first;
    shop.prices.tea = 5;
    await shop.announce('tea');
    expect(await page.get()).toBe(5);
  });

  test('keeps the entries when it is given again', async () => {
    configure({ follow: true });
    const shop = new Shop();
    await shop.total('tea');
    configure({ follow: true, logger: undefined });
    await shop.total('tea');
    expect(shop).toHaveStats('total', { executions: 1 });
  });

  test.each([{ follow: 'yes' }, { strict: 1 }, { principalKey: 'id' }])('refuses %p', (settings) => {
    expect(() => configure(settings as never)).toThrow(Object.keys(settings)[0]);
  });
});
