import { getEventListeners } from 'node:events';
import { Cached, type Duration, Lazy } from 'proxyweave';
import { currentSignal, Timeout, TimeoutError } from 'proxyweave/resilience';
import { advance, deferred, outcome, sleep, useFakeTimers } from './support';

useFakeTimers();

function limited(duration: Duration) {
  class Job {
    @Timeout(duration)
    async run<T>(work: () => T) {
      return work();
    }
  }
  return new Job();
}

test('a slow call rejects with the error that aborts its signal', async () => {
  const job = limited('2s');
  let signal!: AbortSignal;
  const result = job.run(() => ((signal = currentSignal()!), deferred().promise)).catch((error) => error);
  await advance(1999);
  expect(signal.aborted).toBe(false);
  await advance(1);
  expect(await result).toBeInstanceOf(TimeoutError);
  expect(await result).toMatchObject({ code: 'TIMEOUT', statusCode: 504, message: expect.stringContaining('Job.run') });
  expect(signal.reason).toBe(await result);
  expect(job).toHaveStats('run', { timeouts: 1 });
});

test('a call that ends in time leaves no timer, and its signal never aborts', async () => {
  const job = limited('2s');
  const error = new Error('own');
  const signal = await job.run(currentSignal);
  await expect(job.run(() => Promise.reject(error))).rejects.toBe(error);
  expect([jest.getTimerCount(), signal?.aborted, currentSignal()]).toEqual([0, false, undefined]);
});

test('a signal first asked for after the time is up has aborted, and a late failure is only counted', async () => {
  const job = limited(10);
  const result = outcome(job.run(() => sleep(20).then(() => currentSignal()!.throwIfAborted())));
  await advance(20);
  expect(await result).toBe('TIMEOUT');
  expect(job).toHaveStats('run', { timeouts: 1, errors: 1 });
});

test('it may be longer than a timer can hold', async () => {
  const result = limited('30d').run(() => sleep(86_400_000).then(() => 'done'));
  await advance(86_400_000);
  expect(await result).toBe('done');
});

test('inner signals follow the outer one through a single listener, unless their calls have ended', async () => {
  const inner = limited('1h');
  const running: AbortSignal[] = [];
  let outer!: AbortSignal;
  let ended!: AbortSignal;
  const result = outcome(
    limited('1s').run(async () => {
      outer = currentSignal()!;
      ended = (await inner.run(currentSignal))!;
      await Promise.all(
        Array.from({ length: 50 }, () => inner.run(() => (running.push(currentSignal()!), sleep(5000)))),
      );
    }),
  );
  await advance(0);
  expect(getEventListeners(outer, 'abort')).toHaveLength(1);
  await advance(1000);
  expect(await result).toBe('TIMEOUT');
  expect(running.filter((signal) => signal.reason === outer.reason)).toHaveLength(50);
  expect(ended.aborted).toBe(false);
});

test("an inner timeout doesn't abort the outer signal", async () => {
  const result = limited('1h').run(async () => [
    await outcome(limited(5).run(() => sleep(9))),
    currentSignal()!.aborted,
  ]);
  await advance(5);
  expect(await result).toEqual(['TIMEOUT', false]);
});

test("one caller's timeout doesn't abort a cached load that others share", async () => {
  class Rates {
    @Cached()
    async load() {
      await sleep(100);
      currentSignal()?.throwIfAborted();
      return 'rates';
    }
  }
  const rates = new Rates();
  const results = Promise.all([outcome(limited(10).run(() => rates.load())), rates.load()]);
  await advance(100);
  expect(await results).toEqual(['TIMEOUT', 'rates']);
});

test("a lazy value is loaded again for those who joined a load that its caller's timeout ended", async () => {
  class Rates {
    @Lazy
    async load() {
      await sleep(100);
      currentSignal()?.throwIfAborted();
      return 'rates';
    }
  }
  const rates = new Rates();
  const timed = () => outcome(limited(10).run(() => rates.load()));
  const results = Promise.all([timed(), timed(), rates.load(), rates.load()]);
  await advance(200);
  expect(await results).toEqual(['TIMEOUT', 'TIMEOUT', 'rates', 'rates']);
  expect(rates).toHaveStats('load', { executions: 2 });
});
