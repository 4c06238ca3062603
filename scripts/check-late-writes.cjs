// Shows that the cache's model test can fail: in a copy of the source, it removes the check that stops an evicted load
// from writing its result, and expects the test to catch an evicted value being served. Any other outcome exits with 1.
const { spawnSync } = require('node:child_process');
const { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

const ROOT = join(__dirname, '..');
const COPIED = [
  'src',
  'tests/aspects/cached',
  'tests/programs',
  'scripts',
  'jest.config.ts',
  'package.json',
  'tsconfig.json',
];
const TEST_NAME = 'nobody gets an evicted or expired value';
const SYMPTOM = /served an evicted value to the call of step \d+/;

const MUTATIONS = [
  { file: 'src/aspects/cached/load.ts', from: 'return this.entry.load === this;', to: 'return true;' },
  // An evicted entry has left the tree, so without this the late write would crash before it could do any harm.
  { file: 'src/aspects/cached/table.ts', from: 'entry.parent!.detach(entry);', to: 'entry.parent?.detach(entry);' },
];

function mutate(copy, { file, from, to }) {
  const parts = readFileSync(join(copy, file), 'utf8').split(from);
  if (parts.length !== 2)
    throw new Error(`${file} must hold \`${from}\` exactly once. Update MUTATIONS in this script.`);
  writeFileSync(join(copy, file), parts.join(to));
}

/** Runs the model test in the copy, and returns Jest's record of it. */
function runModel(copy) {
  const jest = [
    require.resolve('jest/bin/jest'),
    'tests/aspects/cached/model',
    '--selectProjects=legacy',
    '-t',
    TEST_NAME,
  ];
  const options = ['--runInBand', '--json', `--cacheDirectory=${join(copy, 'cache')}`];
  const { stdout, stderr } = spawnSync(process.execPath, [...jest, ...options], { cwd: copy, encoding: 'utf8' });
  const suite = stdout.startsWith('{') ? JSON.parse(stdout).testResults[0] : undefined;
  const result = suite?.assertionResults.find(({ title }) => title.startsWith(TEST_NAME));
  if (result === undefined) throw new Error(`The model test didn't run:\n${stderr}`);
  return { passed: result.status === 'passed', message: result.failureMessages.join('\n') };
}

function check(copy) {
  for (const path of COPIED) cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');

  const original = runModel(copy);
  if (!original.passed) throw new Error(`The model test fails even with the check in place:\n${original.message}`);
  console.log('With the check for late writes, the model test passes.');

  for (const mutation of MUTATIONS) mutate(copy, mutation);
  const mutant = runModel(copy);
  if (mutant.passed) throw new Error('The model test still passes without the check for late writes.');
  const symptom = SYMPTOM.exec(mutant.message);
  if (symptom === null) throw new Error(`The model test failed, but not on an evicted value:\n${mutant.message}`);
  console.log(`Without it, the test fails: ${symptom[0]}.`);
}

const copy = mkdtempSync(join(tmpdir(), 'proxyweave-late-writes-'));
try {
  check(copy);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(copy, { recursive: true, force: true });
}
