import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Cached, currentPrincipal, runAs } from 'proxyweave';
import { currentSignal, Locked, LockError, Timeout } from 'proxyweave/resilience';
import { outcome, sleep } from '../aspects/resilience/support';
import { describeWithRedis, eventually } from '../support/redis';
import { callInFour, startWorker, useStore } from './workers/limits-workers';

jest.setTimeout(60_000);

class Jobs {
  @Locked({ name: 'job', store: 'main' })
  async run(work: () => unknown = () => 'ran') {
    return work();
  }

  @Locked({ name: 'job', store: 'main', wait: 0 })
  async ifFree() {
    return 'ran';
  }

  @Locked({ name: 'job', store: 'main', wait: 1500 })
  async soon() {
    return 'ran';
  }

  @Locked({ name: 'job' })
  async local(work: () => unknown) {
    return work();
  }

  @Timeout(50)
  async hurried(work: () => unknown) {
    return work();
  }
}

const jobs = new Jobs();

describeWithRedis('@Locked on Redis', () => {
  const { redis, onError, connect } = useStore({ lease: '1s' });

  async function holderElsewhere() {
    const worker = await startWorker(redis.port);
    const result = worker.call('holdUntilLost');
    await eventually(() => redis.nodes[0]!.get('held').then(Boolean));
    return { child: worker.child, result };
  }

  test('four processes lose no update', async () => {
    await callInFour(redis.port, 'increment', 25);
    expect(await redis.dump()).toMatchObject([{ key: 'counter', text: '100' }]);
  });

  test("a holder may join another caller's cached load that needs its lock", async () => {
    class Reports {
      @Cached
      @Locked({ name: 'job', store: 'main' })
      async latest() {
        return 'ran';
      }
    }
    const reports = new Reports();
    expect(await Promise.all([jobs.run(() => reports.latest()), reports.latest()])).toEqual(['ran', 'ran']);
    expect([await jobs.ifFree(), await reports.latest()]).toEqual(['ran', 'ran']);
  });

  test('`concurrency` holds across processes', async () => {
    const most = Math.max(...((await callInFour(redis.port, 'crowd', 6)) as number[]));
    expect(most).toBeGreaterThan(1);
    expect(most).toBeLessThanOrEqual(3);
  });

  test('a lock outlasts its lease while the holder lives, and is freed when it is killed', async () => {
    const { child } = await holderElsewhere();
    expect([await outcome(jobs.ifFree()), await outcome(jobs.soon())]).toEqual(['LOCK_TIMEOUT', 'LOCK_TIMEOUT']);
    expect(jobs).toHaveStats('soon', { executions: 0, lockFailures: 1 });
    const waiting = jobs.run();
    child.kill('SIGKILL');
    expect(await waiting).toBe('ran');
  });

  test('a holder that is frozen past its lease loses the lock, and its signal says so', async () => {
    const { child, result } = await holderElsewhere();
    child.kill('SIGSTOP');
    expect(await jobs.run()).toBe('ran');
    child.kill('SIGCONT');
    expect(await result).toEqual(['LOCK_LOST']);
  });

  test('a waiter gives up when a timeout around it runs out', async () => {
    await holderElsewhere();
    let waiting!: Promise<unknown>;
    await outcome(jobs.hurried(() => (waiting = jobs.run())));
    expect(await outcome(waiting)).toBe('TIMEOUT');
    expect(jobs).toHaveStats('run', { executions: 0 });
  });

  test("holding a local lock of the same name is no way into the store's", async () => {
    await holderElsewhere();
    expect(await outcome(jobs.local(() => jobs.ifFree()))).toBe('LOCK_TIMEOUT');
  });

  test('it is re-entrant, expires, and is free by the time the call settles either way', async () => {
    const inside = await jobs.run(async () => [await jobs.ifFree(), (await redis.dump()).map(({ ttl }) => ttl > 0)]);
    expect(inside).toEqual(['ran', [true]]);
    expect(await redis.dump()).toEqual([]);
    const error = new Error('own');
    await expect(jobs.run(() => Promise.reject(error))).rejects.toBe(error);
    expect(await jobs.ifFree()).toBe('ran');
  });

  test('waiters run in order, each as its own caller', async () => {
    const request = new AsyncLocalStorage<string>();
    const seen: string[] = [];
    const work = () => sleep(1).then(() => seen.push(`${currentPrincipal()?.id}${request.getStore()}`));
    await Promise.all(['a', 'b', 'c'].map((id) => request.run(id, () => runAs({ id }, () => jobs.run(work)))));
    expect(seen).toEqual(['aa', 'bb', 'cc']);
  });

  test('when Redis hangs, a holder loses the lock, and cannot enter it again', async () => {
    await connect(500);
    const result = await jobs.run(async () => {
      redis.servers[0]!.pause();
      await once(currentSignal()!, 'abort');
      return [currentSignal()!.reason.code, await outcome(jobs.run())];
    });
    expect(result).toEqual(['LOCK_LOST', 'LOCK_LOST']);
    expect(onError.mock.calls).toEqual([[expect.objectContaining({ code: 'LOCK_LOST' }), { name: 'Jobs.run' }]]);
  });

  test.each([
    ['hangs', 'pause', 'resume'],
    ['is dead', 'kill', 'start'],
  ] as const)('while Redis %s no call runs, and afterwards they do', async (_state, stop, start) => {
    await connect(200);
    await redis.servers[0]![stop]();
    const refusals = await Promise.all([1, 2, 3].map(() => jobs.run().catch((error) => error)));
    await redis.servers[0]![start]();
    for (const refusal of refusals) {
      expect(refusal).toBeInstanceOf(LockError);
      expect(refusal).toMatchObject({ code: 'LOCK_UNAVAILABLE', cause: { code: 'STORE_UNAVAILABLE' } });
    }
    expect(jobs).toHaveStats('run', { executions: 0, lockFailures: 3 });
    await eventually(() => jobs.run());
  });
});
