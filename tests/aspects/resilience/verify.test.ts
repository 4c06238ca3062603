import { Cached, configure, Logged, registry, weave } from 'proxyweave';
import { Batched, CircuitBreaker, RateLimited } from 'proxyweave/resilience';
import { advance, outcome, useFakeTimers } from './support';

useFakeTimers();
beforeEach(() => configure({ verify: true }));
afterEach(() => configure({ verify: undefined }));

/** A cached `get` over a `fetch` that has the given aspects. A `hit` waits for the run that verifies it. */
function over(...aspects: unknown[]) {
  class Source {
    isDown = false;
    runs = 0;

    @Cached()
    async get() {
      return this.fetch(1);
    }
    async fetch(_id: number) {
      this.runs++;
      if (this.isDown) throw new Error('down');
      return 'value';
    }
    async fetchAll(ids: number[]) {
      return Promise.all(ids.map(() => this.one()));
    }
    @RateLimited({ limit: 2, window: '1h' })
    async one() {
      this.runs++;
      return 'value';
    }
  }
  const source = new (weave(Source, { fetch: aspects as never[] }))();
  const hit = () => Promise.all([source.get(), advance(1)]);
  return { source, hit };
}

describe('a run of verify', () => {
  test('uses no quota, and goes on when there is none left', async () => {
    const { source, hit } = over(RateLimited({ limit: 2, window: '1h' }));
    for (let call = 0; call < 3; call++) await hit();
    expect([await outcome(source.fetch(1)), await outcome(source.fetch(1))]).toEqual(['value', 'RATE_LIMITED']);
    await hit();
    expect(registry.stats(source, 'get')).toMatchObject({ verified: 3 });
  });

  test('uses no quota behind a batch, and a call beside it still does', async () => {
    const { source, hit } = over(Batched({ via: 'fetchAll' }));
    await hit();
    await hit();
    const [, beside] = await Promise.all([hit(), outcome(source.fetch(1)), advance(1)]);
    expect([beside, await outcome(source.one()), source.runs]).toEqual(['value', 'RATE_LIMITED', 4]);
  });

  test('opens no circuit', async () => {
    const { source, hit } = over(CircuitBreaker({ failures: 1 }));
    await hit();
    source.isDown = true;
    await hit();
    expect([await outcome(source.fetch(1)), source.runs]).toEqual(['down', 3]);
  });

  test("doesn't wipe out the failures so far", async () => {
    const { source, hit } = over(CircuitBreaker({ failures: 2 }));
    await hit();
    for (let round = 0; round < 2; round++) {
      source.isDown = true;
      await outcome(source.fetch(1));
      source.isDown = false;
      await hit();
    }
    expect(await outcome(source.fetch(1))).toBe('CIRCUIT_OPEN');
  });

  test('stays out of an open circuit, and is never its trial', async () => {
    const { source, hit } = over(CircuitBreaker({ failures: 1, resetAfter: 100 }));
    await hit();
    source.isDown = true;
    await outcome(source.fetch(1));
    await hit();
    await advance(100);
    await hit();
    expect(source.runs).toBe(2);
    expect(await outcome(source.fetch(1))).toBe('down');
  });

  test('writes no log line', async () => {
    const logger = jest.fn();
    const { source, hit } = over(Logged({ logger }));
    await hit();
    await hit();
    expect([source.runs, logger.mock.calls.length]).toEqual([2, 1]);
  });
});
