import { Cached, Evicts, Logged, registry, weave } from 'proxyweave';
import { cached, useSettings } from '../../context/support';

useSettings({ follow: true });

describe("a class's cache leaves alone a write", () => {
  class Cart {
    items = 0;
    count() {
      return this.items;
    }
    add(_item: string) {
      this.items++;
    }
  }

  test.each<[string, () => Cart]>([
    [
      "that the class's `@Evicts` names",
      () => {
        @Cached()
        @Evicts({ method: 'count', only: ['add'] })
        class Named extends Cart {}
        return new Named();
      },
    ],
    [
      'that overrides one',
      () => {
        const Parent = weave(class extends Cart {}, { count: [Cached()], add: [Evicts({ method: 'count' })] });
        @Cached()
        class Child extends Parent {
          override add(item: string) {
            super.add(item);
          }
        }
        return new Child();
      },
    ],
    [
      'that is woven later',
      () => {
        @Cached()
        class Plain extends Cart {}
        return new (weave(Plain, { add: [Evicts({ method: 'count' })] }))();
      },
    ],
  ])('%s', (_, make) => {
    const cart = make();
    const counts = [1, 2].map(() => (cart.add('tea'), cart.count()));
    expect(counts).toEqual([1, 2]);
  });
});

test("a class's eviction reaches the static cache that a subclass inherits, and not the reverse", async () => {
  let value = 'old';
  class Model {
    @Cached()
    static setting(_name: string) {
      return value;
    }
    @Evicts({ method: 'setting', args: () => ['theme'] })
    static save(next: string) {
      value = next;
    }
  }
  class User extends Model {}
  const read = () => [Model.setting('theme'), User.setting('theme'), User.setting('other')];
  read();
  Model.save('new');
  expect(read()).toEqual(['new', 'new', 'old']);
  value = 'newer';
  await registry.evict(User, 'setting');
  expect(read()).toEqual(['new', 'newer', 'newer']);
});

test('weaving a member that is in use evicts its entries, and what was made from them', async () => {
  let rate = 1;
  const removed: unknown[] = [];
  const rates = cached(() => rate, { onRemove: (value: unknown) => void removed.push(value) });
  const quote = cached(() => rates.get() * 10);
  quote.get();
  weave(rates.constructor as new () => typeof rates, { get: [Logged({ logger() {} })] });
  rate = 7;
  await rates.evict();
  expect([quote.get(), removed]).toEqual([70, [1]]);
});
