// Calls that succeed at once, one after another: what a policy costs when nothing goes wrong.
import assert from 'node:assert/strict';
import * as cockatiel from 'cockatiel';
import { registry } from 'proxyweave';
import { createPool, type Pool } from 'proxyweave/pool';
import { CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import {
  type AnyDecorator,
  both,
  type DecoratorFor,
  type Shape,
  undecorated,
  warmCrowd,
  wrapping,
} from '../harness/crowd';
import { list } from '../harness/report';
import type { Section, Subject } from '../harness/section';
import { time, type Timed } from '../harness/time';
import { counts, HOUR, keys } from '../harness/work';

const NEVER_REACHED = 1e9;

function execute(id: number): number {
  counts.executions++;
  return id;
}

class Service {
  async get(_key: string, id: number): Promise<number> {
    return execute(id);
  }
}

async function timeCalls(service: Service, decoratorFor: DecoratorFor): Promise<Timed> {
  await warmCrowd(decoratorFor, { awaitAll: true, laps: 20 });
  const result = await time(async (calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += await service.get(keys[i & 255]!, i & 255);
    return sum;
  });
  assert.equal(counts.executions, result.calls, 'the body must run once for each call');
  return result;
}

const ours =
  (decoratorFor: (shape: Shape) => AnyDecorator): Subject =>
  async () => {
    class Decorated {
      @decoratorFor({ args: 'two' })
      async get(_key: string, id: number): Promise<number> {
        return execute(id);
      }
    }
    const service = new Decorated();
    const result = await timeCalls(service, decoratorFor);
    assert.equal(registry.stats(service, 'get').calls, result.calls, 'the counters must be on');
    return result;
  };

/** A decorator for the warm-up classes. `run` is to call the body. */
function through(run: (body: () => unknown, args: unknown[]) => unknown): AnyDecorator {
  return wrapping(
    (method) =>
      function (...args) {
        return run(() => method.apply(this, args), args);
      },
  );
}

const withCockatiel =
  (newPolicy: () => cockatiel.IPolicy): Subject =>
  () => {
    const policy = newPolicy();
    const inner = new Service();
    return timeCalls({ get: (key, id) => policy.execute(() => inner.get(key, id)) }, () => {
      const own = newPolicy();
      return through((body) => own.execute(body));
    });
  };

function retryAndBreaker(): cockatiel.IPolicy {
  const { wrap, retry, circuitBreaker, handleAll, ExponentialBackoff, ConsecutiveBreaker } = cockatiel;
  return wrap(
    retry(handleAll, { maxAttempts: 2, backoff: new ExponentialBackoff() }),
    circuitBreaker(handleAll, { halfOpenAfter: 30_000, breaker: new ConsecutiveBreaker(5) }),
  );
}

const isKeyed = ({ args }: Shape): boolean => args !== 'object' && args !== 'none';

function withRateLimiterFlexible(): Promise<Timed> {
  const newLimiter = (): RateLimiterMemory => new RateLimiterMemory({ points: NEVER_REACHED, duration: HOUR / 1000 });
  const limiter = newLimiter();
  const service: Service = {
    async get(key, id) {
      await limiter.consume(key);
      return execute(id);
    },
  };
  return timeCalls(service, (shape) => {
    const own = newLimiter();
    return through((body, args) => own.consume(isKeyed(shape) ? (args[0] as string | number) : 'all').then(body));
  });
}

const pooled =
  (serviceOf: (pool: Pool<Service>) => Service): Subject =>
  () => {
    const newPool = (): Pool<Service> => createPool({ create: () => new Service() });
    return timeCalls(serviceOf(newPool()), () => {
      const own = newPool();
      return through((body) => own.use(body));
    });
  };

export const section: Section = {
  title: 'Resilience and the pool',
  note: 'CPU time of calls that succeed at once, with one class in a loop.',
  table: list('ns a call'),
  rows: [
    {
      id: 'plain',
      label: 'an async call',
      subjects: { undecorated: () => timeCalls(new Service(), () => undecorated) },
    },
    {
      id: 'retry',
      label: 'retry and breaker',
      base: 'cockatiel',
      subjects: {
        proxyweave: ours(() => both(Retry() as AnyDecorator, CircuitBreaker() as AnyDecorator)),
        cockatiel: withCockatiel(retryAndBreaker),
      },
    },
    {
      id: 'limit',
      label: 'rate limit, 256 keys',
      base: 'rate-limiter-flexible',
      subjects: {
        proxyweave: ours((shape) => {
          const key = isKeyed(shape) ? (first: unknown): unknown => first : undefined;
          return RateLimited({ limit: NEVER_REACHED, window: HOUR, key }) as AnyDecorator;
        }),
        'rate-limiter-flexible': withRateLimiterFlexible,
      },
    },
    {
      id: 'timeout',
      label: 'timeout',
      base: 'cockatiel',
      subjects: {
        proxyweave: ours(() => Timeout(30_000) as AnyDecorator),
        // By default it also aborts the signal after a success, which costs an exception object.
        cockatiel: withCockatiel(() =>
          cockatiel.timeout(30_000, { strategy: cockatiel.TimeoutStrategy.Aggressive, abortOnReturn: false }),
        ),
      },
    },
    {
      id: 'lock',
      label: 'a free lock',
      base: 'cockatiel-bulkhead',
      subjects: {
        proxyweave: ours(() => Locked() as AnyDecorator),
        'cockatiel-bulkhead': withCockatiel(() => cockatiel.bulkhead(1, 100_000)),
      },
    },
    { id: 'pool-proxy', label: 'a pooled call, `pool.proxy`', subjects: { proxyweave: pooled((pool) => pool.proxy) } },
    {
      id: 'pool-use',
      label: 'a pooled call, `pool.use`',
      subjects: { proxyweave: pooled((pool) => ({ get: (key, id) => pool.use((it) => it.get(key, id)) })) },
    },
  ],
};
