import { setTimeout as sleep } from 'node:timers/promises';
import type * as Package from 'proxyweave';
import type * as Inspect from 'proxyweave/inspect';
import type * as RedisPackage from 'proxyweave/redis';
import { Deployment, describeWithRedis, eventually } from '../support/redis';
import { untyped } from '../weaver/scenery';
import { lastDetail, story } from './support';

type Library = typeof Package & typeof Inspect & typeof RedisPackage;

/** A copy of the package that shares nothing with another but Redis. tests/programs has real processes. */
function loadCopy() {
  let library!: Library;
  jest.isolateModules(() => {
    const entries = ['proxyweave', 'proxyweave/inspect', 'proxyweave/redis'];
    library = Object.assign({}, ...entries.map((entry) => jest.requireActual(entry)));
  });
  return library;
}

jest.setTimeout(30_000);

describeWithRedis('the reasons of a stored cache', () => {
  const redis = new Deployment();
  const copies = [loadCopy(), loadCopy()];
  let serial = 0;
  beforeAll(async () => {
    await redis.start();
    for (const { configure, redisStore, startHistory } of copies) {
      configure({
        strict: true,
        onError: () => {},
        stores: { main: redisStore(await redis.connect(), { timeout: '5s' }) },
      });
      startHistory({ args: true });
    }
  });
  afterAll(() => redis.stop());

  /** The same service in each copy. */
  function shops(options: object = {}, body: (id: never) => unknown = () => 1) {
    const name = `prices${++serial}`;
    const [here, there] = copies.map((library) => {
      const { Cached, Evicts, Guarded } = library;
      const stored = { store: 'main', ttl: '1h', per: 'everyone' } as const;
      class Shop {
        isOpen = true;
        @Cached({ ...stored, name, tags: (id) => `${name}:${id}`, ...options })
        async price(id: number, _more?: object) {
          return body(id as never);
        }
        @Cached({ ...stored, name: `totals${serial}` })
        async total(id: number) {
          return this.price(id);
        }
        @Guarded({ allow: () => shop.isOpen })
        async stock() {}
        @Cached({ ...stored, per: 'principal', name: `pages${serial}` })
        async page() {
          return this.stock().catch(() => 'closed');
        }
        @Cached()
        async local(id: number) {
          return this.price(id);
        }
        @Evicts({ method: 'price', args: (id) => [id] })
        async save(_id: number) {}
      }
      const shop: Shop = new Shop();
      return {
        ...library,
        Shop,
        shop,
        seen: (member: 'price' | 'total' | 'page' = 'price') => library.inspect(shop, member),
      };
    });
    return { here: here!, there: there!, name };
  }

  test("a value from another process is a hit in the store, and a timestamp is a new key's cause", async () => {
    const { here, there } = shops();
    await there.shop.price(1);
    for (const more of [[], [], [{ now: 1 }], [{ now: 2 }]]) await here.shop.price(1, ...more);
    expect(story(here.seen())).toEqual(['store', 'memory', 'newKey', 'newKey']);
    expect(here.seen().splitBy).toEqual(['args[1].now']);
    expect(here.seen().entries[0]).toMatchObject({ args: [1], tags: [expect.stringMatching(/:1$/)] });
  });

  test('otherPrincipal', async () => {
    const { here, there } = shops({ per: 'principal' });
    await there.runAs(untyped({ id: 'ann', iat: 1 }), () => there.shop.price(1));
    for (const iat of [1, 2]) await here.runAs(untyped({ id: 'ann', iat }), () => here.shop.price(1));
    expect([story(here.seen()), here.seen().splitBy]).toEqual([['store', 'otherPrincipal'], ['principal.iat']]);
  });

  test('otherInstance holds only for the cache in memory that is made from the stored one', async () => {
    const { here } = shops();
    for (const shop of [here.shop, new here.Shop()]) await shop.local(1);
    expect(story(here.inspect(here.Shop, 'local'))).toEqual(['newKey', 'otherInstance']);
    expect(story(here.inspect(here.Shop, 'price'))).toEqual(['newKey', 'memory']);
  });

  test('expired, also for a copy that was pushed out before', async () => {
    const { here } = shops({ ttl: 1000, max: 1 });
    for (const id of [1, 2]) await here.shop.price(id);
    await sleep(1100);
    for (const id of [1, 2]) await here.shop.price(id);
    expect(story(here.seen()).slice(2)).toEqual(['expired', 'expired']);
  });

  test('full is no reason while the store has the value, but is for one that only memory could hold', async () => {
    for (const [body, reason] of [
      [() => 1, 'store'],
      [() => new Response('once').body, 'full'],
    ] as const) {
      const { here } = shops({ max: 1 }, body);
      for (const id of [1, 2, 1]) await here.shop.price(id);
      expect(story(here.seen()).at(-1)).toBe(reason);
    }
  });

  test.each([
    ['its key', ({ there }) => there.shop.save(1), () => '', () => 'entries'],
    ['its name', ({ there, name }) => there.registry.evict(name), () => '', () => 'entries'],
    [
      'its tag',
      ({ there, name }) => there.registry.evictTags(`${name}:1`),
      (name) => `, through the tag ${name}:1`,
      (name) => `the tag ${name}:1`,
    ],
  ] as [
    string,
    (all: ReturnType<typeof shops>) => Promise<void>,
    (name: string) => string,
    (name: string) => string,
  ][])('evicted by another process, by %s', async (_, evict, through, of) => {
    const all = shops();
    const { here, name } = all;
    await here.shop.price(1);
    await evict(all);
    await eventually(() => here.seen().entries.length === 0);
    await here.shop.price(1);
    expect(lastDetail(here.seen())).toBe(`It was evicted by another process${through(name)}.`);
    expect(here.seen().evictions.at(-1)).toMatchObject({ by: 'another process', of: of(name), reached: 1 });
  });

  test('evicted through an inner cache, for a value that another process loaded', async () => {
    const { here, there, name } = shops();
    await there.shop.total(1);
    await here.shop.total(1);
    await there.shop.save(1);
    await eventually(() => here.seen('total').entries.length === 0);
    await here.shop.total(1);
    expect(story(here.seen('total'))).toEqual(['store', 'evicted']);
    expect(lastDetail(here.seen('total'))).toBe(`It was evicted by another process, through ${name}.`);
  });

  test('evicted by a writer in this process', async () => {
    const { here } = shops();
    await here.shop.price(1);
    await here.shop.save(1);
    await here.shop.price(1);
    expect(lastDetail(here.seen())).toBe('It was evicted by Shop.save.');
    expect(here.seen().evictions.filter(({ by }) => by === 'Shop.save')).toMatchObject([
      { of: 'the entry for (1)', reached: 1 },
    ]);
  });

  test('policy', async () => {
    const { here } = shops();
    for (here.shop.isOpen of [true, false]) await here.runAs({ id: 'ann' }, () => here.shop.page());
    expect(story(here.seen('page'))).toEqual(['newKey', 'policy']);
  });

  test('notKept, by the serializer', async () => {
    const { here } = shops({}, () => new (class Unknown {})());
    for (let call = 0; call < 2; call++) await here.shop.price(1);
    expect(here.seen().calls[1]).toMatchObject({ reason: 'notKept', detail: expect.stringContaining('serializer') });
  });
});
