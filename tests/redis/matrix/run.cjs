// Runs every Redis test with each client library, alone, in a cluster and behind Sentinel, in each of these runs:
//
//   node tests/redis/matrix/run.cjs [--servers DIR] [RUN...] [-- JEST OPTIONS]
//
//   installed  the `redis-server` on the PATH, with the clients of the package's own devDependencies
//   oldest     the same server, with the oldest version of each client that docs/redis.md names
//   redis      the current Redis from conda-forge
//   valkey     the current Valkey from conda-forge
//   faults     three processes under each fault, and how long an evicted value was served
//
// With no RUN it runs all. The servers of conda-forge need `micromamba`; `--servers` keeps them in DIR for the next time.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { delimiter, join, resolve } = require('node:path');
const { parseArgs } = require('node:util');
const compile = require('../../../scripts/compile.cjs');

const ROOT = join(__dirname, '..', '..', '..');
/** The tests that take each library in turn. */
const WITH_EACH_LIBRARY = 'programs/redis-(contract|options|changes|batch)';

const cut = process.argv.includes('--') ? process.argv.indexOf('--') : Infinity;
const { values, positionals } = parseArgs({
  args: process.argv.slice(2, cut),
  options: { servers: { type: 'string' } },
  allowPositionals: true,
});

function installOldestClients() {
  execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: __dirname, stdio: 'inherit' });
  return { PROXYWEAVE_OLDEST_CLIENTS: '1' };
}

/** Valkey's package has a `redis-server` too, so the PATH is all that the tests need. */
function installServer(name) {
  const parent = values.servers ? resolve(values.servers) : fs.mkdtempSync(join(tmpdir(), 'proxyweave-servers-'));
  if (!values.servers) process.once('exit', () => fs.rmSync(parent, { recursive: true, force: true }));
  const bin = join(parent, name, 'bin');
  if (!fs.existsSync(join(bin, 'redis-server'))) {
    const args = ['create', '-y', '-q', '-p', join(parent, name), '-c', 'conda-forge', `${name}-server`];
    if (spawnSync('micromamba', args, { stdio: 'inherit' }).status !== 0) {
      throw new Error(
        `micromamba couldn't install ${name}-server. Put micromamba on the PATH, or name the other runs.`,
      );
    }
  }
  return { PATH: bin + delimiter + process.env.PATH };
}

const RUNS = {
  installed: { tests: 'programs/redis-', prepare: () => ({}) },
  oldest: { tests: WITH_EACH_LIBRARY, prepare: installOldestClients },
  redis: { tests: 'programs/redis-', prepare: () => installServer('redis') },
  valkey: { tests: 'programs/redis-', prepare: () => installServer('valkey') },
  faults: { tests: 'faults.slow', prepare: () => ({}) },
};

function passes(name) {
  const { tests, prepare } = RUNS[name];
  const env = { ...process.env, PROXYWEAVE_REDIS_MATRIX: '1', PROXYWEAVE_REQUIRE_REDIS: '1', ...prepare() };
  console.log(`\n## ${name}: ${execFileSync('redis-server', ['--version'], { env, encoding: 'utf8' })}`);
  const jest = [require.resolve('jest/bin/jest'), '--config', join(__dirname, 'jest.config.ts'), '--runInBand'];
  const args = [...jest, '--testPathPatterns', tests, ...process.argv.slice(cut + 1)];
  return spawnSync(process.execPath, args, { cwd: ROOT, env, stdio: 'inherit' }).status === 0;
}

try {
  const names = positionals.length > 0 ? positionals : Object.keys(RUNS);
  const unknown = names.find((name) => !Object.hasOwn(RUNS, name));
  if (unknown !== undefined)
    throw new Error(`There is no run "${unknown}". Name any of ${Object.keys(RUNS).join(', ')}.`);
  compile();
  const failed = names.filter((name) => !passes(name));
  if (failed.length > 0) throw new Error(`Failed: ${failed.join(', ')}`);
  console.log(`Passed: ${names.join(', ')}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
