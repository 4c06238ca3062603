import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

const TIMEOUT = 300_000;
jest.setTimeout(TIMEOUT);

async function run(scenario: string, ...size: string[]) {
  const args = ['--expose-gc', join(__dirname, 'process/follow-memory.cjs'), scenario, ...size];
  return JSON.parse((await promisify(execFile)(process.execPath, args, { timeout: TIMEOUT })).stdout);
}

// Growth is in bytes for each step. The least that a leak could keep is a slot in a Map, which takes over 20.

test.concurrent('a million nested calls with distinct keys leave the heap flat', async () => {
  const { bounded, unbounded } = await run('nested', process.env.PROXYWEAVE_NESTED_CALLS ?? '1000000');
  expect(unbounded).toBeGreaterThan(100);
  expect(bounded).toBeLessThan(2);
});

test.concurrent('no record outlives its entry, however its load ends', async () => {
  const growth = Object.entries<number>(await run('variants'));
  expect(growth).toHaveLength(8);
  // There are fewer steps here to spread the heap's wandering over. A record with one source takes some 500 bytes.
  expect(growth.filter(([, bytes]) => bytes > 200)).toEqual([]);
});

test.concurrent('dropped instances are collected, inner and outer, and their tags are still followed', async () => {
  expect(await run('dropped')).toEqual({
    alive: { kept: 20, outer: 0, outerWithPendingPromise: 0, inner: 0, innerLazy: 0, both: 0 },
    held: 40,
    heldAfterEviction: 20,
  });
});

test.concurrent('a socket that was opened inside a load carries a million later calls with a flat heap', async () => {
  const { growth, ...others } = await run('socket');
  expect(others).toEqual({ contexts: ['opener'], isPoolKept: true });
  expect(growth).toBeLessThan(2);
});

test.concurrent('a program that uses neither principals nor the settings has no async context', async () => {
  expect(await run('context')).toEqual({ without: 0, usesItUnderFollow: true });
});
