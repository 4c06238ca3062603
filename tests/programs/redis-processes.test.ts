import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Deployment, describeWithRedis, eventually, HOST } from '../support/redis';
import { runDemo } from '../support/run-demo';

jest.setTimeout(60_000);

async function ask(worker: ChildProcess, ...command: unknown[]): Promise<string[]> {
  worker.send(command);
  return (await once(worker, 'message'))[0].result;
}

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`four processes on one Redis (${kind})`, () => {
    const redis = new Deployment(kind);
    let workers: ChildProcess[] = [];
    let runs: () => Promise<number>;
    beforeAll(async () => {
      await redis.start();
      workers = [1, 2, 3, 4].map(() =>
        fork(join(__dirname, 'workers/cache-worker.cjs'), [kind, HOST, String(redis.port)]),
      );
      await Promise.all(workers.map((worker) => once(worker, 'message')));
    });
    beforeEach(async () => {
      const client = await redis.connect();
      await client.del('runs');
      runs = async () => Number(await client.get('runs'));
    });
    afterAll(async () => {
      for (const worker of workers) worker.kill('SIGKILL');
      await redis.stop();
    });
    const askAll = (...command: unknown[]) => Promise.all(workers.map((worker) => ask(worker, ...command)));

    test('1,000 callers of a cold key run the body once, though it outlasts the lease', async () => {
      const results = (await askAll('find', 'cold', 1500, 250)).flat();
      expect([results.length, new Set(results).size, await runs()]).toEqual([1000, 1, 1]);
    });

    test('each principal gets their own value, loaded once', async () => {
      const ids = ['ann', 'bob', 'cy', 'ann', 'di', 'bob'];
      expect(await askAll('findAs', ids)).toEqual([ids, ids, ids, ids]);
      expect(await runs()).toBe(4);
    });

    test('an eviction reaches every process', async () => {
      await ask(workers[0]!, 'find', 'key');
      await askAll('find', 'key');
      await ask(workers[1]!, 'evictTags', 'all');
      const fresh = await ask(workers[1]!, 'find', 'key');
      expect(fresh).toEqual([`key from ${workers[1]!.pid}`]);
      await eventually(async () => expect(await askAll('find', 'key')).toEqual([fresh, fresh, fresh, fresh]));
    });

    test('when the loading process is killed, one other takes over', async () => {
      const victim = workers.shift()!;
      victim.send(['find', 'orphan', 60_000]);
      await eventually(async () => (await runs()) === 1);
      const waiting = askAll('find', 'orphan', 50, 10);
      victim.kill('SIGKILL');
      expect([new Set((await waiting).flat()).size, await runs()]).toEqual([1, 2]);
    });

    test('a process ends by itself once its client is closed', async () => {
      const exits = workers.map((worker) => once(worker, 'exit'));
      for (const worker of workers) worker.disconnect();
      expect((await Promise.all(exits)).map(([code]) => code)).toEqual([0, 0, 0]);
    });
  });
}

describeWithRedis('the cluster demo', () => {
  test('shows one cache, one quota and one lock, and outlives Redis', () => {
    const { status, stdout, stderr } = runDemo('cluster');
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout).toContain('1000 callers in 4 processes, executions: 1');
    expect(stdout).toContain('Prices after one process changes it: 5, 5, 5, 5');
    expect(stdout).toContain('admitted: 100 of 400');
    expect(stdout).toContain('Stock after 40 sales from 100: 60');
    expect(stdout).toMatch(/Redis is killed.*\n.*price: 5.*\n.*LOCK_UNAVAILABLE/);
    expect(stdout).toContain('Stock after one more sale: 59');
  });
});
