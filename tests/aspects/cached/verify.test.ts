import type * as Package from 'proxyweave';
import type * as Resilience from 'proxyweave/resilience';
import {
  advance,
  ann,
  bob,
  finish,
  openSocket,
  type Options,
  outcome,
  range,
  settle,
  sleep,
  type Socket,
} from '../../context/support';

// The suite's own setup fails a test on any mismatch, so these are provoked in a copy that it doesn't watch.
let copy!: typeof Package & typeof Resilience;
jest.isolateModules(() => {
  copy = { ...jest.requireActual('proxyweave'), ...jest.requireActual('proxyweave/resilience') };
});
const { Cached, CircuitBreaker, configure, currentPrincipal, Evicts, Guarded, inTransaction } = copy;
const { Lazy, Locked, Logged, RateLimited, registry, runAs, weave } = copy;

let errors: (Error & { code?: string })[] = [];
const codes = async () => (await settle(), errors.splice(0).map(({ code }) => code));

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each test has arguments, results and decorators of its own
function cached<Result>(body: (...args: any[]) => Result, options: Options = {}, ...others: any[]) {
  class Service {
    runs = 0;
    get(...args: unknown[]) {
      this.runs++;
      return body(...args);
    }
    get stats() {
      return registry.stats(this as Service, 'get');
    }
  }
  return new (weave(Service, { get: [Cached(options as object), ...others] }))();
}

describe.each([
  ['alone', {}],
  ['with follow', { follow: true }],
  ['with strict', { strict: true }],
])('verify %s', (_, settings) => {
  beforeEach(() => {
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick'] });
    errors = [];
    configure({ follow: undefined, strict: undefined, ...settings, verify: true });
    configure({ onError: (error) => errors.push(error as Error) });
  });
  afterEach(async () => {
    jest.useRealTimers();
    jest.restoreAllMocks();
    expect(await codes()).toEqual([]);
  });

  test.each(['sync', 'async'])('reports a field that changed under a %s member, with no value', async (kind) => {
    let price = 'cheap';
    const make = () => ({ items: [{ name: 'tea' }, { price }] });
    const service = cached(() => (kind === 'sync' ? make() : Promise.resolve(make())));
    const first = await service.get('hush');
    await service.get('hush');
    expect(await codes()).toEqual([]);
    price = 'dear';
    expect(await service.get('hush')).toBe(first);
    await settle();
    expect(errors[0]!.message).toMatch(/Service\.get.*items\[1\]\.price/);
    expect(JSON.stringify([errors[0], errors[0]!.message])).not.toMatch(/cheap|dear|hush/);
    expect([await codes(), service.stats]).toMatchObject([['CACHE_MISMATCH'], { verified: 2, mismatches: 1 }]);
  });

  class Money {
    constructor(readonly cents: number) {}
  }
  const cyclic = (n: number) => {
    const node = { n, self: {} };
    return (node.self = node);
  };
  test.each<[string, (n: number) => unknown]>([
    ['a number', (n) => n],
    ['NaN', (n) => (n === 1 ? NaN : 0)],
    ['a type', (n) => (n === 1 ? 1 : '1')],
    ['null', (n) => (n === 1 ? null : undefined)],
    ['a length', (n) => range(n)],
    ['a missing field', (n) => (n === 1 ? {} : { more: true })],
    ['a Date', (n) => ({ at: new Date(n) })],
    ['a Map', (n) => new Map([['a', { n }]])],
    ['a Set', (n) => new Set([n])],
    ['bytes', (n) => Buffer.from([n])],
    ['a URL', (n) => new URL(`https://example.com/${n}`)],
    ['an instance', (n) => new Money(n)],
    ['a cycle', cyclic],
    ['beside a function and a promise', (n) => ({ n, format: () => '', late: Promise.resolve() })],
  ])('compares %s by content', async (_, make) => {
    let n = 1;
    const service = cached(async () => make(n));
    await service.get();
    await service.get();
    expect(await codes()).toEqual([]);
    n = 2;
    await service.get();
    expect(await codes()).toEqual(['CACHE_MISMATCH']);
  });

  test("runs as the hit's principal, beside the call, and so finds a leak", async () => {
    const service = cached(async () => (await sleep(10), currentPrincipal()?.id), { per: 'everyone' });
    await finish(runAs(ann, () => service.get()));
    await finish(runAs(ann, () => service.get()));
    expect([await runAs(bob, () => service.get()), await codes()]).toEqual(['ann', []]);
    await advance(10);
    expect(await codes()).toEqual(['CACHE_MISMATCH']);
  });

  test('runs on the instance that was called, and so finds a leak through a field', async () => {
    class Request {
      constructor(readonly user: string) {}
      @Cached({ scope: 'class' })
      me() {
        return this.user;
      }
    }
    expect([new Request('ann').me(), new Request('bob').me(), await codes()]).toEqual([
      'ann',
      'ann',
      ['CACHE_MISMATCH'],
    ]);
  });

  test.each([0, 0.25, 1, false])('takes the share %p of hits', (verify) => {
    configure({ verify });
    let draws = 0;
    jest.spyOn(Math, 'random').mockImplementation(() => (draws++ % 100) / 100);
    const service = cached(() => 1);
    for (let call = 0; call <= 100; call++) service.get();
    expect(service.runs).toBe(1 + 100 * Number(verify));
  });

  test.each([-0.1, 1.5, NaN, '1'])('refuses the share %p', (verify) => {
    expect(() => configure({ verify: verify as number })).toThrow('`verify`');
  });

  test('leaves misses, joiners and stale hits alone', async () => {
    const service = cached(async () => Date.now(), { ttl: 10, staleWhileRevalidate: '1h' });
    await Promise.all([service.get(), service.get()]);
    await advance(20);
    await finish(service.get());
    expect([service.runs, service.stats.verified]).toEqual([2, 0]);
  });

  describe('reports nothing', () => {
    test.each(['key', 'tag', 'class'])('if an eviction by %s came between', async (by) => {
      let value = 1;
      const service = cached(async () => (await sleep(10), value), { tags: 'value' });
      await finish(service.get());
      await service.get();
      value = 2;
      if (by === 'tag') await registry.evictTags('value');
      else await registry.evict(by === 'key' ? service : (service.constructor as never), 'get', []);
      await finish(service.get());
      expect(service.stats).toMatchObject({ mismatches: 0 });
    });

    test('while a write that will evict is under way, begun before or after the hit', async () => {
      class Counter {
        value = 1;
        @Cached
        async read() {
          await sleep(2);
          return this.value;
        }
        @Evicts({ method: 'read' })
        async add() {
          this.value++;
          await this.read();
          await sleep(10);
        }
      }
      const counter = new Counter();
      await finish(counter.read());
      await finish(Promise.all([counter.read(), counter.add(), counter.read()]));
      expect(registry.stats(counter, 'read')).toMatchObject({ mismatches: 0 });
    });

    test('for a hit inside a transaction, or while one that has evicted is open', async () => {
      let value = 1;
      const [service, other] = [cached(async () => value), cached(async () => value)];
      await other.get();
      const transaction = inTransaction(async () => {
        await registry.evict(service);
        await sleep(5);
        value = 2;
        await other.get();
        await sleep(10);
      });
      await service.get();
      await advance(7);
      await service.get();
      await finish(transaction);
      expect([service.stats.mismatches, other.stats.mismatches]).toEqual([0, 0]);
    });

    test('if the caller changes an argument after the hit', async () => {
      const service = cached(async (query) => (await sleep(1), query.id));
      const query = { id: 1 };
      await finish(service.get(query));
      await service.get(query);
      query.id = 2;
      await advance(1);
      expect(service.stats.mismatches).toBe(0);
    });

    test('if the caller changes its own copy', async () => {
      const service = cached(async () => ({ tags: ['x'] }), { copy: true });
      for (let call = 0; call < 3; call++) (await service.get()).tags.push('y');
      await settle();
      expect(service.stats).toMatchObject({ verified: 2, mismatches: 0 });
    });

    test('if the source is down', async () => {
      let isDown = false;
      const service = cached(async () => (isDown ? Promise.reject(new Error('down')) : 1));
      await service.get();
      isDown = true;
      expect([await service.get(), await codes(), service.stats]).toMatchObject([1, [], { errors: 0, mismatches: 0 }]);
    });
  });

  test('moves no other counter, here or in what the body calls', async () => {
    const run = async (verify: boolean) => {
      configure({ verify });
      const inner = cached(async (id) => id, { verify: false }, Guarded());
      const unkept = cached(async () => 1, { when: () => false });
      const outer = cached(async () => [await inner.get(1), await unkept.get()]);
      for (let call = 0; call < 3; call++) await finish(runAs(ann, () => outer.get()));
      return [outer.stats, inner.stats, unkept.stats];
    };
    const [plain, verified] = [await run(false), await run(true)];
    expect(plain.flatMap(Object.keys)).not.toContain('verified');
    expect(verified).toMatchObject(plain);
    expect(verified[0]).toEqual({ ...plain[0], verified: 2, mismatches: 0 });
  });

  test('uses no quota, of its own member or of one that the body calls', async () => {
    class Api {
      @RateLimited({ limit: 2, window: '1h' })
      async send() {
        return 'sent';
      }
    }
    const api = new Api();
    const service = cached(() => api.send());
    for (let call = 0; call < 5; call++) await finish(service.get());
    expect([service.stats.verified, await outcome(api.send()), await outcome(api.send())]).toEqual([
      4,
      'sent',
      'RATE_LIMITED',
    ]);
  });

  test('opens no breaker', async () => {
    let isDown = false;
    const body = async () => (isDown ? Promise.reject(new Error('down')) : 'up');
    const service = cached(body, {}, CircuitBreaker({ failures: 2 }));
    await service.get(1);
    isDown = true;
    for (let call = 0; call < 5; call++) await finish(service.get(1));
    isDown = false;
    expect([service.runs, await outcome(service.get(2))]).toEqual([6, 'up']);
  });

  test("waits for a lock that the hit's caller holds", async () => {
    const service = cached(async () => 1, {}, Locked({ name: 'one' }));
    class Holder {
      @Locked({ name: 'one' })
      async read() {
        return service.get();
      }
    }
    await service.get();
    expect([await finish(new Holder().read()), service.stats.verified]).toEqual([1, 1]);
  });

  test("adds no line to the member's log", async () => {
    const logger = jest.fn();
    const service = cached(async () => 1, {}, Logged({ logger }));
    await service.get();
    const perCall = logger.mock.calls.length;
    await finish(service.get());
    expect([service.runs, logger.mock.calls.length]).toEqual([2, 2 * perCall]);
  });

  test("doesn't verify the hits inside it, nor store what it loads", async () => {
    let id = 1;
    const inner = cached(async (_id) => 1);
    const outer = cached(async () => [await inner.get(1), await inner.get(id)]);
    await outer.get();
    await settle();
    const before = inner.runs;
    id = 2;
    await finish(outer.get());
    expect([outer.runs, inner.runs - before, inner.stats.size]).toEqual([2, 1, 1]);
  });

  test("doesn't make the load around the hit personal", async () => {
    let looks = false;
    const inner = cached(() => void (looks && currentPrincipal()));
    const outer = cached(() => inner.get());
    runAs(ann, () => inner.get());
    looks = true;
    for (const user of [ann, bob]) runAs(user, () => outer.get());
    expect(outer.stats.misses).toBe('strict' in settings ? 2 : 1);
  });

  test.each(['itself', 'in an inner load', 'in an inner load that it hit'])(
    'spares an entry whose load evicted, %s',
    async (how) => {
      const evict = async () => (await null, registry.evictTags('orders'));
      const inner = cached(evict);
      const service = cached(() => (how === 'itself' ? evict() : inner.get()));
      if (how.endsWith('hit')) await inner.get();
      await service.get();
      await finish(service.get());
      expect(service.runs).toBe(1);
    },
  );

  test('spares a cache with `verify: false`', async () => {
    const charge = cached(async () => Math.random(), { verify: false });
    await charge.get();
    await finish(charge.get());
    expect(charge.runs).toBe(1);
  });

  test("never runs the body of a cache with `verify: false` for an outer cache's sake", async () => {
    const charge = cached(async () => 'charged', { verify: false, ttl: 10 });
    const receipt = cached(() => charge.get());
    await receipt.get();
    await advance(20);
    await finish(receipt.get());
    expect(charge.runs).toBe(1);
  });

  test('handles the failure of a promise in the result of its run', async () => {
    const handled: jest.SpyInstance[] = [];
    const service = cached(async () => {
      const avatar = handled.length === 0 ? Promise.resolve('a.png') : Promise.reject(new Error('down'));
      handled.push(jest.spyOn(avatar, 'then'));
      return { avatar };
    });
    await service.get();
    await finish(service.get());
    expect(handled.map((then) => then.mock.calls.length > 0)).toEqual([true, true]);
    expect(service.stats).toMatchObject({ verified: 1, mismatches: 0 });
  });

  test('loads a lazy value as any call would, since that is kept', async () => {
    const token = cached(async () => 'token', { verify: false, ttl: 10 });
    class Api {
      @Lazy
      async client() {
        return token.get().catch(() => 'guest');
      }
      @Cached({ scope: 'class' })
      async countries() {
        await this.client();
        return ['us'];
      }
    }
    await new Api().countries();
    await advance(20);
    const api = new Api();
    await finish(api.countries());
    expect([await api.client(), registry.stats(Api, 'countries').verified]).toEqual(['token', 1]);
  });

  test('has no hold on a socket that was opened in a run, once that has ended', async () => {
    const exempt = cached(async () => 'loaded', { verify: false });
    const sockets: Socket[] = [];
    const service = cached(async () => void sockets.push(openSocket()));
    await service.get();
    await finish(service.get());
    expect(await sockets[1]!(() => inTransaction(() => exempt.get()))).toBe('loaded');
  });

  test('fails no real write or locked call that a queue starts in its context', async () => {
    class Orders {
      @Evicts({ tags: 'orders' })
      @Locked({ wait: '1s' })
      async save() {
        return 'saved';
      }
    }
    const queue: (() => void)[] = [];
    const service = cached(async () => (await sleep(5), void queue.shift()?.()));
    await finish(service.get());
    await service.get();
    const saved = new Promise((resolve) => queue.push(() => resolve(new Orders().save())));
    expect(await finish(saved)).toBe('saved');
  });

  test.each([{ wait: 0 }, { maxQueue: 0 }])('never makes a lock with %p refuse a real call', async (options) => {
    const service = cached(async (year) => (await sleep(20), year), {}, Locked(options));
    await finish(service.get(2024));
    await service.get(2024);
    expect(await finish(outcome(service.get(2025)))).toBe(2025);
  });

  test.each<[string, Options['copy'], () => unknown]>([
    ['an own getter', true, () => Object.defineProperty({}, 'name', { get: () => 'Ada', enumerable: true })],
    ['a date as text', (value: unknown) => JSON.parse(JSON.stringify(value)), () => ({ at: new Date(0) })],
  ])('compares a copy with a copy: %s', async (_, copy, make) => {
    const service = cached(async () => make(), { copy });
    await service.get();
    await finish(service.get());
    expect(service.stats).toMatchObject({ verified: 1, mismatches: 0 });
  });

  test('asks the guard of the member itself once for a call', async () => {
    const allow = jest.fn(() => true);
    const service = cached(async () => 1, {}, Guarded({ allow }));
    for (let call = 0; call < 2; call++) await finish(runAs(ann, () => service.get()));
    expect([service.runs, allow.mock.calls.length]).toEqual([2, 2]);
  });
});
