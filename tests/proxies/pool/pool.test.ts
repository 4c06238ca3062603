import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { Cached, configure, currentPrincipal, ProxyweaveError, registry, runAs } from 'proxyweave';
import { createPool, PoolError, type PoolOptions } from 'proxyweave/pool';

class Counter {
  #n = 0;
  isAlive = true;
  isClosed = false;
  constructor(readonly id: number) {}
  get count() {
    return this.#n;
  }
  increment(by = 1) {
    return (this.#n += by);
  }
  chain() {
    return this;
  }
  async chainLater() {
    return this;
  }
  async wait(ms: number) {
    await sleep(ms);
    return this.id;
  }
  close() {
    this.isClosed = true;
  }
}

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const advance = (ms = 0) => jest.advanceTimersByTimeAsync(ms);
const errorOf = (promise: Promise<unknown>) =>
  promise.then(
    () => undefined,
    (error) => error,
  );

function setUp(options: Partial<PoolOptions<Counter>> = {}) {
  const made: Counter[] = [];
  const create = () => made[made.push(new Counter(made.length + 1)) - 1]!;
  const pool = createPool({ create, destroy: (counter) => counter.close(), ...options });
  return { pool, made, closed: () => made.filter((counter) => counter.isClosed).map(({ id }) => id) };
}

const onError = jest.fn();
beforeEach(() => {
  jest.useFakeTimers();
  configure({ onError: onError.mockClear() });
});
afterEach(() => {
  jest.useRealTimers();
  configure({ onError: undefined, principal: undefined });
});

describe('lending', () => {
  test('makes resources on demand and reuses them', async () => {
    const { pool, made } = setUp({ min: 2 });
    expect(made).toEqual([]);
    expect([await pool.use(({ id }) => id), await pool.use(({ id }) => id)]).toEqual([1, 1]);
    expect(pool.stats()).toEqual({ available: 1, inUse: 0, waiting: 0, total: 1 });
  });

  test('serves callers in the order in which they came', async () => {
    const { pool } = setUp({ max: 1, validate: () => true });
    const first = await pool.acquire();
    const order: number[] = [];
    const calls = [1, 2, 3].map((n) => pool.use(() => order.push(n)));
    expect(pool.stats()).toEqual({ available: 0, inUse: 1, waiting: 3, total: 1 });
    first.release();
    await Promise.all([...calls, pool.use(() => order.push(4))]);
    expect(order).toEqual([1, 2, 3, 4]);
  });

  test("passes on the work's error, and takes the resource back", async () => {
    const { pool } = setUp();
    const error = new Error('syntax');
    await expect(pool.use(() => Promise.reject(error))).rejects.toBe(error);
    await expect(
      pool.use(() => {
        throw error;
      }),
    ).rejects.toBe(error);
    await expect(pool.use('query' as never)).rejects.toThrow("Pool.use() needs a function, not 'query'.");
    expect(pool.stats()).toMatchObject({ available: 1, inUse: 0 });
  });

  test('a #private field works through use, proxy and acquire', async () => {
    const { pool } = setUp();
    expect(await pool.use((counter) => counter.increment())).toBe(1);
    expect(await pool.proxy.increment(2)).toBe(3);
    const lease = await pool.acquire();
    expect([lease.increment(), lease.count]).toEqual([4, 4]);
  });

  test('its functions work when taken off it', async () => {
    const { use, acquire, stats, close } = setUp().pool;
    (await acquire()).release();
    expect(await use(({ id }) => id)).toBe(1);
    await close();
    expect(stats().total).toBe(0);
  });
});

describe('proxy', () => {
  test('holds a resource until the call has settled', async () => {
    const { pool } = setUp({ max: 2 });
    const calls = Promise.all([pool.proxy.wait(20), pool.proxy.wait(10), pool.proxy.wait(10)]);
    await advance(5);
    expect(pool.stats()).toMatchObject({ inUse: 2, waiting: 1 });
    await advance(15);
    expect(await calls).toEqual([1, 2, 2]);
  });

  test('never hands out the resource from a fluent method', async () => {
    const { pool } = setUp();
    expect(await pool.proxy.chain()).toBe(pool.proxy);
    expect(await pool.proxy.chainLater()).toBe(pool.proxy);
  });

  test('borrows nothing to be awaited, printed or probed', async () => {
    const { pool, made } = setUp();
    expect(await Promise.resolve(pool.proxy)).toBe(pool.proxy);
    expect([inspect(pool.proxy), JSON.stringify(pool.proxy)]).toEqual(['PoolProxy {}', '{}']);
    expect(Reflect.get(pool.proxy, 'onModuleInit')).toBeUndefined();
    expect(made).toEqual([]);
  });

  test('refuses a property, and close', async () => {
    const { pool, closed } = setUp();
    // @ts-expect-error -- only methods are there
    await expect(pool.proxy.count()).rejects.toThrow("the resource has no method 'count'");
    // @ts-expect-error -- nor is close
    await expect(pool.proxy.close()).rejects.toThrow('Call pool.close()');
    expect(closed()).toEqual([]);
  });
});

describe('acquire', () => {
  test('gives a stand-in that passes for the resource', async () => {
    const { pool, made } = setUp();
    const lease = await pool.acquire();
    lease.isAlive = false;
    expect(lease).toBeInstanceOf(Counter);
    expect({ ...lease }).toEqual({ id: 1, isAlive: false, isClosed: false });
    expect(inspect(lease)).toBe(inspect(made[0]));
    expect(lease.chain()).toBe(lease);
    expect(await lease.chainLater()).toBe(lease);
  });

  test.each(['release', 'close'] as const)('%s gives it back once, and leaves it open', async (giveBack) => {
    const { pool, closed } = setUp();
    const lease = await pool.acquire();
    lease[giveBack]();
    await pool.acquire();
    lease[giveBack]();
    expect(pool.stats()).toEqual({ available: 0, inUse: 1, waiting: 0, total: 1 });
    expect(closed()).toEqual([]);
  });

  test('`using` gives it back', async () => {
    const dispose = jest.fn();
    const pool = createPool({ create: () => ({ [Symbol.dispose]: dispose }) });
    (await pool.acquire())[Symbol.dispose]();
    expect(pool.stats().available).toBe(1);
    expect(dispose).not.toHaveBeenCalled();
  });

  test('refuses every use afterwards, even of a method that was read before', async () => {
    const { pool, made } = setUp();
    const lease = await pool.acquire();
    const { increment } = lease;
    lease.release();
    const refusal = expect.objectContaining({ name: 'PoolError', code: 'RESOURCE_RELEASED' });
    const uses = [increment, () => lease.increment(), () => lease.count, () => (lease.isAlive = false)];
    for (const use of uses) expect(() => use()).toThrow(refusal);
    await expect(lease.wait(1)).rejects.toEqual(refusal);
    expect([made[0]!.count, made[0]!.isAlive]).toEqual([0, true]);
    expect(inspect(await Promise.resolve(lease))).toBe('[Pool: released]');
  });

  test('works on frozen, built-in and callable resources', async () => {
    const acquire = <T extends object>(resource: T) => createPool({ create: () => resource }).acquire();
    expect((await acquire(Object.freeze({ ping: () => 'pong' }))).ping()).toBe('pong');
    expect((await acquire(new Map([[1, 'one']]))).get(1)).toBe('one');
    expect((await acquire((n: number) => n * 2))(4)).toBe(8);
  });
});

describe('faults', () => {
  test('a failing create reaches each caller as its own error, with no timer', async () => {
    let n = 0;
    const { pool } = setUp({ max: 2, create: () => Promise.reject(new RangeError(`down ${++n}`)) });
    const errors = await Promise.all([1, 2, 3, 4, 5].map(() => errorOf(pool.acquire())));
    expect(errors).toEqual([1, 2, 3, 4, 5].map((n) => new RangeError(`down ${n}`)));
    expect([pool.stats().total, jest.getTimerCount()]).toEqual([0, 0]);
  });

  test('a create that throws or returns nothing frees its place', async () => {
    const create = jest.fn(() => new Counter(1));
    create.mockImplementationOnce(() => JSON.parse('{')).mockReturnValueOnce(undefined as never);
    const { pool } = setUp({ max: 1, create });
    await expect(pool.acquire()).rejects.toThrow(SyntaxError);
    await expect(pool.acquire()).rejects.toThrow('Pool: `create` returned undefined. Return the resource');
    expect(await pool.proxy.increment()).toBe(1);
  });

  test.each([
    ['returns false', (counter: Counter) => counter.isAlive],
    ['rejects', async (counter: Counter) => counter.isAlive || Promise.reject(new Error('gone'))],
  ])('a resource is replaced when validate %s, with no timer', async (_, validate) => {
    const { pool, closed } = setUp({ max: 1, validate });
    await pool.use((counter) => (counter.isAlive = false));
    expect(await Promise.all([pool.use(({ id }) => id), pool.use(({ id }) => id)])).toEqual([2, 2]);
    expect(closed()).toEqual([1]);
  });

  test('a resource counts against max until it has been destroyed', async () => {
    const { pool, made } = setUp({ max: 1, validate: () => false, destroy: () => sleep(100) });
    await pool.proxy.increment();
    const next = pool.use(({ id }) => id);
    await advance(99);
    expect(made).toHaveLength(1);
    await advance(1);
    expect(await next).toBe(2);
  });

  test('a failing destroy goes to onError, and frees its place', async () => {
    const error = new Error('stuck');
    const { pool } = setUp({ name: 'db', max: 1, validate: () => false, destroy: () => Promise.reject(error) });
    await pool.proxy.increment();
    expect(await pool.use(({ id }) => id)).toBe(2);
    expect(onError.mock.calls).toEqual([[error, { name: 'db' }]]);
  });

  test.each([
    ['5s', 5000],
    ['30d', 30 * 864e5],
  ] as const)('a caller gives up after an acquireTimeout of %s', async (acquireTimeout, ms) => {
    const { pool } = setUp({ max: 1, acquireTimeout });
    const lease = await pool.acquire();
    const outcome = errorOf(pool.acquire());
    await advance(ms - 1);
    expect(pool.stats().waiting).toBe(1);
    await advance(1);
    expect(await outcome).toBeInstanceOf(PoolError);
    expect(await outcome).toBeInstanceOf(ProxyweaveError);
    expect(await outcome).toMatchObject({ code: 'POOL_TIMEOUT', statusCode: 503 });
    lease.release();
    expect(pool.stats()).toEqual({ available: 1, inUse: 0, waiting: 0, total: 1 });
  });

  test('what a create gives after its caller has gone is kept, or reported', async () => {
    const error = new Error('late');
    const outcomes = [() => new Counter(1), () => Promise.reject(error)];
    const { pool } = setUp({ acquireTimeout: 10, create: () => sleep(50).then<Counter>(outcomes.shift()) });
    const errors = Promise.all([errorOf(pool.acquire()), errorOf(pool.acquire())]);
    await advance(50);
    for (const { message } of await errors) expect(message).toContain("`create` or `validate` hasn't finished");
    expect(pool.stats()).toEqual({ available: 1, inUse: 0, waiting: 0, total: 1 });
    expect(onError.mock.calls).toEqual([[error, { name: 'Pool' }]]);
  });

  test.each([0, 2])('past a maxWaiting of %i, a caller is refused at once', async (maxWaiting) => {
    const { pool } = setUp({ max: 2, maxWaiting });
    const admitted = Array.from({ length: 2 + maxWaiting }, () => pool.proxy.wait(10));
    await expect(pool.acquire()).rejects.toMatchObject({ code: 'POOL_FULL', statusCode: 503 });
    await advance(20);
    expect(await Promise.all(admitted)).toHaveLength(2 + maxWaiting);
  });

  test.each([
    [undefined, 'the options must be an object'],
    [{}, '`create` is undefined. Make it a function.'],
    [{ create: Object, maximum: 3 }, "there is no option 'maximum'"],
    [{ create: Object, max: 0 }, '`max` is 0'],
    [{ create: Object, min: 11 }, '`min` is 11, but `max` is 10'],
    [{ create: Object, idleTimeout: 'soon' }, "`idleTimeout` is 'soon'"],
    [{ create: Object, maxWaiting: -1 }, '`maxWaiting` is -1'],
  ])('refuses the options %j', (options, message) => {
    expect(() => createPool(options as never)).toThrow(`createPool(): ${message}`);
  });
});

describe('idling and closing', () => {
  test('each idle resource is destroyed when its own time is up, down to min', async () => {
    const { pool, closed } = setUp({ min: 1, idleTimeout: 100 });
    for (const ms of [10, 20, 30]) void pool.proxy.wait(ms);
    await advance(109);
    expect(closed()).toEqual([]);
    await advance(1);
    expect(closed()).toEqual([1]);
    await advance(1000);
    expect(closed()).toEqual([1, 2]);
    expect(jest.getTimerCount()).toBe(0);
  });

  test('light use lets the surplus go, and keeps the resource that it needs', async () => {
    const { pool, closed } = setUp({ idleTimeout: 100 });
    await Promise.all([pool.proxy.increment(), pool.proxy.increment()]);
    for (let n = 0; n < 5; n++) await advance(50).then(() => pool.proxy.increment());
    expect([closed().length, pool.stats().total]).toEqual([1, 1]);
  });

  test('close serves those who wait, refuses newcomers, and ends when all is destroyed', async () => {
    const { pool, closed } = setUp({ max: 1 });
    const calls = Promise.all([pool.proxy.wait(10), pool.proxy.wait(10)]);
    const onClosed = jest.fn();
    void Promise.all([pool.close(), pool.close()]).then(onClosed);
    await expect(pool.proxy.increment()).rejects.toMatchObject({ code: 'POOL_CLOSED', statusCode: 503 });
    await advance(19);
    expect([closed(), onClosed.mock.calls]).toEqual([[], []]);
    await advance(1);
    expect([await calls, closed()]).toEqual([[1, 1], [1]]);
    expect(onClosed).toHaveBeenCalled();
    expect(jest.getTimerCount()).toBe(0);
  });

  test('close destroys idle resources, even those under min, and leaves no timer', async () => {
    const { pool, closed } = setUp({ min: 1 });
    await Promise.all([pool.proxy.increment(), pool.proxy.increment()]);
    await pool.close();
    expect([closed(), jest.getTimerCount()]).toEqual([[1, 2], 0]);
  });
});

describe('principals', () => {
  const who = () => currentPrincipal()?.id;

  test('with a pool of one, B waits for A and resumes as B', async () => {
    const pool = createPool({ create: () => ({ who }), max: 1 });
    const seen = Promise.all([
      runAs({ id: 'A' }, () => pool.use(() => sleep(10).then(who))),
      runAs({ id: 'B' }, () => pool.use(who)),
      runAs({ id: 'C' }, () => pool.proxy.who()),
      pool.use(who),
    ]);
    await advance(10);
    expect(await seen).toEqual(['A', 'B', 'C', undefined]);
  });

  test("the work keeps the application's own context, and the hooks get nobody's", async () => {
    const request = new AsyncLocalStorage<string>();
    const seen: unknown[] = [];
    const look = () => seen.push(who(), request.getStore());
    const pool = createPool({ create: () => [look()], validate: () => look() < 0, destroy: look, max: 1 });
    const call = (id: string) => request.run(id, () => runAs({ id }, () => pool.use(() => request.getStore())));
    expect(await Promise.all([call('A'), call('B')])).toEqual(['A', 'B']);
    expect(seen).toEqual(Array(8).fill(undefined));
  });

  test('a cache hears pooled work that consults the principal', async () => {
    const pool = createPool({ create: () => ({ who }), max: 1 });
    class Profiles {
      @Cached async mine() {
        return pool.proxy.who();
      }
    }
    const profiles = new Profiles();
    expect(await Promise.all(['A', 'B'].map((id) => runAs({ id }, () => profiles.mine())))).toEqual(['A', 'B']);
  });
});

describe('the registry', () => {
  test('counts loans and failures for each pool', async () => {
    const create = jest.fn(async () => new Counter(1)).mockRejectedValueOnce(new Error('down'));
    const { pool } = setUp({ name: 'orders', create, max: 1, maxWaiting: 1, acquireTimeout: 10 });
    await errorOf(pool.proxy.increment());
    await errorOf(pool.use(() => Promise.reject(new Error('syntax'))));
    await pool.acquire();
    void errorOf(pool.proxy.increment());
    await errorOf(pool.proxy.increment());
    await advance(10);
    const counters = { calls: 4, executions: 1, errors: 1, createErrors: 1, refused: 1, timeouts: 1 };
    expect(pool).toHaveStats('use', { ...counters, available: 0, inUse: 1, waiting: 0, total: 1 });
    expect(pool).toHaveStats('acquire', { calls: 1, executions: 1 });
    expect(setUp().pool).toHaveStats('use', { calls: 0 });
    expect(registry.all().find(({ name }) => name === 'orders.use')).toMatchObject({ ...counters, inUse: 1 });
  });

  test('a reset zeroes the counters, and leaves the resources', async () => {
    const { pool } = setUp();
    await pool.proxy.increment();
    registry.reset();
    expect(pool).toHaveStats('use', { calls: 0, available: 1 });
    expect(await pool.proxy.increment()).toBe(2);
  });
});

test("a released resource can still be asked what it is, by `await`, Vue or Jest's matchers", async () => {
  const lease = await createPool({ create: () => ({ id: 1 }) }).acquire();
  lease.release();
  expect((await Promise.resolve(lease)) === lease).toBe(true);
  expect(['__v_isRef', 'asymmetricMatch'].map((key) => Reflect.get(lease, key))).toEqual([undefined, undefined]);
  expect(() => lease.id).toThrow('given back');
});
