import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

function recurse(member: string, depth: number, mode: string): unknown {
  const args = [join(__dirname, 'process', 'recursion.cjs'), member, String(depth), mode];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return JSON.parse(stdout);
}

test.each([
  ['cached', 2000, 'plain'],
  ['cached', 1200, 'strict'],
  ['logged', 2000, 'plain'],
  ['copied', 2000, 'plain'],
  ['cachedByClass', 2000, 'plain'],
  ['cachedByClass', 1200, 'strict'],
  ['loggedByClass', 2000, 'plain'],
  ['awaited', 1000, 'plain'],
  ['awaited', 1000, 'strict'],
])('a %s recursion holds %d levels (%s)', (member, depth, mode) => {
  expect(recurse(member, depth, mode)).toBe(depth);
});

test.each([
  ['cached', 'plain'],
  ['cached', 'strict'],
  ['awaited', 'plain'],
  ['awaited', 'strict'],
])('a %s recursion that overflows gives the RangeError alone, and the cache still works (%s)', (member, mode) => {
  expect(recurse(member, 5000, mode)).toEqual({ error: 'RangeError', size: 5001, loads: 5001 });
});
