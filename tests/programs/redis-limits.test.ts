import { currentPrincipal, registry, runAs } from 'proxyweave';
import { RateLimited } from 'proxyweave/resilience';
import { outcome } from '../aspects/resilience/support';
import { describeWithRedis, eventually } from '../support/redis';
import { callInFour, useStore } from './workers/limits-workers';

jest.setTimeout(60_000);

class Api {
  @RateLimited({ limit: 2, window: '1h', key: (key) => key, name: 'api', store: 'main' })
  async call(_key?: unknown) {
    return 'ok';
  }

  @RateLimited({ limit: 1, window: '1h', per: 'principal', name: 'mine', store: 'main' })
  async mine() {
    return currentPrincipal()?.id;
  }

  @RateLimited({ limit: 1, window: 700, name: 'brief', store: 'main' })
  async brief() {
    return 'ok';
  }
}

const api = new Api();
const thrice = (key: unknown) => Promise.all([1, 2, 3].map(() => outcome(api.call(key))));

test("a store that isn't configured is an error, not a limit for each process", async () => {
  expect(await outcome(api.call())).toBe('UNKNOWN_STORE');
});

describeWithRedis('@RateLimited on Redis', () => {
  const { redis, onError, connect } = useStore();

  /** Passes once a count outlives this process's memory of it, as only one in Redis does. */
  let probes = 0;
  async function countsInRedis() {
    await thrice(++probes);
    registry.reset();
    return (await outcome(api.call(probes))) === 'RATE_LIMITED';
  }

  test('a limit of 100 admits exactly 100 across four processes', async () => {
    const results = await callInFour(redis.port, 'limited', 250);
    const count = (result: string) => results.filter((each) => each === result).length;
    expect([count('admitted'), count('RATE_LIMITED')]).toEqual([100, 900]);
  });

  test('keys and principals are counted apart, each call runs as its caller, and every key expires', async () => {
    expect(await thrice({ a: 1, b: 2 })).toEqual(['ok', 'ok', 'RATE_LIMITED']);
    expect([await outcome(api.call({ b: 2, a: 1 })), await api.call('other')]).toEqual(['RATE_LIMITED', 'ok']);
    const mine = await Promise.all([1, '1', 1].map((id) => runAs({ id }, () => outcome(api.mine()))));
    expect(mine).toEqual([1, '1', 'RATE_LIMITED']);
    expect((await redis.dump()).map(({ ttl }) => ttl > 0)).toEqual([true, true, true, true]);
  });

  test('a refusal says when the window ends, and it does', async () => {
    const [, refusal] = await Promise.all([api.brief(), api.brief().catch((error) => error)]);
    expect(refusal.retryAfterMs).toBeGreaterThan(0);
    expect(refusal.retryAfterMs).toBeLessThanOrEqual(700);
    await eventually(async () => (await outcome(api.brief())) === 'ok');
  });

  test('a function gives each object its name', async () => {
    class Client {
      constructor(readonly vendor: string) {}

      @RateLimited({ limit: 1, window: '1h', name: (self) => self.vendor, store: 'main' })
      async call() {
        return 'ok';
      }
    }
    const results = await Promise.all(['a', 'b', 'a', ''].map((vendor) => outcome(new Client(vendor).call())));
    expect(results).toEqual(['ok', 'ok', 'RATE_LIMITED', 'INVALID_ARGUMENT']);
  });

  test('a key that goes by identity is refused', async () => {
    expect(await outcome(api.call(new Api()))).toBe('INVALID_CACHE_KEY');
  });

  test('while Redis hangs the process counts, says so once, and returns to Redis afterwards', async () => {
    await connect(200);
    redis.servers[0]!.pause();
    expect(await thrice('a')).toEqual(['ok', 'ok', 'RATE_LIMITED']);
    expect(await thrice('b')).toEqual(['ok', 'ok', 'RATE_LIMITED']);
    expect(onError.mock.calls).toEqual([
      [expect.objectContaining({ code: 'STORE_UNAVAILABLE' }), { name: 'Api.call' }],
    ]);
    expect(await countsInRedis()).toBe(false);
    redis.servers[0]!.resume();
    await eventually(countsInRedis);
  });

  test('it does the same while Redis is dead', async () => {
    await connect(200);
    await redis.servers[0]!.kill();
    const results = await thrice('a');
    await redis.servers[0]!.start();
    expect(results).toEqual(['ok', 'ok', 'RATE_LIMITED']);
    await eventually(countsInRedis);
  });
});
