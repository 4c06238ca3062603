import { Cached, Guarded, proxy, registry } from 'proxyweave';
import { thrownBy, untyped } from '../weaver/scenery';

function defineStock() {
  class Stock {
    loads = 0;
    @Cached()
    count(_id: number) {
      return ++this.loads;
    }
    @Cached({ scope: 'class', name: 'warehouses' })
    places() {
      return ++this.loads;
    }
    @Guarded()
    order() {}
  }
  return Stock;
}

test('a name covers every instance of every member that has it', async () => {
  const [First, Second] = [defineStock(), defineStock()];
  const all = [new First(), new First(), new Second(), new (class extends Second {})()];
  const count = () => all.map((stock) => stock.count(1));
  count();
  all[0]!.count(1);
  expect(registry.stats('Stock.count')).toMatchObject({ calls: 5, hits: 1, misses: 4, hitRate: 0.2 });
  await registry.evict('Stock.count');
  expect(count()).toEqual([2, 2, 2, 2]);
});

test("a name gives what registry.all() prints, and reaches a class's shared cache", async () => {
  const stock = new (defineStock())();
  stock.places();
  const { name, ...stats } = registry.all().findLast((each) => each.name === 'warehouses')!;
  expect(registry.stats(name)).toEqual(stats);
  await registry.evict(name);
  expect(stock.places()).toBe(2);
});

test("a name reaches a static member in every subclass, and a proxy's member", async () => {
  let loads = 0;
  class Rates {
    @Cached()
    static latest() {
      return ++loads;
    }
  }
  class Euro extends Rates {}
  const client = proxy({ get: () => ++loads }, { get: [Cached({ name: 'client', scope: 'class' })] });
  const read = () => [Rates.latest(), Euro.latest(), client.get()];
  read();
  await Promise.all([registry.evict('Rates.latest'), registry.evict('client')]);
  expect(read()).toEqual([4, 5, 6]);
});

test.each(['stats', 'evict'] as const)('%s refuses an unknown name, and offers the near ones', (method) => {
  const stock = new (defineStock())();
  const { code, message } = thrownBy(() => registry[method]('stock.cuont'));
  expect([code, stock.loads]).toEqual(['INVALID_ARGUMENT', 0]);
  expect(message).toContain('Try: Stock.count, ');
  expect(thrownBy(() => untyped(registry)[method]('Stock.count', 'count')).code).toBe('INVALID_ARGUMENT');
});

test("evict refuses a name that has no cache, and arguments, which it couldn't honour", () => {
  new (defineStock())();
  expect(thrownBy(() => registry.evict('Stock.order')).code).toBe('NOT_WOVEN');
  expect(thrownBy(() => untyped(registry).evict('Stock.count', [1])).code).toBe('INVALID_ARGUMENT');
});
