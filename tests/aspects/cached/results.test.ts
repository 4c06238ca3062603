import { Cached, configure, registry } from 'proxyweave';
import { currentSignal, Timeout } from 'proxyweave/resilience';
import { cachedOver, outcomeOf, slowService, useSandbox } from './support';

const reported = useSandbox();

describe('what is kept', () => {
  test.each([0, false, '', null, undefined, NaN])('%p causes one execution', async (value) => {
    const sync = cachedOver({}, () => value);
    const async = cachedOver({}, async () => value);
    expect([sync.get(), sync.get(), await async.get(), await async.get()]).toEqual([value, value, value, value]);
    expect(sync).toHaveStats('get', { calls: 2, executions: 1, hits: 1, misses: 1, hitRate: 0.5, size: 1 });
    expect(async).toHaveStats('get', { calls: 2, executions: 1, hits: 1, misses: 1, joined: 0 });
  });

  test('a throw passes through unchanged, and is not kept', () => {
    const error = new Error('down');
    const body = jest.fn().mockImplementationOnce(() => {
      throw error;
    });
    const service = cachedOver({}, body.mockReturnValue('up'));
    expect(() => service.get()).toThrow(error);
    expect(service).toHaveStats('get', { size: 0 });
    expect([service.get(), service.get()]).toEqual(['up', 'up']);
    expect(service).toHaveStats('get', { executions: 2, errors: 1, misses: 2, hits: 1 });
  });

  test('a rejection reaches everyone who joined, and is not kept', async () => {
    const { service, answer, warm } = slowService();
    const error = new Error('down');
    const callers = [service.get(), service.get(), service.get()].map(outcomeOf);
    await answer(error);
    for (const outcome of await Promise.all(callers)) expect(outcome).toBe(error);
    expect(await warm('up')).toBe('up');
    expect(service).toHaveStats('get', { executions: 2, errors: 1, joined: 2 });
    expect(reported).toEqual([]);
  });

  test('a hit on an async method is a promise of the same object', async () => {
    const service = cachedOver({}, async () => ({}));
    const first = await service.get();
    await expect(service.get()).resolves.toBe(first);
  });

  test('a thenable that starts work in `then` is run once', async () => {
    const then = jest.fn((resolve: (rows: string) => void) => resolve('rows'));
    const service = cachedOver({}, () => ({ then }));
    expect([...(await Promise.all([service.get(), service.get()])), await service.get()]).toEqual(
      Array(3).fill('rows'),
    );
    expect(then).toHaveBeenCalledTimes(1);
  });

  test('recursion is memoized', () => {
    class Maths {
      @Cached
      fibonacci(n: number): number {
        return n < 2 ? n : this.fibonacci(n - 1) + this.fibonacci(n - 2);
      }
    }
    const maths = new Maths();
    expect(maths.fibonacci(70)).toBe(190392490709135);
    expect(maths).toHaveStats('fibonacci', { executions: 71 });
  });

  test('a sync method may call itself with the same arguments', () => {
    let depth = 0;
    const service: { get(): string } = cachedOver({}, () => (depth++ === 0 ? `outer ${service.get()}` : 'inner'));
    expect([service.get(), service.get()]).toEqual(['outer inner', 'outer inner']);
  });
});

describe('loads in flight', () => {
  test.each([
    ['absent', undefined, 'new'],
    ['expired', 2000, 'new'],
    ['stale', 1500, 'old'],
  ])('fifty callers of an %s entry cause one load', async (_state, age, expected) => {
    const { service, loads, answer, warm } = slowService({ ttl: '1s', staleWhileRevalidate: '1s' });
    if (age !== undefined) await warm('old');
    jest.advanceTimersByTime(age ?? 0);
    const before = loads.length;
    const callers = Array.from({ length: 50 }, () => service.get());
    await answer('new');
    expect(await Promise.all(callers)).toEqual(Array(50).fill(expected));
    expect(await service.get()).toBe('new');
    expect(loads.length - before).toBe(1);
    expect(service).toHaveStats('get', { joined: expected === 'new' ? 49 : 0 });
  });

  test('different keys load side by side', async () => {
    const { service, answer } = slowService();
    const [a, b] = [service.get('a'), service.get('b')];
    await answer('B', 1);
    expect(await b).toBe('B');
    await answer('A', 0);
    expect(await a).toBe('A');
  });

  test("a load doesn't inherit its first caller's abort signal", async () => {
    const seen: unknown[] = [];
    const inner = cachedOver({}, async () => void seen.push(currentSignal()));
    class Outer {
      @Timeout('1s')
      async run() {
        seen.push(currentSignal());
        await inner.get();
      }
    }
    await new Outer().run();
    expect(seen).toEqual([expect.objectContaining({ aborted: false }), undefined]);
  });

  test('@Timeout on the cached method frees a key whose load hangs', async () => {
    const body = jest.fn().mockReturnValueOnce(new Promise(() => {}));
    class Service {
      @Cached()
      @Timeout('1s')
      async get() {
        return body() ?? 'answer';
      }
    }
    const service = new Service();
    const hung = outcomeOf(service.get());
    await jest.advanceTimersByTimeAsync(1000);
    expect(await hung).toMatchObject({ code: 'TIMEOUT' });
    expect(await service.get()).toBe('answer');
  });
});

describe('ttl', () => {
  test.each([
    [1500, 1500],
    ['250ms', 250],
    ['1.5s', 1500],
    ['5m', 300_000],
    ['2h', 7_200_000],
    ['365d', 31_536_000_000],
  ] as const)('%p lasts %d ms, with no timer', (ttl, ms) => {
    const service = cachedOver({ ttl });
    service.get();
    expect(jest.getTimerCount()).toBe(0);
    jest.advanceTimersByTime(ms - 1);
    expect(service.get()).toBe(1);
    jest.advanceTimersByTime(1);
    expect(service).toHaveStats('get', { size: 0, evictions: 0 });
    expect(service.get()).toBe(2);
  });

  test.each([undefined, Infinity, () => Infinity])('%p never expires', (ttl) => {
    const service = cachedOver({ ttl });
    service.get();
    jest.advanceTimersByTime(1e12);
    expect(service.get()).toBe(1);
  });

  test('counts from when the result arrived', async () => {
    const { service, loads, answer } = slowService({ ttl: 100 });
    void service.get();
    jest.advanceTimersByTime(500);
    await answer('slow');
    jest.advanceTimersByTime(99);
    expect(await service.get()).toBe('slow');
    jest.advanceTimersByTime(1);
    void service.get();
    expect(loads).toHaveLength(2);
  });

  test('0 only shares loads in flight', async () => {
    const { service, answer, warm } = slowService({ ttl: 0 });
    const callers = [service.get(), service.get()];
    await answer('first');
    expect(await Promise.all(callers)).toEqual(['first', 'first']);
    expect(await warm('second')).toBe('second');
    expect(service).toHaveStats('get', { executions: 2, size: 0 });
  });

  test('a function gets the awaited result, the arguments and the instance', async () => {
    class Tokens {
      margin = 10;
      @Cached({
        ttl(token, _scope, extra) {
          return token.lasts + extra - this.margin;
        },
      })
      async issue(scope: string, _extra: number) {
        return { lasts: scope === 'read' ? 1000 : 100 };
      }
    }
    const tokens = new Tokens();
    const issueBoth = () => Promise.all([tokens.issue('read', 5), tokens.issue('write', 5)]);
    await issueBoth();
    jest.advanceTimersByTime(94);
    await issueBoth();
    expect(tokens).toHaveStats('issue', { executions: 2 });
    jest.advanceTimersByTime(1);
    await issueBoth();
    expect(tokens).toHaveStats('issue', { executions: 3 });
  });

  test.each([0, -5])('a function that gives %d keeps nothing, and is no error', (ms) => {
    const service = cachedOver({ ttl: () => ms });
    expect([service.get(), service.get()]).toEqual([1, 2]);
    expect(reported).toEqual([]);
  });
});

describe('when', () => {
  test('decides by the awaited result and the arguments', async () => {
    const service = cachedOver({ when: (user, id) => user !== null && id !== 'me' }, async (id: string) =>
      id === 'gone' ? null : { id },
    );
    for (const id of ['u1', 'gone', 'me', 'u1', 'gone', 'me']) await service.get(id);
    expect(service).toHaveStats('get', { executions: 5, size: 1 });
  });

  test('a result that is not kept is still shared by those who joined', async () => {
    const { service, answer } = slowService({ when: () => false });
    const callers = [service.get(), service.get()];
    await answer('once');
    expect(await Promise.all(callers)).toEqual(['once', 'once']);
  });
});

describe('a failing `when` or `ttl` goes to onError, and the result is returned uncached', () => {
  const fail = () => {
    throw new Error('mistake');
  };
  test.each([
    [{ when: fail }, /^mistake$/],
    [{ ttl: fail }, /^mistake$/],
    [{ when: () => Promise.reject(new Error('late')) }, /Service\.get: `when` returned a promise/],
    [{ ttl: () => Promise.reject(new Error('late')) }, /Service\.get: `ttl` returned a promise/],
    [{ ttl: () => 'soon' }, /Service\.get: `ttl` returned .soon.\. Return milliseconds/],
    [{ ttl: () => NaN }, /`ttl` returned NaN/],
    [{ ttl: () => undefined }, /`ttl` returned undefined/],
  ])('%p: %p', async (options, message) => {
    const sync = cachedOver(options as object);
    const async = cachedOver(options as object, async () => 'value');
    expect([sync.get(), sync.get(), await async.get()]).toEqual([1, 2, 'value']);
    expect(async).toHaveStats('get', { size: 0, errors: 0 });
    const error = expect.objectContaining({ message: expect.stringMatching(message) });
    expect(reported).toEqual(Array(3).fill({ name: 'Service.get', error }));
  });
});

describe('configure({ caching: false })', () => {
  test('neither reads nor writes, and evictions made meanwhile still count', async () => {
    const service = cachedOver();
    expect([service.get('a'), service.get('b')]).toEqual([1, 2]);
    configure({ caching: false });
    expect([service.get('a'), service.get('a'), service.get('c')]).toEqual([3, 4, 5]);
    await registry.evict(service, 'get', ['b']);
    configure({ caching: true });
    expect([service.get('a'), service.get('b'), service.get('c')]).toEqual([1, 6, 7]);
  });
});

test('registry.reset() forgets values, and loads in flight', async () => {
  const { service, answer, warm } = slowService();
  await warm('old', 'a');
  const running = service.get('b');
  registry.reset();
  await answer('late');
  expect(await running).toBe('late');
  expect([await warm('A', 'a'), await warm('B', 'b')]).toEqual(['A', 'B']);
  expect(service).toHaveStats('get', { calls: 2, misses: 2, size: 2 });
});
