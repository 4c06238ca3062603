import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasRedis, HOST, HOW_TO_INSTALL, RedisServer } from '../redis-server';
import type { Answer, Order } from './worker';

/** Gives the workers one order, and adds their answers up. */
async function ask(workers: ChildProcess[], method: Order['method'], args: Order['args'], times = 1): Promise<Answer> {
  for (const worker of workers) worker.send({ method, args, times } satisfies Order);
  const answers = await Promise.all(workers.map(async (worker) => (await once(worker, 'message'))[0] as Answer));
  return {
    outcomes: answers.flatMap(({ outcomes }) => outcomes),
    executions: answers.reduce((sum, { executions }) => sum + executions, 0),
  };
}

async function show(workers: ChildProcess[], redis: RedisServer, stock: () => string): Promise<void> {
  const first = workers.slice(0, 1);
  const cold = await ask(workers, 'price', ['tea'], 250);
  console.log(
    `One cache\n  ${cold.outcomes.length} callers in ${workers.length} processes, executions: ${cold.executions}`,
  );
  await ask(first, 'setPrice', ['tea', 5]);
  // The others hear of it a moment later.
  await sleep(100);
  console.log(`  Prices after one process changes it: ${(await ask(workers, 'price', ['tea'])).outcomes.join(', ')}`);

  const quotes = await ask(workers, 'quote', ['tea'], 100);
  console.log(`One quota\n  A limit of 100, admitted: ${quotes.executions} of ${quotes.outcomes.length}`);

  const before = stock();
  const sales = await ask(workers, 'sell', ['tea'], 10);
  console.log(`One lock\n  Stock after ${sales.executions} sales from ${before}: ${stock()}`);

  await redis.kill();
  console.log('Redis is killed');
  console.log(`  A cached call still answers, price: ${(await ask(first, 'price', ['tea'])).outcomes[0]}`);
  console.log(`  A locked call refuses: ${(await ask(first, 'sell', ['tea'])).outcomes[0]}`);

  await redis.start();
  for (let tries = 0; tries < 100 && (await ask(first, 'sell', ['tea'])).outcomes[0] === 'LOCK_UNAVAILABLE'; tries++) {
    await sleep(100);
  }
  console.log(`Redis is back\n  Stock after one more sale: ${stock()}`);
}

/** Runs one service as four processes on a Redis server of its own. */
export async function run(): Promise<void> {
  if (!hasRedis()) throw new Error(`This demo needs redis-server. ${HOW_TO_INSTALL}`);
  const redis = await new RedisServer().start();
  const folder = mkdtempSync(join(tmpdir(), 'proxyweave-shop-'));
  writeFileSync(join(folder, 'tea.price'), '4');
  writeFileSync(join(folder, 'tea.stock'), '100');
  const workers = [1, 2, 3, 4].map(() => fork(join(__dirname, 'worker.js'), [HOST, String(redis.port), folder]));
  const exits = workers.map((worker) => once(worker, 'exit'));
  const crash = Promise.race(exits).then(() => Promise.reject(new Error('A worker ended before the demo did.')));
  try {
    const ready = Promise.all(workers.map((worker) => once(worker, 'message')));
    await Promise.race([
      crash,
      ready.then(() => show(workers, redis, () => readFileSync(join(folder, 'tea.stock'), 'utf8'))),
    ]);
  } finally {
    for (const worker of workers) if (worker.connected) worker.disconnect();
    await Promise.all(exits);
    await redis.stop();
    rmSync(folder, { recursive: true });
  }
}
