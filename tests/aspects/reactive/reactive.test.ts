import { AsyncLocalStorage } from 'node:async_hooks';
import * as vue from '@vue/reactivity';
import {
  AccessDeniedError,
  Cached,
  configure,
  currentPrincipal,
  DeclarationError,
  explain,
  Guarded,
  isLoaded,
  Lazy,
  Logged,
  type LogRecord,
  registry,
  runAs,
  unload,
  weave,
} from 'proxyweave';
import { Computed, effect, Reactive } from 'proxyweave/reactive';

@Reactive
class Cart {
  prices: number[] = [];
  discount = 0;
  note = '';

  @Computed get total() {
    return this.prices.reduce((sum, price) => sum + price, 0) - this.discount;
  }
}

/** The values that `read` has had. */
function record<T>(read: () => T) {
  const seen: T[] = [];
  effect(() => seen.push(read()));
  return seen;
}

afterEach(() => configure({ onError: undefined, principal: undefined }));

describe('@Reactive', () => {
  test('an effect follows the fields that it read, of the object that it read', () => {
    const cart = new Cart();
    const seen = record(() => cart.discount);
    cart.discount = 5;
    cart.discount = 5;
    cart.note = 'gift';
    new Cart().discount = 7;
    expect(seen).toEqual([0, 5]);
  });

  test('arrays, plain objects, Maps and Sets are observed in depth', () => {
    @Reactive()
    class State {
      rows = [{ n: 1 }];
      byId = new Map<number, string>();
      tags = new Set<string>();
    }
    const state = new State();
    const seen = record(() => `${state.rows.map(({ n }) => n)} ${state.byId.size} ${state.tags.size}`);
    state.rows[0]!.n = 2;
    state.byId.set(1, 'a');
    state.tags.add('a');
    state.rows = [];
    state.rows.push({ n: 3 });
    expect(seen).toEqual(['1 0 0', '2 0 0', '2 1 0', '2 1 1', ' 1 1', '3 1 1']);
  });

  test('the class and its instances look as they did', () => {
    const tag = (target: object) => Reflect.defineMetadata('tag', 'kept', target);
    @Reactive
    @tag
    class Point {
      static dimensions = 2;
      @Cached static origin() {
        return new Point(0, 0);
      }
      constructor(
        public x: number,
        public y: number,
      ) {}
    }
    const point = new Point(1, 2);
    expect([Point.name, Point.length, Point.dimensions]).toEqual(['Point', 2, 2]);
    expect(Reflect.getOwnMetadata('tag', Point)).toBe('kept');
    expect(point.constructor).toBe(Point);
    expect(Reflect.ownKeys(point)).toEqual(['x', 'y']);
    expect(JSON.stringify(point)).toBe('{"x":1,"y":2}');
    expect(Point.origin()).toBe(Point.origin());
    expect(Point).toHaveStats('origin', { hits: 1 });
  });

  test('#private fields, arrow functions and symbol keys work, also from inside a collection', () => {
    const key = Symbol('key');
    @Reactive
    class Counter {
      #n = 0;
      [key] = 0;
      increment = () => (this[key] = ++this.#n);
      peek() {
        return this.#n;
      }
    }
    const counter = new Counter();
    const [inList] = vue.reactive([counter]);
    const seen = record(() => counter[key]);
    counter.increment();
    expect(inList).toBe(counter);
    expect([seen, inList!.peek()]).toEqual([[0, 1], 1]);
  });

  test('an instance of another class in a field stays itself, and a lazy one stays unbuilt', () => {
    class Money {
      #cents = 5;
      get cents() {
        return this.#cents;
      }
    }
    @Lazy
    class Report extends Money {}
    @Reactive
    class Holder {
      money = new Money();
      report = new Report();
      reports = [new Report()];
    }
    const holder = new Holder();
    expect(holder.money.cents).toBe(5);
    expect([isLoaded(holder.report), isLoaded(holder.reports[0]!)]).toEqual([false, false]);
    expect([holder.report.cents, holder.reports[0]!.cents]).toEqual([5, 5]);
  });

  test('an effect or a computed value in the constructor sees later changes', () => {
    const seen: number[] = [];
    @Reactive
    class Box {
      size = 1;
      constructor() {
        effect(() => seen.push(this.area));
        effect(() => seen.push(-1))();
        this.size = this.area + 1;
      }
      @Computed get area() {
        return this.size ** 2;
      }
    }
    new Box().size = 3;
    expect(seen).toEqual([4, 9]);
  });

  test('a constructor that throws starts no effect, and holds up no later one', () => {
    const error = new Error('no');
    const body = jest.fn();
    @Reactive
    class Broken {
      constructor() {
        effect(body);
        throw error;
      }
    }
    expect(() => new Broken()).toThrow(error);
    expect(record(() => 1)).toEqual([1]);
    expect(body).not.toHaveBeenCalled();
  });

  test('an object that freezes itself works, and one that seals itself is refused', () => {
    @Reactive
    class Fixed {
      n = 2;
      constructor(fix: (self: object) => void) {
        fix(this);
      }
      @Computed get double() {
        return this.n * 2;
      }
    }
    expect(new Fixed(Object.freeze).double).toBe(4);
    expect(() => new Fixed(Object.seal)).toThrow("@Reactive on Fixed.n: a sealed field can't be observed");
  });

  test("Vue's own watchers and computed values track it, and it tracks Vue's refs", () => {
    const rate = vue.ref(2);
    const cart = new Cart();
    const converted = vue.computed(() => cart.total * rate.value);
    const seen: number[] = [];
    vue.watch(converted, (value) => seen.push(value));
    const ours = record(() => converted.value);
    cart.prices.push(3);
    rate.value = 10;
    expect([seen, ours]).toEqual([
      [6, 30],
      [0, 6, 30],
    ]);
  });
});

describe('subclasses', () => {
  @Reactive
  class Marked extends Cart {
    #fee = 1;
    shipping = 0;
    override discount = 2;
    @Computed override get total() {
      return super.total + this.shipping + this.#fee;
    }
  }
  class Unmarked extends Cart {
    #fee = 1;
    shipping = 0;
    override discount = 2;
    @Computed override get total() {
      return super.total + this.shipping + this.#fee;
    }
  }

  test.each([Marked, Unmarked])('new, redeclared and inherited fields are observed in %p', (Subclass) => {
    const cart = new Subclass();
    const seen = record(() => cart.total);
    cart.prices.push(10);
    cart.shipping = 5;
    cart.discount = 0;
    expect(seen).toEqual([-1, 9, 14, 16]);
    expect(cart).toBeInstanceOf(Cart);
    expect(cart.constructor).toBe(Subclass);
  });

  test("Vue tracks a marked subclass's fields at once, and an unmarked one's from the next microtask", async () => {
    const seen: number[] = [];
    const [marked, unmarked] = [new Marked(), new Unmarked()];
    vue.effect(() => seen.push(marked.shipping));
    await Promise.resolve();
    vue.effect(() => seen.push(unmarked.shipping));
    marked.shipping = 1;
    unmarked.shipping = 2;
    expect(seen).toEqual([0, 0, 1, 2]);
  });

  test("a parent's effect follows a field that the subclass declares again", async () => {
    const seen: number[] = [];
    @Reactive
    class Parent {
      n = 1;
      constructor() {
        effect(() => seen.push(this.n));
      }
    }
    class Child extends Parent {
      override n = 2;
    }
    const child = new Child();
    await Promise.resolve();
    child.n = 3;
    expect(seen).toEqual([1, 2, 3]);
  });

  test('a reactive subclass observes inherited fields, and leaves its parent alone', () => {
    class Plain {
      n = 1;
    }
    @Reactive
    class Live extends Plain {}
    const [plain, live] = [new Plain(), new Live()];
    const seen = record(() => plain.n + live.n);
    plain.n = 10;
    live.n = 2;
    expect(seen).toEqual([2, 12]);
  });
});

describe('@Computed', () => {
  test('runs when it is read after a change, and counts', () => {
    const cart = new Cart();
    cart.prices.push(1);
    expect([cart.total, cart.total]).toEqual([1, 1]);
    cart.note = 'gift';
    expect(cart.total).toBe(1);
    cart.prices.push(2);
    cart.prices.push(3);
    expect([cart.total, new Cart().total]).toEqual([6, 0]);
    expect(cart).toHaveStats('total', { calls: 4, executions: 2, hits: 2, misses: 2 });
  });

  test('an effect rests while the value stays the same, and goes on after a reset', () => {
    const cart = new Cart();
    cart.prices = [1, 2];
    const seen = record(() => cart.total);
    cart.prices = [2, 1];
    registry.reset();
    cart.discount = 1;
    cart.discount = 2;
    expect(seen).toEqual([3, 2, 1]);
  });

  test('outlives the Vue scope that first read it', () => {
    const cart = new Cart();
    const scope = vue.effectScope();
    scope.run(() => cart.total);
    scope.stop();
    cart.prices.push(4);
    expect(cart.total).toBe(4);
  });

  test('never keeps a throw, or the value from before it', () => {
    let isBroken = false;
    @Reactive
    class Meter {
      n = 1;
      @Computed get reading() {
        if (this.n > 0 && isBroken) throw new RangeError('broken');
        return this.n;
      }
    }
    const meter = new Meter();
    expect(meter.reading).toBe(1);
    isBroken = true;
    meter.n = 2;
    expect(() => meter.reading).toThrow(RangeError);
    expect(() => meter.reading).toThrow(RangeError);
    isBroken = false;
    expect([meter.reading, meter.reading]).toEqual([2, 2]);
    expect(meter).toHaveStats('reading', { executions: 4, errors: 2, hits: 1 });
  });

  test('leaves the setter working', () => {
    @Reactive
    class Temperature {
      celsius = 0;
      @Computed get kelvin() {
        return this.celsius + 273;
      }
      set kelvin(value) {
        this.celsius = value - 273;
      }
    }
    const temperature = new Temperature();
    const seen = record(() => temperature.kelvin);
    temperature.kelvin = 300;
    expect(seen).toEqual([273, 300]);
  });

  test("never gives one principal another's value", async () => {
    @Reactive
    class Inbox {
      mail = [{ to: 'A' }, { to: 'B' }, { to: 'B' }];
      @Computed get mine() {
        return this.mail.filter(({ to }) => to === currentPrincipal()?.id).length;
      }
      @Computed get label() {
        return `${this.mine} new`;
      }
      @Computed get later() {
        return Promise.resolve().then(() => this.mine);
      }
    }
    const inbox = new Inbox();
    const asEach = <T>(read: () => T) => ['A', 'B', 'A'].map((id) => runAs({ id }, read));
    expect(asEach(() => inbox.label)).toEqual(['1 new', '2 new', '1 new']);
    expect(await Promise.all(asEach(() => inbox.later))).toEqual([1, 2, 1]);
    const seen = runAs({ id: 'A' }, () => record(() => inbox.label));
    runAs({ id: 'B' }, () => inbox.mail.push({ to: 'A' }));
    expect(seen).toEqual(['1 new', '2 new']);
  });
});

describe('effect', () => {
  test('stops when told to, from its own body too, and with its Vue scope', () => {
    const cart = new Cart();
    const seen: string[] = [];
    const stop = effect(() => seen.push(`a${cart.discount}`) && cart.discount === 1 && stop());
    const scope = vue.effectScope();
    scope.run(() => effect(() => seen.push(`b${cart.discount}`)));
    scope.stop();
    cart.discount = 1;
    cart.discount = 2;
    expect(seen).toEqual(['a0', 'b0', 'a1']);
  });

  test("a first run's error goes to the caller, and a later one's to onError", () => {
    const onError = jest.fn();
    configure({ onError });
    const error = new Error('render failed');
    const cart = new Cart();
    const read = () => {
      if (cart.discount === 1) throw error;
      return cart.discount;
    };
    const seen = record(read);
    cart.discount = 1;
    expect(() => effect(read)).toThrow(error);
    cart.discount = 2;
    expect(seen).toEqual([0, 2]);
    expect(onError.mock.calls).toEqual([[error, { name: 'effect' }]]);
  });

  test("an async body's rejection goes to onError, on the first run too, and the effect goes on", async () => {
    const onError = jest.fn();
    configure({ onError });
    const cart = new Cart();
    effect(async () => {
      const { discount } = cart;
      if (discount > 0) await Promise.resolve();
      throw new Error(`run ${discount}`);
    });
    cart.discount = 1;
    await new Promise(setImmediate);
    expect(onError.mock.calls).toEqual([0, 1].map((n) => [new Error(`run ${n}`), { name: 'effect' }]));
  });

  test('runs again as its creator, not as whoever made the change', () => {
    const cart = new Cart();
    const read = () => `${cart.discount} ${currentPrincipal()?.id}`;
    const [guest, anonymous] = [runAs({ id: 'guest' }, () => record(read)), record(read)];
    runAs({ id: 'admin' }, () => (cart.discount = 1));
    expect([guest[1], anonymous[1]]).toEqual(['1 guest', '1 undefined']);
  });

  test("does so too when the principal comes from the application's own context", () => {
    const request = new AsyncLocalStorage<{ id: string }>();
    configure({ principal: () => request.getStore() });
    const cart = new Cart();
    const seen = request.run({ id: 'guest' }, () => record(() => `${cart.discount} ${currentPrincipal()?.id}`));
    request.run({ id: 'admin' }, () => (cart.discount = 1));
    expect(seen).toEqual(['0 guest', '1 guest']);
  });
});

describe('with the other decorators', () => {
  test('a guard and a logger run before the computed value, however they are written', () => {
    const records: LogRecord[] = [];
    @Logged({ logger: (record) => void records.push(record) })
    @Reactive
    class Account {
      cents = 100;
      @Computed
      @Guarded({ roles: ['owner'] })
      @Logged({ logger: (record) => void records.push(record) })
      get balance() {
        return this.cents / 100;
      }
      deposit(cents: number) {
        this.cents += cents;
      }
    }
    const account = new Account();
    const read = () => runAs({ id: 1, roles: ['owner'] }, () => account.balance);
    expect([read(), read()]).toEqual([1, 1]);
    expect(() => account.balance).toThrow(AccessDeniedError);
    account.deposit(100);
    expect(read()).toBe(2);
    expect(records.map(({ cache, outcome }) => cache ?? outcome)).toEqual([
      'miss',
      'hit',
      'denied',
      'returned',
      'miss',
    ]);
    expect(explain(account, 'balance').map(({ aspect }) => aspect)).toEqual(['Logged', 'Guarded', 'Computed']);
  });

  test('the constructor and later callers share one cache', () => {
    @Reactive
    class Rates {
      first = this.rate('EUR');
      @Cached rate(currency: string) {
        return currency.length;
      }
    }
    const rates = new Rates();
    rates.rate('EUR');
    expect(rates).toHaveStats('rate', { executions: 1, hits: 1 });
  });

  @Lazy({ placeholder: (id) => ({ id }) })
  @Reactive
  class LazyAbove {
    n = 1;
    constructor(readonly id: number) {}
  }
  @Reactive
  @Lazy({ placeholder: (id) => ({ id }) })
  class LazyBelow {
    n = 1;
    constructor(readonly id: number) {}
  }

  test.each([LazyAbove, LazyBelow])('%p is both lazy and reactive', (Class) => {
    const object = new Class(7);
    expect([object.id, isLoaded(object)]).toEqual([7, false]);
    const seen = record(() => object.n);
    object.n = 2;
    expect(seen).toEqual([1, 2]);
    unload(object);
    expect(object.n).toBe(1);
  });

  test('works without decorator syntax', () => {
    class Square {
      side = 2;
      get area() {
        return this.side ** 2;
      }
    }
    const Live = Reactive(weave(Square, { area: [Computed()] })) as unknown as typeof Square;
    const square = new Live();
    const seen = record(() => square.area);
    square.side = 3;
    expect(seen).toEqual([4, 9]);
  });
});

describe('misuse', () => {
  const declare = (member: 'value' | 'run', ...decorators: unknown[]) => {
    class Sample {
      get value() {
        return 1;
      }
      run() {}
    }
    return () => weave(Sample, { [member]: decorators });
  };

  test.each([
    ['@Computed on a method', declare('run', Computed), "@Computed on Sample.run: it can't stand on a method"],
    ['@Computed beside @Cached', declare('value', Computed, Cached), 'it already has @Cached'],
    ['@Reactive on a member', declare('value', Reactive), 'Put it on a class'],
    ['@Computed on a class', () => Computed(class Sample {}), 'Put it on a getter'],
  ])('%s fails when the class is defined', (_, define, message) => {
    expect(define).toThrow(DeclarationError);
    expect(define).toThrow(message);
  });

  test('effect needs a function', () => {
    expect(() => effect(undefined as never)).toThrow('effect() needs a function to run, not undefined.');
  });
});
