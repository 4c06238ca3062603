import { AccessDeniedError, configure, weave } from 'proxyweave';
import { CircuitOpenError, RateLimitError, Retry, type RetryOptions, Timeout } from 'proxyweave/resilience';
import { advance, outcome, useFakeTimers } from './support';

useFakeTimers();
afterEach(() => {
  configure({ onError: undefined });
  jest.restoreAllMocks();
});

function flaky(options: RetryOptions<object>, failures = Infinity, error = (n: number) => new Error(`failure ${n}`)) {
  class Service {
    times: number[] = [];

    @Retry(options)
    async call() {
      if (this.times.push(Date.now()) <= failures) throw error(this.times.length);
      return 'ok';
    }
  }
  return new Service();
}

const gaps = (times: number[]) => times.slice(1).map((time, i) => time - times[i]!);

async function finish(service: ReturnType<typeof flaky>) {
  const result = outcome(service.call());
  await jest.runAllTimersAsync();
  return result;
}

test('it stops at the first success', async () => {
  const service = flaky({ attempts: 5 }, 2);
  expect(await finish(service)).toBe('ok');
  expect(service).toHaveStats('call', { calls: 1, executions: 3, errors: 2, retries: 2 });
});

test('it makes three attempts in all by default, and throws the last error', async () => {
  expect(await finish(flaky({}))).toBe('failure 3');
  expect(await finish(flaky({ attempts: 1 }))).toBe('failure 1');
});

test.each([
  [0, [500, 1000, 2000, 2500]],
  [1, [1000, 2000, 4000, 5000]],
])('waits double up to `maxDelay`, with jitter at %d', async (random, expected) => {
  jest.spyOn(Math, 'random').mockReturnValue(random);
  const service = flaky({ attempts: 5, delay: '1s', maxDelay: '5s' });
  await finish(service);
  expect(gaps(service.times)).toEqual(expected);
});

test('a wait may be longer than a timer can hold', async () => {
  const service = flaky({ attempts: 2, delay: '60d' });
  await finish(service);
  expect(gaps(service.times)[0]).toBeGreaterThanOrEqual(30 * 86_400_000);
});

test('a delay of 0 needs no timer, unless the attempts are endless', async () => {
  expect(await flaky({ delay: 0 }, 2).call()).toBe('ok');
  const endless = flaky({ delay: 0, attempts: Infinity }, 2);
  const result = endless.call();
  for (let i = 0; i < 50; i++) await undefined;
  expect(endless.times).toHaveLength(1);
  await jest.runAllTimersAsync();
  expect(await result).toBe('ok');
});

test.each([new AccessDeniedError('FORBIDDEN', 'no'), new RateLimitError('no', 1), new CircuitOpenError('no', 1)])(
  'a $name is tried again only if `when` says so',
  async (refusal) => {
    const plain = flaky({}, 1, () => refusal);
    await expect(plain.call()).rejects.toBe(refusal);
    expect(await finish(flaky({ when: () => true }, 1, () => refusal))).toBe('ok');
  },
);

test('`when` gets the object, the error and the attempt, and may be async', async () => {
  const when = jest.fn(async (_error: unknown, attempt: number) => attempt < 2);
  const service = flaky({ attempts: 9, when });
  expect(await finish(service)).toBe('failure 2');
  expect(when.mock.calls[1]).toEqual([new Error('failure 2'), 2]);
  expect(when.mock.contexts[0]).toBe(service);
});

test("a `when` that throws is reported, and the caller gets the body's error", async () => {
  const onError = jest.fn();
  configure({ onError });
  expect(await finish(flaky({ when: () => Promise.reject(new Error('bug')) }))).toBe('failure 1');
  expect(onError.mock.calls).toEqual([[new Error('bug'), { name: 'Service.call' }]]);
});

test('an enclosing timeout ends the wait at once, and no attempt follows', async () => {
  const service = flaky({ attempts: 9, delay: '1m' });
  let inner: unknown;
  class Outer {
    @Timeout('1s')
    async call() {
      inner = await outcome(service.call());
    }
  }
  const result = outcome(new Outer().call());
  await advance(1000);
  expect([await result, inner, jest.getTimerCount()]).toEqual(['TIMEOUT', 'failure 1', 0]);
  expect(service).toHaveStats('call', { executions: 1, retries: 0 });
});

test('a plain function that throws or returns a value still gives a promise', async () => {
  let calls = 0;
  class Plain {
    call(): unknown {
      if (++calls === 1) throw new Error('first');
      return calls;
    }
  }
  const plain = new (weave(Plain, { call: [Retry({ delay: 0 }) as never] }))();
  await expect(plain.call()).resolves.toBe(2);
  await expect(plain.call()).resolves.toBe(3);
});

test('`jitter: false` makes the waits exact', async () => {
  const start = Date.now();
  const times: number[] = [];
  class Service {
    @Retry({ attempts: 5, delay: 100, maxDelay: 500, jitter: false })
    async get() {
      times.push(Date.now() - start);
      throw new Error('down');
    }
  }
  void outcome(new Service().get());
  await advance(5000);
  expect(times).toEqual([0, 100, 300, 700, 1200]);
});
