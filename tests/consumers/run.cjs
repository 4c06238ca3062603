// Packs the working tree, and runs each consumer project against the tarball, outside the checkout.
//
//   node tests/consumers/run.cjs [--keep DIR] [--tarball FILE] [NAME...]
//
// With no NAME it runs all but `runtimes`, which installs several hundred megabytes, and `oldest`.
// `--keep` works in DIR and leaves it, so that the next run needn't install again. `--tarball` skips the packing.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { join, resolve } = require('node:path');
const { parseArgs } = require('node:util');
const { npm, run } = require('./support/commands.cjs');

const CHECKOUT = join(__dirname, '..', '..');
const CONSUMERS = fs.readdirSync(__dirname).filter((name) => fs.existsSync(join(__dirname, name, 'package.json')));
const ON_REQUEST = ['oldest', 'runtimes'];

/** Copies what a clone would have if everything were committed, so that packing leaves the checkout's dist/ alone. */
function snapshot(source) {
  fs.rmSync(source, { recursive: true, force: true });
  const files = run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], CHECKOUT).split('\0');
  for (const file of files) {
    if (file !== '' && fs.existsSync(join(CHECKOUT, file))) fs.cpSync(join(CHECKOUT, file), join(source, file));
  }
}

function pack(source, destination) {
  const modules = join(source, 'node_modules');
  fs.symlinkSync(join(CHECKOUT, 'node_modules'), modules, 'junction');
  try {
    return join(destination, npm(['pack', '--pack-destination', destination], source).trim().split('\n').at(-1));
  } finally {
    fs.unlinkSync(modules);
  }
}

function install(name, project, tarball) {
  const lockIn = (folder) => fs.readFileSync(join(folder, 'package-lock.json'), 'utf8');
  const isCurrent = fs.existsSync(join(project, 'node_modules')) && lockIn(project) === lockIn(join(__dirname, name));
  for (const entry of fs.existsSync(project) ? fs.readdirSync(project) : []) {
    if (entry !== 'node_modules' || !isCurrent) fs.rmSync(join(project, entry), { recursive: true });
  }
  fs.cpSync(join(__dirname, name), project, { recursive: true, filter: (path) => !path.endsWith('node_modules') });
  fs.cpSync(join(__dirname, 'support'), join(project, 'support'), { recursive: true });
  if (!isCurrent) npm(['ci'], project);
  // npm would keep an earlier build that has the same version.
  fs.rmSync(join(project, 'node_modules', 'proxyweave'), { recursive: true, force: true });
  npm(['install', '--no-save', tarball], project);
}

/** Runs a project's `*.check.cjs` files with Node's test runner. A check that is skipped or cut short has failed. */
function check(project, env) {
  const files = fs.readdirSync(project).filter((file) => file.endsWith('.check.cjs'));
  const reporters = Object.entries({ spec: 'stdout', tap: 'results.tap' }).flatMap(([reporter, destination]) => [
    `--test-reporter=${reporter}`,
    `--test-reporter-destination=${destination}`,
  ]);
  const options = { cwd: project, env: { ...process.env, ...env }, stdio: 'inherit', timeout: 600_000 };
  const { status } = spawnSync(process.execPath, ['--test', '--test-concurrency=1', ...reporters, ...files], options);
  const results = fs.readFileSync(join(project, 'results.tap'), 'utf8');
  const count = (name) => Number(results.match(new RegExp(`^# ${name} (\\d+)$`, 'm'))?.[1] ?? 0);
  const passed = count('pass');
  return { passed, failed: Math.max(count('tests') - passed, status === 0 && passed > 0 ? 0 : 1) };
}

function main() {
  const options = { keep: { type: 'string' }, tarball: { type: 'string' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const unknown = positionals.find((name) => !CONSUMERS.includes(name));
  if (unknown !== undefined) throw new Error(`There is no consumer "${unknown}". Try: ${CONSUMERS.join(', ')}.`);

  const workspace = values.keep ? resolve(values.keep) : fs.mkdtempSync(join(tmpdir(), 'proxyweave-'));
  // Named so that `--keep` on a folder in use replaces nothing but our own.
  const folderFor = (name) => join(workspace, `consumer-${name}`);
  const totals = { passed: 0, failed: 0 };
  try {
    const source = folderFor('source');
    snapshot(source);
    const tarball = values.tarball ? resolve(values.tarball) : pack(source, workspace);
    for (const name of positionals.length > 0
      ? positionals
      : CONSUMERS.filter((other) => !ON_REQUEST.includes(other))) {
      console.log(`\n== ${name}`);
      const started = Date.now();
      try {
        install(name, folderFor(name), tarball);
        const { passed, failed } = check(folderFor(name), { PROXYWEAVE_SOURCE: source, PROXYWEAVE_TARBALL: tarball });
        totals.passed += passed;
        totals.failed += failed;
      } catch (error) {
        console.error(error.message);
        totals.failed++;
      }
      console.log(`== ${name} took ${Math.round((Date.now() - started) / 1000)} s`);
    }
  } finally {
    if (!values.keep) fs.rmSync(workspace, { recursive: true, force: true });
  }
  return totals;
}

let totals = { passed: 0, failed: 1 };
try {
  totals = main();
} catch (error) {
  console.error(error.message);
}
console.log(`\n${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = totals.failed === 0 ? 0 : 1;
