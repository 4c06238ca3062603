import { Cached, configure, Evicts, inTransaction, registry, runAs } from 'proxyweave';
import { Batched, Locked, RateLimited } from 'proxyweave/resilience';
import { cachedOver } from '../aspects/cached/support';

afterEach(() => configure({ strict: undefined }));

const reversed = <Fields extends object>(fields: Fields) => Object.fromEntries(Object.entries(fields).reverse());
const byPrice = { price: 'ASC', stars: 'DESC' };
const byStars = reversed(byPrice);
const alone = (fields: object) => fields;

describe('the order of fields', () => {
  test.each<[string, object, (fields: object) => unknown]>([
    ['directions', byPrice, alone],
    ['directions in any case', { price: 'asc', stars: 'Desc' }, (order) => ({ take: 1, order })],
    ['directions in a list', byPrice, (order) => [[order]]],
    ['directions beside a large value', byPrice, (order) => [order, new Date(0), 'x'.repeat(20_000)]],
    ['directions with a place for nulls', { price: 'ASC NULLS LAST', stars: 'descending' }, alone],
    ['directions and a field left out', { ...byPrice, name: undefined }, alone],
    ['the directions of a relation', { maker: { name: 'ASC' }, price: 'DESC' }, alone],
    ['numbers under `sort`', { price: 1, stars: -1 }, (sort) => ({ sort })],
    ['numbers under `order`', { price: 1, stars: 1 }, (order) => ({ options: { order } })],
    ['numbers in a list under `orderBy`', { price: 1, stars: -1 }, (order) => ({ orderBy: [order] })],
    ['a score under `sort`', { score: { $meta: 'textScore' }, stars: -1 }, (sort) => ({ sort })],
    ['a Map under `sort`', { price: 1, stars: -1 }, (sort) => ({ sort: new Map(Object.entries(sort)) })],
  ])('counts for %s, and an eviction ignores it', (_, fields, wrap) => {
    const service = cachedOver();
    const both = () => [service.get(wrap({ ...fields })), service.get(wrap(reversed(fields)))];
    expect([both(), both()]).toEqual([
      [1, 2],
      [1, 2],
    ]);
    expect(service.get('other')).toBe(3);
    void registry.evict(service, 'get', [wrap(fields)]);
    expect([both(), service.get('other')]).toEqual([[4, 5], 3]);
  });

  test.each<[string, object, (fields: object) => unknown]>([
    ['numbers elsewhere', { x: 1, y: -1 }, (step) => ({ step })],
    ['a direction among other fields', { by: 'price', direction: 'asc' }, alone],
    ['the parts of a query', { where: { open: true }, order: byPrice }, alone],
    ["a customer's order", { id: 1, total: 20 }, (order) => ({ order })],
    ['numbers after a `sort`', { x: 1, y: -1 }, (step) => ({ sort: 'name', step, at: new Date(0) })],
  ])("doesn't count for %s", (_, fields, wrap) => {
    const service = cachedOver();
    expect([service.get(wrap(fields)), service.get(wrap(reversed(fields)))]).toEqual([1, 1]);
  });
});

class Shop {
  stock = 'old';

  @Cached()
  search(order: object) {
    return `${this.stock} by ${Object.keys(order)[0]}`;
  }
  @Cached()
  page() {
    return [this.search(byPrice), this.search(byStars)];
  }
  @Evicts({ method: 'search', args: (order) => [order] })
  restock(_order: object) {
    this.stock = 'new';
  }
  @Batched({ via: 'firstFields' })
  async firstField(order: object) {
    return (await this.firstFields([order])).get(order);
  }
  async firstFields(orders: object[]) {
    return new Map(orders.map((order) => [order, Object.keys(order)[0]]));
  }
  @RateLimited({ limit: 1, window: '1h', key: (order) => order })
  limited(_order: object) {}
  @Locked({ key: (order) => order, wait: 0 })
  async locked(_order: object) {}
}

test("under strict, a write reaches a user's entries in each order, and what was made from them", () => {
  configure({ strict: true });
  const shop = new Shop();
  const page = () => runAs({ id: 'ann' }, () => shop.page());
  expect(page()).toEqual(['old by price', 'old by stars']);
  shop.restock(byStars);
  expect(page()).toEqual(['new by price', 'new by stars']);
});

test('a transaction and a batch keep the orders apart', async () => {
  const shop = new Shop();
  expect(inTransaction(() => shop.page())).toEqual(['old by price', 'old by stars']);
  expect(await Promise.all([shop.firstField(byPrice), shop.firstField(byStars)])).toEqual(['price', 'stars']);
});

test('a limit and a lock take them for one key', async () => {
  const shop = new Shop();
  shop.limited(byPrice);
  expect(() => shop.limited(byStars)).toThrow('is limited');
  await expect(Promise.all([shop.locked(byPrice), shop.locked(byStars)])).rejects.toThrow("didn't come free");
});
