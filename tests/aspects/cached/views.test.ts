import { reactive } from '@vue/reactivity';
import { Cached, configure, Evicts, isLoaded, Lazy, registry, unload } from 'proxyweave';
import { Reactive } from 'proxyweave/reactive';

class Cart {
  items = [1];

  @Cached
  count() {
    return this.items.length;
  }

  @Cached
  list() {
    return this.items;
  }

  @Cached
  label() {
    return `${this.count()} items`;
  }

  @Lazy
  get first() {
    return this.items[0];
  }

  @Evicts({ method: 'count' })
  add(item: number) {
    this.items.unshift(item);
  }
}

@Reactive
class Shop {
  carts: Cart[] = [];
}

function inOurArray(cart: Cart) {
  const shop = new Shop();
  shop.carts.push(cart);
  return shop.carts[0]!;
}

afterEach(() => configure({ follow: undefined }));

describe.each([
  ["Vue's reactive()", (cart: Cart) => reactive(cart) as Cart],
  ['a @Reactive array', inOurArray],
])('an instance, used bare and through %s', (_, viewOf) => {
  const pair = () => {
    const cart = new Cart();
    return [cart, viewOf(cart)] as const;
  };

  test('is evicted by a write through either', () => {
    const both = pair();
    for (const [at, writer] of both.entries()) {
      expect(both.map((each) => each.count())).toEqual([at + 1, at + 1]);
      writer.add(0);
    }
    expect(both.map((each) => each.count())).toEqual([3, 3]);
  });

  test('loses what was made from the entry, under follow', () => {
    configure({ follow: true });
    const [cart, view] = pair();
    view.label();
    cart.add(0);
    expect(view.label()).toBe('2 items');
  });

  test('is evicted by the registry, and no other instance is', () => {
    const [cart, view] = pair();
    const other = new Cart();
    for (const each of [cart, view, other]) each.count();
    void registry.evict(view);
    expect([cart, view, other].map((each) => registry.has(each, 'count'))).toEqual([false, false, true]);
  });

  test('is unloaded through either', () => {
    const both = pair();
    for (const unloaded of both) {
      expect(both.map((each) => each.first)).toEqual([1, 1]);
      unload(unloaded, 'first');
      expect(both.map((each) => isLoaded(each, 'first'))).toEqual([false, false]);
    }
  });

  test('keeps its results apart, since those of the view are reactive', () => {
    const [cart, view] = pair();
    expect(cart.list()).toBe(cart.items);
    expect(view.list()).toBe(view.items);
    expect(view.items).not.toBe(cart.items);
  });
});
