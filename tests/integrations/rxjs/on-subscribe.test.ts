import {
  Cached,
  configure,
  currentPrincipal,
  Evicts,
  explain,
  Guarded,
  Lazy,
  Logged,
  type LogRecord,
  proxy,
  registry,
  runAs,
  weave,
} from 'proxyweave';
import { Batched, CircuitBreaker, currentSignal, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';
import { OnSubscribe } from 'proxyweave/rxjs';
import {
  BehaviorSubject,
  defer,
  EMPTY,
  firstValueFrom,
  map,
  Observable,
  of,
  range,
  Subject,
  type Subscriber,
  switchMap,
  timer,
  toArray,
} from 'rxjs';
import { ann, bob, outcomeOf, settle, useSandbox } from '../../aspects/cached/support';

const reported = useSandbox();
const codes = () => reported.map(({ error }) => (error as { code: string }).code);

/** All the values, or the error. */
const all = (source: Observable<unknown>) => outcomeOf(firstValueFrom(source.pipe(toArray())));

/** A marked `get`, each subscription to whose body is a request that the test answers. */
function clientWith(...decorators: unknown[]) {
  const requests: Subscriber<unknown>[] = [];
  class Client {
    get(..._args: unknown[]) {
      return new Observable((request) => void requests.push(request));
    }
  }
  weave(Client, { get: [...(decorators as []), OnSubscribe()] });
  const answer = async (...values: unknown[]) => {
    await settle();
    const request = requests.find(({ closed }) => !closed)!;
    for (const value of values) request[value instanceof Error ? 'error' : 'next'](value);
    request.complete();
    await settle();
  };
  const ask = async (...values: unknown[]) => (await Promise.all([all(client.get()), answer(...values)]))[0];
  const client = new Client();
  return { client, requests, answer, ask, open: () => requests.filter(({ closed }) => !closed).length };
}

describe('a cache', () => {
  test('makes one request for two subscribers, and none before the first', async () => {
    const { client, requests, answer } = clientWith(Cached());
    const source = client.get();
    await settle();
    expect(client).toHaveStats('get', { executions: 0, misses: 0 });
    const subscribers = [all(source), all(source)];
    await answer('a');
    expect([...(await Promise.all(subscribers)), await all(client.get())]).toEqual([['a'], ['a'], ['a']]);
    expect(requests).toHaveLength(1);
  });

  test.each([[[]], [[undefined]], [[1, 2, 3]], [[[1, 2]]], [[{ '@emitted': [1] }]], [[Promise.resolve(1)]]])(
    'replays %j',
    async (values: unknown[]) => {
      const { client, ask } = clientWith(Cached({ copy: true }));
      expect([await ask(...values), await all(client.get())]).toEqual([values, values]);
    },
  );

  test('keeps no failure, and counts it', async () => {
    const { client, ask } = clientWith(Cached());
    const error = new Error('down');
    expect([await ask('part', error), await ask('whole')]).toEqual([error, ['whole']]);
    expect(client).toHaveStats('get', { executions: 2, errors: 1 });
  });

  test('gives each value to `when`, `ttl` and `copy`', async () => {
    const options = { when: (n: number) => n > 0, ttl: (n: number) => `${n}s`, copy: (n: number) => Math.trunc(n) };
    const { client, ask, requests } = clientWith(Cached(options as object));
    expect([await ask(1, -1), await ask(5.5, 2)]).toEqual([
      [1, -1],
      [5, 2],
    ]);
    jest.advanceTimersByTime(1999);
    expect(await all(client.get())).toEqual([5, 2]);
    jest.advanceTimersByTime(1);
    expect([await ask(7), requests.length, reported]).toEqual([[7], 3, []]);
  });

  test('measures each value for `maxSize`', async () => {
    const { client, ask } = clientWith(Cached({ maxSize: 4 }));
    await ask('ab', 'cde');
    expect([registry.has(client, 'get'), reported]).toEqual([false, []]);
    await ask('ab', new Uint8Array(2));
    expect([registry.has(client, 'get'), reported]).toEqual([true, []]);
  });

  test('refreshes a stale value after its subscriber has gone', async () => {
    const { client, ask } = clientWith(Cached({ ttl: 10, staleWhileRevalidate: 10 }));
    await ask('old');
    jest.advanceTimersByTime(10);
    expect([await ask('new'), await all(client.get())]).toEqual([['old'], ['new']]);
  });

  test('is evicted when a write has landed, before its subscriber hears', async () => {
    class Names {
      name = 'old';
      @OnSubscribe() @Cached() get() {
        return of(this.name);
      }
      @Evicts({ method: 'get' }) @OnSubscribe rename(name: string) {
        return timer(8).pipe(map(() => (this.name = name)));
      }
    }
    const names = new Names();
    const after = all(names.rename('new').pipe(switchMap(() => names.get())));
    expect(await all(names.get())).toEqual(['old']);
    await jest.advanceTimersByTimeAsync(8);
    expect(await after).toEqual(['new']);
  });

  test('may be @Lazy', async () => {
    let runs = 0;
    class Settings {
      @OnSubscribe() @Lazy get current() {
        return defer(() => of(++runs, 0));
      }
    }
    const settings = new Settings();
    expect([await all(settings.current), await all(settings.current)]).toEqual([
      [1, 0],
      [1, 0],
    ]);
  });
});

describe('unsubscribing', () => {
  test.each([
    ['nothing', []],
    ['a cache', [Cached()]],
    ['every aspect', [Logged({ logger() {} }), Cached(), Locked(), Retry(), CircuitBreaker(), Timeout('1s')]],
  ])('cancels the request at once, under %s', async (_, decorators) => {
    const { client, requests, open, ask } = clientWith(...decorators);
    const subscription = client.get().subscribe();
    expect(open()).toBe(1);
    subscription.unsubscribe();
    expect(open()).toBe(0);
    await jest.advanceTimersByTimeAsync(5000);
    expect([await ask('a'), requests.length, reported]).toEqual([['a'], 2, []]);
  });

  test('leaves a shared load to the other subscriber', async () => {
    const { client, requests, answer } = clientWith(Cached({ key: (query: { id: number }) => query.id } as object));
    const first = client.get({ id: 1 }).subscribe();
    const second = all(client.get({ id: 1 }));
    first.unsubscribe();
    await answer('a');
    expect([await second, requests.length]).toEqual([['a'], 1]);
  });

  test('cancels a shared load with its last subscriber, and no other load', () => {
    const { client, requests } = clientWith(Cached());
    const [first, second] = ['a', 'a', 'b', 'b'].map((key) => client.get(key).subscribe());
    first!.unsubscribe();
    expect(requests.map(({ closed }) => closed)).toEqual([false, false]);
    second!.unsubscribe();
    expect(requests.map(({ closed }) => closed)).toEqual([true, false]);
  });

  test("doesn't fail one who subscribes in the same tick", async () => {
    const { client, answer } = clientWith(Cached());
    const result = all(of(1, 1).pipe(switchMap((id) => client.get(id))));
    await answer('a');
    expect(await result).toEqual(['a']);
  });

  test.each([
    ['an async guard', [Guarded({ anonymous: true, allow: async () => true })]],
    ['an async guard and a cache', [Guarded({ anonymous: true, allow: async () => true }), Cached()]],
  ])('while %s decides keeps the body from running', async (_, decorators) => {
    const { client, requests } = clientWith(...decorators);
    client.get().subscribe().unsubscribe();
    await settle();
    expect(requests).toEqual([]);
  });

  test('frees a lock, and a place in its queue', async () => {
    const { client, requests, answer } = clientWith(Locked());
    const [holder, waiter] = [client.get().subscribe(), client.get().subscribe()];
    const last = all(client.get());
    waiter.unsubscribe();
    holder.unsubscribe();
    await answer('a');
    expect([await last, requests.length]).toEqual([['a'], 2]);
  });

  test.each([[[]], [[Cached()]]])('ends the retries', async (cache) => {
    const { client, requests, answer } = clientWith(...cache, Retry());
    const subscription = client.get().subscribe();
    await answer(new Error('down'));
    subscription.unsubscribe();
    await jest.advanceTimersByTimeAsync(1000);
    expect([requests.length, jest.getTimerCount()]).toEqual([1, 0]);
  });
});

describe("unsubscribing is the caller's own abort", () => {
  test.each([[[]], [[Cached()]], [[Retry(), Timeout('1s')]]])('which opens no breaker', async (others) => {
    const { client, ask } = clientWith(...others, CircuitBreaker({ failures: 1 }));
    client.get().subscribe().unsubscribe();
    await settle();
    expect(await ask('a')).toEqual(['a']);
  });

  test('unless a `when` says otherwise', async () => {
    const { client } = clientWith(CircuitBreaker({ failures: 1, when: () => true }));
    client.get().subscribe().unsubscribe();
    await settle();
    expect(await all(client.get())).toMatchObject({ code: 'CIRCUIT_OPEN' });
  });

  test("which isn't retried", async () => {
    const { client } = clientWith(Cached(), Retry());
    client.get().subscribe().unsubscribe();
    await jest.advanceTimersByTimeAsync(1000);
    expect(client).toHaveStats('get', { retries: 0 });
  });

  test('which cuts short the wait of a shared load for its next attempt', async () => {
    const { client, answer } = clientWith(Cached(), Retry({ delay: '1h' }));
    const subscription = client.get().subscribe();
    await answer(new Error('down'));
    subscription.unsubscribe();
    expect(jest.getTimerCount()).toBe(0);
  });

  test.each(['staleIfError', 'staleWhileRevalidate'])('which is no outage under %s', async (option) => {
    const { client, ask } = clientWith(Cached({ ttl: 10, [option]: '1h', refreshPause: '1m' }));
    await ask('old');
    await jest.advanceTimersByTimeAsync(20);
    client.get().subscribe().unsubscribe();
    await settle();
    await ask('new');
    expect([await all(client.get()), reported]).toEqual([['new'], []]);
  });

  test('for which a joiner pays nothing', async () => {
    const { client, answer } = clientWith(RateLimited({ limit: 2, window: '1h' }), Cached());
    const result = all(of(1, 1).pipe(switchMap((id) => client.get(id))));
    await answer('a');
    expect(await result).toEqual(['a']);
  });

  test("which opens no breaker of a call that heeds the subscriber's signal", async () => {
    const request = (signal?: AbortSignal) =>
      new Promise((resolve, reject) => {
        if (signal === undefined) resolve('closed');
        signal?.addEventListener('abort', () => reject(Object.assign(new Error('canceled'), { code: 'ERR_CANCELED' })));
      });
    const inner = proxy({ get: async () => request(currentSignal()) }, { get: [CircuitBreaker({ failures: 1 })] });
    const outer = proxy({ get: () => defer(() => inner.get()) }, { get: [OnSubscribe(), Retry()] });
    outer.get().subscribe().unsubscribe();
    await settle();
    expect(await outcomeOf(inner.get())).toBe('closed');
  });

  test('which ends an inner subscription that has its signal, for good', async () => {
    const { client, requests } = clientWith(RateLimited({ limit: 9, window: '1h' }), Timeout('1s'));
    const outer = proxy({ get: () => defer(() => firstValueFrom(client.get())) }, { get: [OnSubscribe(), Retry()] });
    outer.get().subscribe().unsubscribe();
    await jest.advanceTimersByTimeAsync(10);
    expect(requests.map(({ closed }) => closed)).toEqual([true]);
  });
});

describe('a refresh', () => {
  class Prices {
    stored = 1;
    loads = 0;
    @OnSubscribe()
    @Cached()
    get(_id: string): Observable<number> {
      return defer(() => (this.loads++, this.stored < 0 ? Promise.reject(new Error('down')) : of(0, this.stored)));
    }
    @Evicts({ method: 'get', args: () => ['tea'], refresh: true })
    set(price: number) {
      this.stored = price;
    }
  }
  const feed = jest.fn();
  class Watched extends Prices {
    override get(id: string) {
      const price = super.get(id);
      return defer(() => (feed(), price));
    }
  }

  test.each<[string, () => Prices]>([
    ['a marked member', () => new Prices()],
    ['one behind a proxy', () => proxy(new Prices(), { get: [Logged({ logger() {} })] })],
    ['one behind an override', () => new Watched()],
  ])('subscribes to %s, and to nothing else', async (_, make) => {
    const prices = make();
    await all(prices.get('tea'));
    feed.mockClear();
    prices.stored = 2;
    expect(await registry.refresh(prices, 'get', ['tea'])).toBe(2);
    prices.set(3);
    await settle();
    expect([prices.loads, feed.mock.calls.length]).toEqual([3, 0]);
    expect([await all(prices.get('tea')), prices.loads]).toEqual([[0, 3], 3]);
  });

  test('that fails tells whoever asked, or `onError`', async () => {
    const prices = new Prices();
    prices.set(-1);
    await settle();
    await expect(registry.refresh(prices, 'get', ['tea'])).rejects.toThrow('down');
    expect(reported).toMatchObject([{ error: { message: 'down' } }]);
  });

  test("leaves alone an unmarked member's Subject or Observable, even a marked member's", async () => {
    const [subject, prices] = [new Subject(), new Prices()];
    for (const make of [() => subject, () => prices.get('tea')]) {
      expect(await registry.refresh(proxy({ get: make }, { get: [Cached()] }), 'get')).toBeInstanceOf(Observable);
    }
    expect([subject.observed, prices.loads]).toEqual([false, 0]);
  });
});

describe('guards', () => {
  test('judge each subscriber, and refuse through the Observable', async () => {
    const { client, answer } = clientWith(Guarded({ roles: ['admin'] }), Cached());
    const source = runAs(ann, () => client.get());
    const outcomes = [ann, bob, undefined].map((user) => runAs(user, () => all(source)));
    await answer('secret');
    expect(await Promise.all(outcomes)).toMatchObject([['secret'], { code: 'FORBIDDEN' }, { code: 'UNAUTHENTICATED' }]);
  });

  test.each([(value: unknown) => value !== 'secret', async (value: unknown) => value !== 'secret'])(
    'judge every value before any is emitted',
    async (isPublic) => {
      const { client, ask, answer } = clientWith(Guarded({ result: (_, value) => isPublic(value) }));
      const [next, error] = [jest.fn(), jest.fn()];
      runAs(bob, () => client.get().subscribe({ next, error }));
      await answer('a', 'secret');
      expect([next.mock.calls, error.mock.calls]).toMatchObject([[], [[{ code: 'FORBIDDEN' }]]]);
      expect(await runAs(bob, () => ask('a', 'b'))).toEqual(['a', 'b']);
    },
  );

  test('a value that an operator made from the principal stays theirs', async () => {
    class Profiles {
      @OnSubscribe() @Cached() me() {
        return defer(async () => {}).pipe(map(() => currentPrincipal()?.id));
      }
    }
    const source = new Profiles().me();
    expect(await Promise.all([ann, bob, ann].map((user) => runAs(user, () => all(source))))).toEqual([
      ['ann'],
      ['bob'],
      ['ann'],
    ]);
  });
});

describe('other aspects', () => {
  test('a timeout unsubscribes, and a retry subscribes again', async () => {
    const { client, requests, answer, open } = clientWith(Retry({ delay: 0 }), Timeout(5));
    const result = all(client.get());
    requests[0]!.next('lost');
    await jest.advanceTimersByTimeAsync(5);
    expect([requests.length, open()]).toEqual([2, 1]);
    await answer('a');
    expect(await result).toEqual(['a']);
  });

  test('a log and a quota count subscriptions', async () => {
    const records: LogRecord[] = [];
    const { ask, client } = clientWith(
      Logged({ result: true, logger: (record) => records.push(record) }),
      RateLimited({ limit: 1, window: '1m' }),
    );
    client.get();
    expect([await ask('a'), await all(client.get())]).toMatchObject([['a'], { statusCode: 429 }]);
    expect(records).toMatchObject([{ outcome: 'returned', result: 'a' }, { outcome: 'threw' }]);
  });

  test('a batch may come from an Observable', async () => {
    class Users {
      @OnSubscribe() @Batched({ via: 'many' }) one(id: number) {
        return of(id);
      }
      many(ids: number[]) {
        return of(ids.map((id) => `${id} of ${ids.length}`));
      }
    }
    const users = new Users();
    expect(await Promise.all([all(users.one(1)), all(users.one(2))])).toEqual([['1 of 2'], ['2 of 2']]);
  });

  test("a class's decorators, and a subclass's, run inside the mark", async () => {
    let runs = 0;
    @Retry({ delay: 0 })
    class Base {
      @OnSubscribe() get() {
        return defer(async () => (++runs < 2 ? Promise.reject(new Error('down')) : runs));
      }
    }
    @Cached()
    class Derived extends Base {}
    const derived = new Derived();
    expect([await all(derived.get()), await all(derived.get())]).toEqual([[2], [2]]);
    expect(explain(derived, 'get').map(({ aspect }) => aspect)).toEqual(['OnSubscribe', 'Cached', 'Retry']);
  });

  test("another library's wrapper is given an Observable", async () => {
    const doubled = (_target: object, _key: string, descriptor: PropertyDescriptor) => ({
      ...descriptor,
      value(this: object) {
        return descriptor.value.call(this).pipe(map((n: number) => 2 * n));
      },
    });
    const { client, ask } = clientWith(Cached(), doubled, Retry());
    expect([await ask(1, 2), await all(client.get())]).toEqual([
      [2, 4],
      [2, 4],
    ]);
  });

  test('with caching off, each subscriber has a request', async () => {
    configure({ caching: false });
    const { ask } = clientWith(Cached());
    expect([await ask('a'), await ask('b')]).toEqual([['a'], ['b']]);
  });
});

describe('misuse', () => {
  const marked = (body: () => unknown) => proxy({ get: body as () => Observable<unknown> }, { get: [OnSubscribe()] });

  test('an async method is refused when it is defined', () => {
    expect(() => marked(async () => EMPTY)).toThrow(/must return the Observable itself/);
  });

  test('any other result fails the subscriber', async () => {
    expect(await all(marked(() => [1]).get())).toMatchObject({ code: 'INVALID_DECLARATION' });
  });

  test('an Observable that stays open is reported once', async () => {
    const state = new BehaviorSubject(1);
    const service = marked(() => state);
    service.get().subscribe();
    service.get().subscribe();
    await jest.advanceTimersByTimeAsync(10_000);
    expect(codes()).toEqual(['ENDLESS_OBSERVABLE']);
  });

  test('an endless one is cut off', async () => {
    expect(await all(marked(() => range(0, Infinity)).get())).toMatchObject({ code: 'ENDLESS_OBSERVABLE' });
  });
});

describe('without the mark', () => {
  test.each([Cached(), Cached({ copy: true }), Evicts({ tags: 'a' })])(
    'a Subject stays the same object',
    (decorator) => {
      const subject = new Subject();
      const service = proxy({ get: () => subject }, { get: [decorator as never] });
      expect([service.get() === subject, service.get() === subject, reported]).toEqual([true, true, []]);
    },
  );

  test('an aspect that needs the outcome says so, once', () => {
    const source = of(1);
    const service = proxy({ save: () => source }, { save: [Evicts({ tags: 'a' })] });
    expect([service.save() === source, service.save() === source]).toEqual([true, true]);
    expect(reported).toMatchObject([
      { error: { code: 'UNMARKED_OBSERVABLE', message: expect.stringContaining('Add @OnSubscribe()') } },
    ]);
  });
});
