import { getEventListeners } from 'node:events';
import { registry } from 'proxyweave';
import { createPool } from 'proxyweave/pool';
import { currentSignal, Timeout, TimeoutError } from 'proxyweave/resilience';

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const advance = (ms = 0) => jest.advanceTimersByTimeAsync(ms);

class Caller {
  @Timeout(100)
  async run(body: () => Promise<unknown>) {
    return body();
  }
}

/** What the caller gets, and what the body gets. */
function timed(body: () => Promise<unknown>) {
  let inner!: Promise<unknown>;
  const outer = new Caller().run(() => (inner = body())).catch((error) => error);
  return { outer, inner: inner.catch((error) => error) };
}

const work = jest.fn(() => 'done');
beforeEach(() => {
  jest.useFakeTimers();
  work.mockClear();
});
afterEach(() => jest.useRealTimers());

test.each(['use', 'proxy', 'acquire'] as const)('a timeout takes a waiter in %s out of the queue', async (way) => {
  const pool = createPool({ create: () => ({ work }), max: 1, maxWaiting: 2 });
  const lease = await pool.acquire();
  const borrow = { use: () => pool.use(work), proxy: () => pool.proxy.work(), acquire: () => pool.acquire() }[way];
  const { outer, inner } = timed(borrow);
  const behind = pool.use(() => 'served');
  await advance(100);
  expect(await outer).toBeInstanceOf(TimeoutError);
  expect(await inner).toBe(await outer);
  expect(pool.stats().waiting).toBe(1);
  expect(registry.stats(pool, way === 'acquire' ? way : 'use').timeouts).toBe(1);
  lease.release();
  expect(await behind).toBe('served');
  expect(work).not.toHaveBeenCalled();
  await pool.close();
  expect(jest.getTimerCount()).toBe(0);
});

test.each([
  ['created', { create: () => sleep(150).then(() => ({})) }, 1],
  ['validated', { validate: () => sleep(150).then(() => true) }, 1],
  ['found dead', { validate: () => sleep(150).then(() => false) }, 0],
])('a resource that was being %s for a cancelled waiter is not lost', async (_, options, left) => {
  const pool = createPool({ create: () => ({}), max: 1, ...options });
  if ('validate' in options) await pool.use(() => {});
  const { inner } = timed(() => pool.use(work));
  await advance(150);
  expect(await inner).toBeInstanceOf(TimeoutError);
  expect(work).not.toHaveBeenCalled();
  expect(pool.stats()).toEqual({ available: left, inUse: 0, waiting: 0, total: left });
});

test('work that has its resource keeps it past the timeout', async () => {
  const pool = createPool({ create: () => ({}), max: 1 });
  const { inner } = timed(() => pool.use(() => sleep(150).then(work)));
  await advance(100);
  expect(pool.stats()).toEqual({ available: 0, inUse: 1, waiting: 0, total: 1 });
  await advance(50);
  expect(await inner).toBe('done');
});

test('after its timeout, a call can still clean up on a free resource, but does not queue', async () => {
  const pool = createPool({ create: () => ({}), max: 1 });
  const late = () => timed(() => sleep(150).then(() => pool.use(work))).inner;
  const first = late();
  await advance(150);
  expect(await first).toBe('done');
  await pool.acquire();
  const refused = late();
  await advance(150);
  expect(await refused).toBeInstanceOf(TimeoutError);
  expect(pool.stats().waiting).toBe(0);
});

test('many waiters under one timeout share a listener, so Node warns of no leak', async () => {
  const pool = createPool({ create: () => ({}), max: 1 });
  const { outer } = timed(async () => {
    const calls = Array.from({ length: 20 }, () => pool.use(work));
    const listeners = getEventListeners(currentSignal()!, 'abort').length;
    await Promise.all(calls);
    return listeners;
  });
  expect(await outer).toBe(1);
});
