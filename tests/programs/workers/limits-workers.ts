import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { configure } from 'proxyweave';
import { redisStore, type RedisStoreOptions } from 'proxyweave/redis';
import { Deployment, HOST } from '../../support/redis';

const started: ChildProcess[] = [];

/** Starts a worker, and gives it once it has connected. */
export async function startWorker(port: number) {
  const child = fork(join(__dirname, 'limits-worker.cjs'), [HOST, String(port)]);
  started.push(child);
  await once(child, 'message');
  return {
    child,
    /** Calls a method that many times at once, and gives each result or error code. */
    async call(method: string, callers = 1): Promise<unknown[]> {
      child.send([method, callers]);
      return (await once(child, 'message'))[0];
    },
  };
}

/** Has four workers call a method at once, and gives all the results. */
export async function callInFour(port: number, method: string, callers: number): Promise<unknown[]> {
  const workers = await Promise.all([1, 2, 3, 4].map(() => startWorker(port)));
  return (await Promise.all(workers.map((worker) => worker.call(method, callers)))).flat();
}

/** Gives each test of a suite an empty Redis as the store `main`, and ends its workers. `connect` sets another timeout. */
export function useStore(options: RedisStoreOptions = {}) {
  const redis = new Deployment();
  const onError = jest.fn();
  const connect = async (timeout: number) =>
    configure({ stores: { main: redisStore(await redis.connect(), { ...options, timeout }) }, onError });

  beforeAll(() => redis.start());
  beforeEach(() => connect(5000));
  afterEach(async () => {
    for (const child of started.splice(0)) child.kill('SIGKILL');
    onError.mockClear();
    redis.servers[0]!.resume();
    await redis.clear();
  });
  afterAll(() => redis.stop());
  return { redis, onError, connect };
}
