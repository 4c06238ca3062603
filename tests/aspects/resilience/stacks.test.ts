import { Logged, weave } from 'proxyweave';
import { CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';

const ASPECTS = {
  Timeout: () => Timeout('1m'),
  Retry: () => Retry({ delay: 0 }),
  Locked: () => Locked(),
  CircuitBreaker: () => CircuitBreaker({ failures: 100 }),
  RateLimited: () => RateLimited({ limit: 100, window: '1m' }),
  Logged: () => Logged({ logger: () => {} }),
};

test.each([
  ...Object.entries(ASPECTS).map(([name, make]) => [name, [make]] as const),
  ['all of them', Object.values(ASPECTS)] as const,
])('under %s, the stack of an error that is thrown after an await has the caller', async (_, aspects) => {
  class Service {
    async fail() {
      await new Promise((resolve) => setImmediate(resolve));
      throw new Error('late');
    }
  }
  const service = new (weave(Service, { fail: aspects.map((make) => make()) as never[] }))();
  async function theCaller() {
    try {
      await service.fail();
    } catch (error) {
      return (error as Error).stack;
    }
  }
  // The second waits for the lock.
  const stack = expect.stringContaining('theCaller');
  expect(await Promise.all([theCaller(), theCaller()])).toEqual([stack, stack]);
});
