import { CircuitBreaker, Locked, RateLimited } from 'proxyweave/resilience';
import { outcome, outcomeNow } from './support';

const half = 'x'.repeat(5000);

describe.each<[string, (middle: string) => unknown]>([
  ['text', (middle) => half + middle + half],
  ['object', (middle) => ({ query: [half, middle, half] })],
])('a long %s', (_name, make) => {
  // UTF-8 can't tell these two apart.
  const keys = () => [make('\ud800'), make('\ud800'), make('\ud801')];

  test('is one key with its equal, and with no other', async () => {
    class Service {
      @Locked({ key: (key) => key, wait: 0 })
      async locked(_key: unknown) {}
      @RateLimited({ limit: 1, window: '1m', key: (key) => key })
      limited(_key: unknown) {}
      @CircuitBreaker({ failures: 1, key: (key) => key })
      failing(_key: unknown) {
        throw new Error('down');
      }
    }
    const service = new Service();
    expect(await Promise.all(keys().map((key) => outcome(service.locked(key))))).toEqual([
      undefined,
      'LOCK_TIMEOUT',
      undefined,
    ]);
    expect(keys().map((key) => outcomeNow(() => service.limited(key)))).toEqual([undefined, 'RATE_LIMITED', undefined]);
    expect(keys().map((key) => outcomeNow(() => service.failing(key)))).toEqual(['down', 'CIRCUIT_OPEN', 'down']);
  });

  test('lets its holder enter the lock again', async () => {
    class Service {
      @Locked({ key: (key) => key, wait: 0 })
      async enter(_key: unknown, again: boolean): Promise<string> {
        return again ? this.enter(make('a'), false) : 'inside';
      }
    }
    expect(await new Service().enter(make('a'), true)).toBe('inside');
  });
});
