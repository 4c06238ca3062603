import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** Runs a script, which must end by itself, and gives the JSON that it prints. */
function run(script: string, ...flags: string[]) {
  const args = [...flags, join(__dirname, 'process', script)];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8', timeout: 60_000 }));
}

test('a rejection is reported once for each caller who ignores it, and never otherwise', () => {
  const { results, syncPolicy } = run('rejections.cjs');
  expect(Object.keys(results)).toHaveLength(18);
  expect(results).toEqual(Object.fromEntries(Object.keys(results).map((stack) => [stack, [1, 0, 1, 1, 0]])));
  expect(syncPolicy).toBe(0);
});

test('a program that never touches principals never turns AsyncLocalStorage on', () => {
  expect(run('storage.cjs')).toEqual({ without: 0, withRunAs: 1, executions: 2 });
});

test('without AsyncLocalStorage, code that runAs has lost is anonymous and not the configured principal', () => {
  expect(run('no-storage.cjs')).toEqual({
    before: 'admin',
    inside: 'guest',
    meanwhile: 'anonymous',
    afterAwait: 'anonymous',
    after: 'admin',
  });
});

test('dropped objects, classes and their values are collected, and their calls stay counted', () => {
  expect(run('collection.cjs', '--expose-gc')).toEqual({ alive: ['keptValue'], calls: 4, kept: 1 });
});
