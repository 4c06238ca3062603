import { Cached, DeclarationError, Evicts, explain, Lazy, proxy, registry, weave } from 'proxyweave';
import { cachedOver, useSandbox } from './support';

useSandbox();

describe('scope', () => {
  test('two carts that hold 3 and 8 items report 3 and 8', () => {
    class Cart {
      #items: number;
      constructor(items: number) {
        this.#items = items;
      }
      @Cached
      count() {
        return this.#items;
      }
    }
    const carts = [Object.freeze(new Cart(3)), new Cart(8)];
    expect([...carts, ...carts].map((cart) => cart.count())).toEqual([3, 8, 3, 8]);
    expect(Reflect.ownKeys(carts[1]!)).toEqual([]);
    expect(Cart).toHaveStats('count', { calls: 4, hits: 2 });
    expect(registry.stats(Cart, 'count').size).toBeUndefined();
  });

  class Table {
    @Cached({ scope: 'class' })
    async byId(id: number) {
      return `${this.constructor.name} ${id}`;
    }
  }
  class Users extends Table {}
  class Orders extends Table {}

  test("'class' shares values and loads within each concrete class", async () => {
    const rows = await Promise.all([new Users(), new Orders(), new Users()].map((table) => table.byId(7)));
    expect([...rows, await new Orders().byId(7)]).toEqual(['Users 7', 'Orders 7', 'Users 7', 'Orders 7']);
    expect(Users).toHaveStats('byId', { executions: 1, joined: 1, size: 1 });
    expect(Table).toHaveStats('byId', { executions: 2, size: 2 });
  });

  test("an eviction from a 'class' cache reaches that class and its subclasses", async () => {
    for (const id of [1, 2, 3]) await Promise.all([new Users().byId(id), new Orders().byId(id)]);
    const sizes = () => [Users, Orders].map((kind) => registry.stats(kind, 'byId').size);
    await registry.evict(new Users(), 'byId', [1]);
    expect(sizes()).toEqual([2, 3]);
    await registry.evict(Table, 'byId', [2]);
    expect(sizes()).toEqual([1, 2]);
    await registry.evict(Orders);
    expect(sizes()).toEqual([1, 0]);
    expect(Table).toHaveStats('byId', { evictions: 5 });
  });
});

describe('members', () => {
  test('a getter', () => {
    let runs = 0;
    class Report {
      @Cached({ ttl: 100 })
      get total() {
        return ++runs;
      }
    }
    const report = new Report();
    expect([report.total, report.total]).toEqual([1, 1]);
    jest.advanceTimersByTime(100);
    expect(report.total).toBe(2);
    void registry.evict(report, 'total', []);
    expect([report.total, report.total]).toEqual([3, 3]);
  });

  test('a static method and getter have a cache for each class', () => {
    let runs = 0;
    class Model {
      @Cached()
      static describe(prefix: string) {
        return `${prefix} ${this.name} ${++runs}`;
      }
      @Cached({ scope: 'class' })
      static get table() {
        return this.name.toLowerCase();
      }
    }
    class User extends Model {}
    const both = () => [Model.describe('a'), User.describe('a')];
    expect([both(), both()]).toEqual(Array(2).fill(['a Model 1', 'a User 2']));
    expect([Model.table, User.table, User.table]).toEqual(['model', 'user', 'user']);
    expect(User).toHaveStats('table', { hits: 1, size: 1 });
    void registry.evict(User, 'describe', ['a']);
    expect(both()).toEqual(['a Model 1', 'a User 3']);
  });

  test('a symbol-named method', () => {
    const find = Symbol('find');
    class Service {
      @Cached()
      [find]() {
        return {};
      }
    }
    const service = new Service();
    const first = service[find]();
    expect(service[find]()).toBe(first);
    void registry.evict(service, find);
    expect(service[find]()).not.toBe(first);
  });

  test('a method that was taken off its object', () => {
    const { get } = cachedOver({ tags: 'loose' });
    expect([get('a'), get('a')]).toEqual([1, 1]);
    void registry.evictTags('loose');
    expect(get('a')).toBe(2);
  });

  test('an override and the method that it calls each have a cache, and an eviction reaches both', async () => {
    let runs = 0;
    class Base {
      @Cached()
      async find(id: number) {
        return `${id}.${++runs}`;
      }
    }
    class Child extends Base {
      @Cached()
      override async find(id: number) {
        return `child ${await super.find(id)}`;
      }
    }
    const child = new Child();
    expect([await child.find(7), await child.find(7)]).toEqual(['child 7.1', 'child 7.1']);
    await registry.evict(child, 'find', [7]);
    expect(await child.find(7)).toBe('child 7.2');
    await registry.evict(Base, 'find');
    expect(await child.find(7)).toBe('child 7.3');
  });

  test('`name` is the name in the registry, and joins no caches', () => {
    const [first, second] = ['a', 'b'].map((result) => cachedOver({ name: 'rates' }, () => result));
    expect([first!.get(), second!.get()]).toEqual(['a', 'b']);
    expect(registry.all().filter(({ name }) => name === 'rates')).toHaveLength(2);
  });
});

describe('on a class', () => {
  let runs = 0;
  const isCached = (read: () => unknown) => read() === read();
  class Base {
    inherited() {
      return ++runs;
    }
  }

  test('covers own and inherited methods, each with its own cache, and leaves the parent alone', () => {
    @Cached({ except: 'write' })
    class Service extends Base {
      read() {
        return ++runs;
      }
      write() {
        return ++runs;
      }
      get now() {
        return ++runs;
      }
    }
    const service = new Service();
    const base = new Base();
    expect([() => service.read(), () => service.inherited()].map(isCached)).toEqual([true, true]);
    expect([() => service.write(), () => service.now, () => base.inherited()].filter(isCached)).toEqual([]);
    expect(service.read()).not.toBe(service.inherited());
  });

  test("a member's own declaration replaces the class's", () => {
    @Cached({ ttl: 100, only: ['brief', 'lasting'] })
    class Service extends Base {
      brief() {
        return ++runs;
      }
      @Cached({ max: 5 })
      lasting() {
        return ++runs;
      }
    }
    const service = new Service();
    const [brief, lasting] = [service.brief(), service.lasting()];
    jest.advanceTimersByTime(100);
    expect([service.brief() === brief, service.lasting() === lasting]).toEqual([false, true]);
    expect(isCached(() => service.inherited())).toBe(false);
    expect(explain(service, 'lasting')).toEqual([{ aspect: 'Cached', options: { max: 5 } }]);
  });

  test("a lazy class's stand-in", () => {
    @Lazy()
    class Service {
      @Cached()
      read() {
        return ++runs;
      }
      @Evicts({ method: 'read' })
      write() {}
    }
    const service = new Service();
    const results = [service.read(), service.read()];
    service.write();
    results.push(service.read());
    void registry.evict(service, 'read');
    expect(new Set([...results, service.read()]).size).toBe(3);
  });
});

describe('without decorator syntax', () => {
  const rates = () =>
    class Rates {
      #rates = new Map([['EUR', 1]]);
      get(currency: string) {
        return this.#rates.get(currency);
      }
      set(currency: string, rate: number) {
        this.#rates.set(currency, rate);
      }
    };
  const members = () => ({
    get: [Cached({ tags: 'rates' })],
    set: [Evicts({ method: 'get', args: (currency: string) => [currency] })],
  });

  test('weave()', () => {
    const service = new (weave(rates(), members()))();
    expect([service.get('EUR'), service.get('EUR')]).toEqual([1, 1]);
    service.set('EUR', 2);
    expect(service.get('EUR')).toBe(2);
    expect(service).toHaveStats('get', { hits: 1, executions: 2, evictions: 1 });
  });

  test('proxy() caches for the stand-in alone', () => {
    const original = new (rates())();
    const service = proxy(original, members());
    service.get('EUR');
    original.set('EUR', 2);
    expect([service.get('EUR'), original.get('EUR')]).toEqual([1, 2]);
    service.set('EUR', 3);
    expect(service.get('EUR')).toBe(3);
    original.set('EUR', 4);
    void registry.evictTags('rates');
    expect(service.get('EUR')).toBe(4);
    void registry.evict(service);
    expect(service).toHaveStats('get', { hits: 1, executions: 3, evictions: 3, size: 0 });
  });

  test("two stand-ins share nothing, even with scope: 'class'", () => {
    const [a, b] = ['a', 'b'].map((name) => proxy({ get: () => name }, { get: [Cached({ scope: 'class' })] }));
    expect([a!.get(), b!.get(), a!.get()]).toEqual(['a', 'b', 'a']);
    expect(a).toHaveStats('get', { hits: 1, size: 1 });
  });
});

describe('misuse fails when the class is defined', () => {
  function expectRefusal(define: () => unknown, message: RegExp) {
    expect(define).toThrow(DeclarationError);
    expect(define).toThrow(message);
  }

  test.each<[object, RegExp]>([
    [{ tll: 5 }, /no option .tll.\. Use one of: ttl/],
    [{ ttl: '5 minutes' }, /`ttl` is .5 minutes.\. Make it milliseconds/],
    [{ ttl: '500' }, /`ttl`/],
    [{ ttl: -1 }, /`ttl`/],
    [{ ttl: NaN }, /`ttl`/],
    [{ ttl: null }, /`ttl`/],
    [{ max: 0 }, /`max` is 0\. Make it a whole number/],
    [{ max: 1.5 }, /`max`/],
    [{ key: 'id' }, /`key`.*a function/],
    [{ scope: 'global' }, /`scope`.*instance.*class/],
    [{ per: 'user' }, /`per`.*principal.*everyone/],
    [{ when: true }, /`when`/],
    [{ tags: [1] }, /`tags`.*list of strings/],
    [{ copy: 'deep' }, /`copy`/],
    [{ name: '' }, /`name`/],
    [{ name: () => 'rates' }, /only with `store`/],
    [{ serializer: JSON }, /`serializer` is for a cache with a `store`/],
    [{ staleIfError: '1m' }, /without `ttl`/],
    [{ staleWhileRevalidate: '1m' }, /without `ttl`/],
    [{ ttl: 5, staleIfError: 'long' }, /`staleIfError`/],
    [{ only: 'get' }, /`only` and `except` choose among the members of a class/],
    ...['key', 'ttl', 'when', 'tags', 'copy'].map((name): [object, RegExp] => [
      { [name]: async () => 1 },
      new RegExp(`\`${name}\` is an async function`),
    ]),
  ])('%p', (options, message) => {
    expectRefusal(() => cachedOver(options), message);
    expectRefusal(() => cachedOver(options), /^@Cached on Service\.get: /);
  });

  test('a generator', () => {
    expectRefusal(() => {
      class Service {
        @Cached()
        *rows() {}
      }
      return Service;
    }, /rows: a generator can be read only once\. Return a list/);
  });

  test('an async generator under a decorated class', () => {
    expectRefusal(() => {
      @Cached()
      class Service {
        async *rows() {}
      }
      return Service;
    }, /rows: a generator .*`except`/);
  });

  test('an arrow-function property', () => {
    expectRefusal(() => {
      class Service {
        @Cached()
        find = () => 1;
      }
      return Service;
    }, /find: a field .* Make it a method/);
  });

  test('a setter', () => {
    expectRefusal(() => {
      class Service {
        @Cached()
        set rate(_rate: number) {}
      }
      return Service;
    }, /rate: it can't stand on a setter/);
  });

  test.each([Cached, Lazy])('a second cache on one member', (Other) => {
    class Service {
      find() {}
    }
    expectRefusal(() => weave(Service, { find: [Cached(), (Other as typeof Lazy)()] }), /Keep one of the two/);
  });

  test('an `only` that names nothing', () => {
    expectRefusal(() => {
      @Cached({ only: 'fnid' })
      class Service {
        find() {}
      }
      return Service;
    }, /`only` names .fnid.*Name one of: find/);
  });
});

test('on a class, it leaves out a method that evicts', () => {
  @Cached
  class Notes {
    writes = 0;
    count() {
      return this.writes;
    }
    @Evicts({ method: 'count' })
    add(_text: string) {
      this.writes++;
    }
  }
  const notes = new Notes();
  notes.count();
  notes.add('tea');
  notes.add('tea');
  expect(notes.count()).toBe(2);
  expect(explain(Notes, 'count')).toHaveLength(1);
});
