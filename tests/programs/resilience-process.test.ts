import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

jest.setTimeout(90_000);

async function run(script: string, ...args: string[]) {
  const command = ['--expose-gc', join(__dirname, script), ...args];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, command, { timeout: 80_000 });
  expect(stderr).toBe('');
  return stdout;
}

test.each(['limiter', 'breaker', 'lock'])('a million keys through a %s leave the heap flat', async (method) => {
  const { peak, after, executions } = JSON.parse(await run('resilience-heap.cjs', method));
  expect(executions).toBe(1_000_000);
  expect(peak).toBeGreaterThan(10e6);
  expect(after).toBeLessThan(1e6);
});

test('after using every decorator, the instance is collected and Node exits by itself', async () => {
  expect(await run('resilience-exit.cjs')).toBe('TIMEOUT\ncollected\n');
});

test('a rejection that nobody handles is reported once, and a handled one never', async () => {
  expect(JSON.parse(await run('resilience-rejections.cjs'))).toEqual([
    "Service.call didn't finish within 1 ms.",
    ...['batch', 'breaker', 'limit', 'lock', 'retry', 'timeout'],
  ]);
});

test('a limiter and a breaker hold 10 MB of long keys in a fraction of that', async () => {
  expect(JSON.parse(await run('resilience-long-keys.cjs'))).toBeLessThan(2e6);
});
