import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

jest.setTimeout(60_000);

function run(scenario: string) {
  const program = join(__dirname, '../support/cache-memory.cjs');
  return JSON.parse(execFileSync(process.execPath, ['--expose-gc', program, scenario], { encoding: 'utf8' }));
}

test('dropped instances are collected with their values, and kept ones are not', () => {
  const none = { instances: 0, values: 0 };
  expect(run('dropped')).toEqual({
    kept: { instances: 20, values: 20 },
    plain: none,
    timed: none,
    tagged: none,
    personal: none,
    refreshed: none,
    proxied: none,
  });
});

test('dropped instances leave nothing in the index of tags', () => {
  // In bytes for each instance. A place in the index takes several hundred.
  expect(run('turnover')).toBeLessThan(100);
});

test('a cache that lives on keeps no caller, argument or request alive, nor an evicted value', () => {
  expect(run('survivor')).toEqual({ size: 20, instances: 0, args: 0, requests: 0, values: 20, valuesAfterEviction: 0 });
});

test('distinct keys and tags through max: 1000 leave the heap flat', () => {
  const { unbounded, ...bounded } = run('churn') as Record<string, number>;
  // In bytes for each call. The least that a leak could keep is a slot in a Map, which takes over 20.
  expect(unbounded).toBeGreaterThan(50);
  expect(Object.keys(bounded)).toHaveLength(7);
  expect(Object.entries(bounded).filter(([, growth]) => growth > 10)).toEqual([]);
});

test('users who share their entries are not all remembered', () => {
  const { principalKey, tenant } = run('crowd');
  // Remembering a user takes about 300 bytes.
  expect(Math.max(principalKey, tenant)).toBeLessThan(40);
});

test('a rejection is reported once for each caller who ignores it, and never for a refresh', () => {
  expect(run('rejections')).toEqual({ handled: 0, starterIgnores: 1, joinerIgnores: 1, evictsIgnored: 1, refresh: 0 });
});
