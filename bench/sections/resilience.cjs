// Calls that succeed at once, one after another: what a policy costs when nothing goes wrong.
const assert = require('node:assert/strict');
const built = require('../harness/built.cjs');
const { warmCrowd } = require('../harness/crowd.cjs');
const { decorate, wrapping } = require('../harness/decorate.cjs');
const { list } = require('../harness/report.cjs');
const { time } = require('../harness/time.cjs');
const { HOUR, keys } = require('../hits/workloads.cjs');

const NEVER_REACHED = 1e9;
let executions = 0;

function execute(id) {
  executions++;
  return id;
}

class Service {
  async get(_key, id) {
    return execute(id);
  }
}

async function timeCalls(service, decoratorsFor) {
  await warmCrowd(decoratorsFor, { awaitAll: true, laps: 20 });
  const result = await time(async (n) => {
    let sum = 0;
    for (let i = 0; i < n; i++) sum += await service.get(keys[i & 255], i & 255);
    return sum;
  });
  assert.equal(executions, result.calls, 'the body must run once for each call');
  return result;
}

/** `declare(decorators, shape)` picks from proxyweave/resilience. */
const ours = (declare) => async () => {
  const decoratorsFor = (shape) => declare(built('proxyweave/resilience'), shape);
  const service = new (decorate(Service, 'get', decoratorsFor({ args: 'two' })))();
  const result = await timeCalls(service, decoratorsFor);
  assert.equal(built('proxyweave').registry.stats(service, 'get').calls, result.calls, 'the counters must be on');
  return result;
};

/** A decorator for the warm-up classes. `run(body, args)` is to call the body. */
const through = (run) =>
  wrapping(
    (method) =>
      function (...args) {
        return run(() => method.apply(this, args), args);
      },
  );

const withCockatiel = (newPolicy) => () => {
  const cockatiel = require('cockatiel');
  const policy = newPolicy(cockatiel);
  const inner = new Service();
  return timeCalls({ get: (key, id) => policy.execute(() => inner.get(key, id)) }, () => {
    const own = newPolicy(cockatiel);
    return through((body) => own.execute(body));
  });
};

function retryAndBreaker({ wrap, retry, circuitBreaker, handleAll, ExponentialBackoff, ConsecutiveBreaker }) {
  return wrap(
    retry(handleAll, { maxAttempts: 2, backoff: new ExponentialBackoff() }),
    circuitBreaker(handleAll, { halfOpenAfter: 30_000, breaker: new ConsecutiveBreaker(5) }),
  );
}

function withRateLimiterFlexible() {
  const { RateLimiterMemory } = require('rate-limiter-flexible');
  const newLimiter = () => new RateLimiterMemory({ points: NEVER_REACHED, duration: HOUR / 1000 });
  const limiter = newLimiter();
  const service = {
    async get(key, id) {
      await limiter.consume(key);
      return execute(id);
    },
  };
  return timeCalls(service, ({ args: shape }) => {
    const own = newLimiter();
    return through((body, args) => own.consume(isKeyed(shape) ? args[0] : 'all').then(body));
  });
}

const isKeyed = (shape) => shape !== 'object' && shape !== 'none';

const pooled = (serviceOf) => () => {
  const newPool = () => built('proxyweave/pool').createPool({ create: () => new Service() });
  return timeCalls(serviceOf(newPool()), () => {
    const own = newPool();
    return through((body) => own.use(body));
  });
};

module.exports = {
  id: 'resilience',
  title: 'Resilience and the pool',
  table: list,
  rows: [
    {
      id: 'plain',
      label: 'an async call',
      subjects: { undecorated: () => timeCalls(new Service(), () => []) },
    },
    {
      id: 'retry',
      label: 'retry and breaker',
      subjects: {
        proxyweave: ours(({ Retry, CircuitBreaker }) => [Retry(), CircuitBreaker()]),
        cockatiel: withCockatiel(retryAndBreaker),
      },
      targets: [{ text: 'at most 1.25× cockatiel', against: ['cockatiel'], atMost: 1.25 }],
    },
    {
      id: 'limit',
      label: 'rate limit, 256 keys',
      subjects: {
        proxyweave: ours(({ RateLimited }, { args }) =>
          RateLimited({ limit: NEVER_REACHED, window: HOUR, key: isKeyed(args) ? (key) => key : undefined }),
        ),
        'rate-limiter-flexible': withRateLimiterFlexible,
      },
      targets: [{ text: 'at most 1× rate-limiter-flexible', against: ['rate-limiter-flexible'], atMost: 1 }],
    },
    {
      id: 'timeout',
      label: 'timeout',
      subjects: {
        proxyweave: ours(({ Timeout }) => Timeout(30_000)),
        // By default it also aborts the signal after a success, which costs an exception object.
        cockatiel: withCockatiel(({ timeout, TimeoutStrategy }) =>
          timeout(30_000, { strategy: TimeoutStrategy.Aggressive, abortOnReturn: false }),
        ),
      },
    },
    {
      id: 'lock',
      label: 'a free lock',
      subjects: {
        proxyweave: ours(({ Locked }) => Locked()),
        'cockatiel-bulkhead': withCockatiel(({ bulkhead }) => bulkhead(1, 100_000)),
      },
    },
    {
      id: 'pool-proxy',
      label: 'a pooled call, `pool.proxy`',
      subjects: { proxyweave: pooled((pool) => pool.proxy) },
    },
    {
      id: 'pool-use',
      label: 'a pooled call, `pool.use`',
      subjects: { proxyweave: pooled((pool) => ({ get: (key, id) => pool.use((it) => it.get(key, id)) })) },
    },
  ],
};
