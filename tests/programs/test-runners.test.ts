import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/run-demo';

// A project with the built package installed. It finds the runners further up.
const PROJECT = join(ROOT, '.build/runners');

const RUNNERS = {
  Jest: ['jest/bin/jest.js', '--runInBand', '--json'],
  Vitest: ['vitest/vitest.mjs', 'run', '--reporter=json'],
};

beforeAll(() => {
  rmSync(PROJECT, { recursive: true, force: true });
  cpSync(join(__dirname, 'runners'), PROJECT, { recursive: true });
  for (const name of ['dist', 'package.json']) {
    cpSync(join(ROOT, name), join(PROJECT, 'node_modules/proxyweave', name), { recursive: true });
  }
  const jest = { testMatch: ['**/in-jest.spec.cjs'], transform: {}, setupFilesAfterEnv: ['proxyweave/jest/setup'] };
  const vitest = { test: { include: ['in-vitest.spec.mjs'], setupFiles: ['proxyweave/vitest/setup'] } };
  writeFileSync(join(PROJECT, 'package.json'), JSON.stringify({ jest }));
  writeFileSync(join(PROJECT, 'vitest.config.mjs'), `export default ${JSON.stringify(vitest)};`);
}, 60_000);
afterAll(() => rmSync(PROJECT, { recursive: true, force: true }));

interface FileResult {
  message: string;
  assertionResults: { title: string; status: string; failureMessages: string[] }[];
}

describe.each(Object.entries(RUNNERS))('%s with the setup file', (runner, [program, ...args]) => {
  let file: FileResult;
  beforeAll(() => {
    rmSync(join(PROJECT, 'results.json'), { force: true });
    const command = [join(ROOT, 'node_modules', program!), ...args, '--outputFile=results.json'];
    const { status, stderr } = spawnSync(process.execPath, command, { cwd: PROJECT, timeout: 120_000 });
    if (status !== 1) throw new Error(`The runner's status was ${status}:\n${stderr}`);
    [file] = JSON.parse(readFileSync(join(PROJECT, 'results.json'), 'utf8')).testResults;
  }, 130_000);

  function outcomeOf(name: string) {
    const { status, failureMessages } = file.assertionResults.find(({ title }) => title === name)!;
    return status === 'passed' ? status : failureMessages.join('\n');
  }

  test.each([
    'matchers',
    'a right cache',
    'a check that never ends, under fake timers',
    'an innocent test',
    'a slow check',
    'the second test after it',
  ])('passes %s', (name) => expect(outcomeOf(name)).toBe('passed'));

  test.each([
    'a forgotten eviction',
    'a check that ends just after its test',
    'a forgotten eviction, under fake timers',
  ])('fails %s, though onError is silent, and blames no other test', (name) => {
    expect(outcomeOf(name)).toMatch(/CACHE_MISMATCH: .*Prices\.get/);
    expect(outcomeOf(name)).not.toMatch(/The cause may be|no test was running/);
  });

  if (runner === 'Vitest') {
    test('resets nothing under a concurrent test', () => {
      for (let turn = 1; turn <= 7; turn++) expect(outcomeOf(`concurrent test ${turn}`)).toBe('passed');
      expect(outcomeOf('a test after concurrent ones')).toBe('passed');
    });
  }

  test('says so when a mismatch comes from an earlier test, or from set-up code', () => {
    expect(outcomeOf('the test in which the slow check ends')).toMatch('began in the test "a slow check"');
    expect(outcomeOf('the first test after it')).toMatch('This was found while no test was running.');
  });

  test('fails the file for a mismatch that comes after the last test', () => {
    // On a busy machine, the test's own wait may last long enough.
    if (outcomeOf('the last test') !== 'passed') expect(outcomeOf('the last test')).toMatch('CACHE_MISMATCH');
    else expect(file.message).toMatch('began in the test "the last test"');
  });
});
