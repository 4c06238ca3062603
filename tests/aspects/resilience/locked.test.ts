import { reactive } from '@vue/reactivity';
import fc from 'fast-check';
import { Cached } from 'proxyweave';
import { Locked, type LockedOptions, LockError, Timeout } from 'proxyweave/resilience';
import { advance, deferred, outcome, sleep, useFakeTimers } from './support';

useFakeTimers();

function locked(options: LockedOptions<object, [() => unknown, unknown?]> = {}) {
  class Desk {
    @Locked(options)
    async serve(work: () => unknown, _key?: unknown) {
      return work();
    }
  }
  return Desk;
}

const desk = (options?: Parameters<typeof locked>[0]) => new (locked(options))();

/** Work that takes 10 ms, and gives the time at which it began. */
function timed() {
  const start = Date.now();
  return async () => {
    const began = Date.now() - start;
    await sleep(10);
    return began;
  };
}

async function all(calls: Promise<unknown>[]) {
  const results = Promise.all(calls.map(outcome));
  await jest.runAllTimersAsync();
  return results;
}

test('calls take turns in order, and a failure frees the lock', async () => {
  const [one, work] = [desk(), timed()];
  const fail = () => work().then(() => Promise.reject(new Error('own')));
  expect(await all([one.serve(work), one.serve(fail), one.serve(work)])).toEqual([0, 'own', 20]);
  expect(one).toHaveStats('serve', { lockWaits: 2, lockFailures: 0 });
});

test('a caller who comes straight back goes behind those who waited', async () => {
  const [one, work] = [desk(), timed()];
  expect(await all([one.serve(work).then(() => one.serve(work)), one.serve(work)])).toEqual([20, 10]);
});

test('each instance and key has its own lock', async () => {
  const [Desk, work] = [locked({ key: (_work, key) => key }), timed()];
  const [a, b] = [new Desk(), new Desk()];
  const calls = [a.serve(work, [1]), a.serve(work, ['1']), b.serve(work, [1]), a.serve(work, [1])];
  expect(await all(calls)).toEqual([0, 0, 0, 10]);
});

test("an instance's methods share its lock, unless their concurrency differs", async () => {
  const work = timed();
  @Locked
  class Account {
    async deposit() {
      return work();
    }
    async withdraw() {
      return work();
    }
    @Locked({ concurrency: 5 })
    async download() {
      return work();
    }
  }
  const account = Object.freeze(new Account());
  expect(await all([account.deposit(), account.withdraw(), account.download()])).toEqual([0, 10, 0]);
});

test("an instance and Vue's view of it share one lock, and enter it again through each other", async () => {
  const [one, work] = [desk(), timed()];
  const view = reactive(one);
  expect(await all([one.serve(work), view.serve(() => one.serve(work)), one.serve(() => view.serve(work))])).toEqual([
    0, 10, 20,
  ]);
});

test('a name spans instances and classes, and the lowest concurrency holds', async () => {
  const work = timed();
  const desks = [{ name: 'x' }, { name: 'x', concurrency: 5 }, { name: 'y' }].map((options) => desk(options));
  expect(await all(desks.map((each) => each.serve(work)))).toEqual([0, 10, 0]);
});

test('`concurrency` lets that many in', async () => {
  const [one, work] = [desk({ concurrency: 2 }), timed()];
  expect(await all([1, 2, 3, 4, 5].map(() => one.serve(work)))).toEqual([0, 0, 10, 10, 20]);
});

test('`wait` refuses a call that has waited that long, and those behind it move up', async () => {
  const [hasty, patient, work] = [desk({ name: 'x', wait: 5 }), desk({ name: 'x' }), timed()];
  expect(await all([patient.serve(work), hasty.serve(work), patient.serve(work)])).toEqual([0, 'LOCK_TIMEOUT', 10]);
  expect(hasty).toHaveStats('serve', { executions: 0, lockFailures: 1 });
});

test('a call that gets the lock in time may run longer than `wait`', async () => {
  const [one, work] = [desk({ wait: 15 }), timed()];
  expect(await all([one.serve(work), one.serve(work), one.serve(work)])).toEqual([0, 10, 'LOCK_TIMEOUT']);
});

test.each([
  [{ wait: 0 }, 1, 'LOCK_TIMEOUT'],
  [{ maxQueue: 0 }, 1, 'LOCK_QUEUE_FULL'],
  [{ maxQueue: 2 }, 3, 'LOCK_QUEUE_FULL'],
])('%j takes %d and refuses the next at once', async (options, taken, code) => {
  const one = desk(options);
  for (let i = 0; i < taken; i++) void one.serve(() => deferred().promise);
  const refusal = one.serve(() => 'ran');
  await expect(refusal).rejects.toBeInstanceOf(LockError);
  await expect(refusal).rejects.toMatchObject({ code, statusCode: 503 });
});

test('a holder enters again, across awaits and through a cache, ahead of the queue', async () => {
  const [one, work] = [desk(), timed()];
  class Between {
    @Cached()
    async load() {
      return one.serve(work);
    }
  }
  const nested = () => sleep(5).then(() => one.serve(() => new Between().load()));
  expect(await all([one.serve(nested), one.serve(work)])).toEqual([5, 15]);
});

test("a holder's parallel calls still take turns with each other", async () => {
  const [one, work] = [desk(), timed()];
  expect(await all([one.serve(() => Promise.all([one.serve(work), one.serve(work)]))])).toEqual([[0, 10]]);
});

describe('a crawler that awaits four calls of itself, three deep', () => {
  function crawler(concurrency: number) {
    class Crawler {
      seen = { now: 0, most: 0, pages: 0 };
      @Locked({ concurrency })
      async crawl(depth: number): Promise<void> {
        const { seen } = this;
        seen.most = Math.max(seen.most, ++seen.now);
        await sleep(10);
        seen.now--;
        seen.pages++;
        if (depth > 0) await Promise.all([1, 2, 3, 4].map(() => this.crawl(depth - 1)));
      }
    }
    return new Crawler();
  }

  test.each([
    [4, 1],
    [4, 6],
    [2, 2],
    [1, 2],
  ])('fetches %d at once, from %d roots, and ends', async (concurrency, roots) => {
    const one = crawler(concurrency);
    await all(Array.from({ length: roots }, () => one.crawl(3)));
    expect(one.seen).toEqual({ now: 0, most: concurrency, pages: 85 * roots });
  });
});

test('an inner call that waits takes a place that comes free, and gives it back', async () => {
  const [one, work] = [desk({ concurrency: 2 }), timed()];
  const holder = () => Promise.all([one.serve(() => sleep(50)), one.serve(work)]);
  expect(await all([one.serve(work), one.serve(holder), one.serve(work)])).toEqual([0, [undefined, 10], 20]);
});

test("the lock is kept for an inner call that the holder didn't await", async () => {
  const [one, work] = [desk(), timed()];
  expect(await all([one.serve(() => void one.serve(work)), one.serve(work)])).toEqual([undefined, 10]);
});

test('a timer that outlives its holder waits like anybody else', async () => {
  const [one, work] = [desk(), timed()];
  let later!: Promise<unknown>;
  await one.serve(() => void (later = sleep(1).then(() => one.serve(work))));
  expect(await all([one.serve(work), later])).toEqual([0, 10]);
});

test('holding one key gives no way into another', async () => {
  const [one, work] = [desk({ key: (_work, key) => key }), timed()];
  expect(await all([one.serve(work, 'b'), one.serve(() => one.serve(work, 'b'), 'a')])).toEqual([0, 10]);
});

test('a waiter leaves the queue when a timeout around it runs out', async () => {
  const one = desk();
  class Outer {
    @Timeout(5)
    async call() {
      return one.serve(() => 'ran');
    }
  }
  expect(await all([one.serve(timed()), new Outer().call()])).toEqual([0, 'TIMEOUT']);
  expect(one).toHaveStats('serve', { calls: 2, executions: 1 });
});

test('a long queue drains without growing the stack', async () => {
  const one = desk();
  const calls = Array.from({ length: 10_000 }, (_, i) => one.serve(() => i));
  expect((await Promise.all(calls)).at(-1)).toBe(9999);
});

test('under any load it keeps order, never exceeds `concurrency`, and leaves nobody waiting', async () => {
  const jobs = fc.array(fc.record({ gap: fc.nat(6), ms: fc.nat(20), fails: fc.boolean() }), { maxLength: 15 });
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 3 }), jobs, async (concurrency, run) => {
      const one = desk({ concurrency, wait: 15, maxQueue: 4 });
      const [began, calls]: [number[], Promise<unknown>[]] = [[], []];
      let [inside, most] = [0, 0];
      for (const [index, { gap, ms, fails }] of run.entries()) {
        const work = async () => {
          began.push(index);
          most = Math.max(most, ++inside);
          await sleep(ms);
          inside--;
          if (fails) throw new Error('own');
        };
        calls.push(outcome(one.serve(work)));
        await advance(gap);
      }
      const refused = (await all(calls)).filter((result) => String(result).startsWith('LOCK_'));
      expect(most).toBeLessThanOrEqual(concurrency);
      expect(began).toEqual(began.toSorted((a, b) => a - b));
      expect(began.length + refused.length).toBe(run.length);
      expect(await one.serve(() => 'free')).toBe('free');
    }),
    { seed: 4, numRuns: 40 },
  );
});
