import type * as Package from 'proxyweave';
import { advance, finish, outcome, sleep } from './support';

/** A copy of the package that finds no AsyncLocalStorage, as in a browser. */
function loadAsInBrowser() {
  const lookUp = jest.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
  let copy!: typeof Package;
  jest.isolateModules(() => (copy = jest.requireActual('proxyweave')));
  lookUp.mockRestore();
  return copy;
}

const { addTags, Cached, configure, currentPrincipal, Evicts, Guarded, registry, runAs } = loadAsInBrowser();
let user = { id: 'ann' };
configure({ follow: true, principal: () => user });
beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

class Shop {
  value = 1;
  isOpen = true;

  @Cached({ tags: 'price', ttl: 100 })
  async price() {
    return this.value;
  }
  @Cached
  async total() {
    await sleep(5);
    return (await Promise.all([this.price(), sleep(5)]))[0] * 2;
  }
  @Cached({ ttl: 'inherit' })
  async page() {
    await sleep(5);
    return this.price();
  }
  @Cached
  async me() {
    await sleep(5);
    return currentPrincipal()?.id;
  }
  @Cached
  async tagged() {
    await sleep(5);
    addTags('found');
    return this.value;
  }
  @Guarded({
    allow() {
      return this.isOpen;
    },
  })
  async till(): Promise<string> {
    return 'cash';
  }
  @Cached
  async report() {
    await sleep(5);
    return this.till();
  }
  @Evicts({ tags: 'price' })
  async reprice(value: number) {
    await sleep(1);
    this.value = value;
    return this.price();
  }
}

test('the copy has no context', async () => {
  expect(await runAs({ id: 'bob' }, async () => (await null, currentPrincipal()))).toBeUndefined();
});

test.each(['a miss', 'a hit'])('an eviction follows what was read after an await, as %s', async (how) => {
  const shop = new Shop();
  if (how === 'a hit') await shop.price();
  expect([await finish(shop.total()), await shop.total()]).toEqual([2, 2]);
  await finish(shop.reprice(5));
  expect(await finish(shop.total())).toBe(10);
});

test('an eviction overtakes a load in flight', async () => {
  const shop = new Shop();
  const first = shop.total();
  await advance(7);
  shop.value = 5;
  await registry.evictTags('price');
  expect(await finish(Promise.all([first, shop.total()]))).toEqual([2, 10]);
});

test('loads that overlap each get their value, and are kept', async () => {
  const shops = [new Shop(), new Shop()];
  const read = () => finish(Promise.all(shops.flatMap((shop) => [shop.total(), shop.total(), shop.price()])));
  expect([await read(), await read()].flat()).toEqual([2, 2, 1, 2, 2, 1, 2, 2, 1, 2, 2, 1]);
  expect(shops.map((shop) => registry.stats(shop, 'total').executions)).toEqual([1, 1]);
});

test('expiry is inherited', async () => {
  const shop = new Shop();
  await finish(shop.page());
  shop.value = 5;
  await advance(99);
  expect(await shop.page()).toBe(1);
  await advance(1);
  expect(await finish(shop.page())).toBe(5);
});

test('a look after an await counts', async () => {
  const shop = new Shop();
  await finish(shop.me());
  user = { id: 'bob' };
  expect(await finish(shop.me())).toBe('bob');
});

test('a policy is asked again', async () => {
  const shop = new Shop();
  expect(await finish(shop.report())).toBe('cash');
  shop.isOpen = false;
  expect(await finish(outcome(shop.report()))).toBe('FORBIDDEN');
});

test('a tag that is added after an await evicts', async () => {
  const shop = new Shop();
  await finish(shop.tagged());
  shop.value = 5;
  await registry.evictTags('found');
  expect(await finish(shop.tagged())).toBe(5);
});

test('a writer reads its own write after an await', async () => {
  const shop = new Shop();
  await shop.price();
  expect(await finish(shop.reprice(5))).toBe(5);
});
