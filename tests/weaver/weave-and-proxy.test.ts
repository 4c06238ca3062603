import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { Cached, explain, Guarded, Lazy, Logged, proxy, registry, runAs, weave } from 'proxyweave';
import { admin, forbidden, guest, recorder, unauthenticated, untyped } from './scenery';

function define() {
  return class Provider {
    #reads = 0;
    region = 'eu';
    static version() {
      return 1;
    }
    get reads() {
      return this.#reads;
    }
    set reads(value) {
      this.#reads = value;
    }
    read(key: string) {
      return `${key} ${++this.#reads}`;
    }
    readTwice(key: string) {
      return [this.read(key), this.read(key)];
    }
    async fetch() {}
    self() {
      return this;
    }
  };
}

describe('weave', () => {
  test('declares on methods, accessors and statics, for existing instances too', () => {
    const Provider = define();
    const provider = new Provider();
    expect(weave(Provider, { read: [Cached()], reads: [Guarded], version: [Guarded()] })).toBe(Provider);
    expect(provider.readTwice('a')).toEqual(['a 1', 'a 1']);
    expect(() => (provider.reads = 0)).toThrow(unauthenticated);
    expect(() => Provider.version()).toThrow(unauthenticated);
  });

  test('declares on an inherited member without touching the parent', async () => {
    const Provider = define();
    const Child = weave(class extends Provider {}, { fetch: [Guarded(), Cached()] });
    await expect(new Child().fetch()).rejects.toEqual(unauthenticated);
    await expect(new Provider().fetch()).resolves.toBeUndefined();
    expect(explain(Child, 'fetch')).toHaveLength(2);
  });

  test('takes a constructor function', () => {
    const Legacy = untyped(function Legacy() {});
    Legacy.prototype.find = jest.fn(() => 1);
    const legacy = new (weave(Legacy, { find: [Cached()] }))();
    expect([legacy.find(), legacy.find()]).toEqual([1, 1]);
    expect(legacy).toHaveStats('find', { executions: 1 });
  });

  test.each([
    [define(), { raed: [Cached()] }, "Provider.raed isn't a method"],
    [define(), { region: [Cached()] }, "a field can't be woven"],
    [define(), { read: Cached() }, 'a list of decorators'],
    [define(), { read: [undefined] }, 'a list of decorators'],
    [define(), undefined, 'needs members'],
    [{}, {}, 'use proxy()'],
  ])('refuses bad input (%#)', (target, members, problem) => {
    expect(() => weave(untyped(target), untyped(members))).toThrow(problem);
  });
});

describe('proxy', () => {
  test('weaves the named members and leaves the original untouched', () => {
    const Provider = define();
    const original = new Provider();
    const before = Object.getOwnPropertyDescriptors(Provider.prototype);
    const cached = proxy(original, { read: [Cached()] });
    expect([cached.read('a'), cached.read('a'), original.read('a')]).toEqual(['a 1', 'a 1', 'a 2']);
    expect(cached).toHaveStats('read', { calls: 2, hits: 1, size: 1 });
    expect(() => registry.stats(original, 'read')).toThrow("isn't decorated");
    expect(Reflect.ownKeys(original)).toEqual(['region']);
    expect(Object.getOwnPropertyDescriptors(Provider.prototype)).toEqual(before);
  });

  test('passes for the original', () => {
    const Provider = define();
    const original = new Provider();
    const cached = proxy(original, { read: [Cached()] });
    cached.region = 'us';
    cached.reads = 5;
    expect([original.region, original.reads, cached.reads]).toEqual(['us', 5, 5]);
    expect([cached instanceof Provider, cached.read.name, cached.read.length]).toEqual([true, 'read', 1]);
    expect([JSON.stringify(cached), inspect(cached)]).toEqual([JSON.stringify(original), inspect(original)]);
  });

  test('keeps two stand-ins of one object apart, and can be evicted', async () => {
    const original = new (define())();
    const [a, b] = [proxy(original, { read: [Cached()] }), proxy(original, { read: [Cached()] })];
    expect([a.read('k'), b.read('k')]).toEqual(['k 1', 'k 2']);
    await registry.evict(a, 'read', ['k']);
    expect([a.read('k'), b.read('k')]).toEqual(['k 3', 'k 2']);
  });

  test("doesn't see the original's calls to itself", () => {
    expect(proxy(new (define())(), { read: [Cached()] }).readTwice('a')).toEqual(['a 1', 'a 2']);
    const literal = {
      read: () => 'read',
      indirect() {
        return this.read();
      },
    };
    expect(proxy(literal, { read: [Guarded()], indirect: [Cached()] }).indirect()).toBe('read');
  });

  test("doesn't hand out the original from a fluent method", () => {
    const original = new (define())();
    expect(() =>
      proxy(original, { read: [Guarded()] })
        .self()
        .read('a'),
    ).toThrow(unauthenticated);
    expect(() =>
      proxy(original, { read: [Guarded()], self: [Cached()] })
        .self()
        .read('a'),
    ).toThrow(unauthenticated);
  });

  test('weaves accessors and async methods', async () => {
    const guarded = proxy(new (define())(), { reads: [Guarded()], fetch: [Guarded()] });
    expect(() => guarded.reads).toThrow(unauthenticated);
    expect(() => (guarded.reads = 1)).toThrow(unauthenticated);
    expect(runAs(admin, () => ((guarded.reads = 4), guarded.reads))).toBe(4);
    await expect(guarded.fetch()).rejects.toEqual(unauthenticated);
    const once = proxy(new (define())(), { reads: [Lazy()] });
    expect([once.reads, once.read('a'), once.reads]).toEqual([0, 'a 1', 0]);
  });

  test("never caches past the original's own guard", () => {
    class Vault {
      @Guarded({ roles: ['admin'] }) open() {}
    }
    const cached = proxy(new Vault(), { open: [Cached()] });
    runAs(admin, () => cached.open());
    expect(() => runAs(guest, () => cached.open())).toThrow(forbidden);
  });

  test('takes frozen objects, built-ins, arrays, functions and other proxies', () => {
    const { records, logger } = recorder();
    const log = [Logged({ logger })];
    const { twice } = proxy(Object.freeze({ twice: (n: number) => n * 2 }), { twice: log });
    expect(twice(2)).toBe(4);
    const map = proxy(new Map([[1, 'a']]), { get: log });
    expect([map.get(1), map.size, [...map.keys()]]).toEqual(['a', 1, [1]]);
    expect(
      proxy(new EventEmitter(), { emit: log })
        .on('x', () => {})
        .emit('x'),
    ).toBe(true);
    const list = proxy([1], { push: log });
    expect([list.push(2), Array.isArray(list), JSON.stringify(list), Object.keys(list)]).toEqual([
      2,
      true,
      '[1,2]',
      ['0', '1'],
    ]);
    const client = proxy(
      Object.assign((n: number) => n + 1, { get: () => 'got' }),
      { get: log },
    );
    expect([client(1), client.get()]).toEqual([2, 'got']);
    const dynamic = new Proxy<Record<string, () => unknown>>({}, { get: (_, key) => () => key });
    expect(proxy(dynamic, { ping: log }).ping!()).toBe('ping');
    expect(proxy(map, { get: log }).get(1)).toBe('a');
    expect(records).toHaveLength(8);
  });

  test('can be spied on without touching the original', () => {
    const original = new (define())();
    const cached = proxy(original, { read: [Cached()] });
    const spy = jest.spyOn(cached, 'read').mockReturnValue('fake');
    expect([cached.read('a'), original.read('a')]).toEqual(['fake', 'a 1']);
    spy.mockRestore();
    expect([cached.read('a'), cached.read('a')]).toEqual(['a 2', 'a 2']);
  });

  test.each([
    [new (define())(), { raed: [Cached()] }, "Provider.raed isn't a method"],
    [new (define())(), { region: [Cached()] }, "Provider.region isn't a method"],
    [null, {}, 'needs an object'],
  ])('refuses bad input (%#)', (target, members, problem) => {
    expect(() => proxy(untyped(target), untyped(members))).toThrow(problem);
  });
});

test('a proxy refuses with a rejection where the member behind it is known to be async', async () => {
  class Files {
    @Cached({ async: true })
    read() {
      return Promise.resolve('text');
    }
  }
  const direct = proxy(new Files(), { read: [Guarded()] });
  const twice = proxy(proxy(new Files(), { read: [Cached()] }), { read: [Guarded()] });
  for (const files of [direct, twice]) await expect(files.read()).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
});
