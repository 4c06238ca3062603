// Packs the working tree, and runs each consumer project against the tarball, outside the checkout, two at a time.
//
//   node tests/consumers/run.cjs [--keep DIR] [--tarball FILE] [NAME...]
//
// With no NAME it runs all but those in `ON_REQUEST`, most of which install several hundred megabytes.
// `--keep` works in DIR and leaves it, so that the next run needn't install again. `--tarball` skips the packing.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { join, resolve } = require('node:path');
const { parseArgs } = require('node:util');
const { npm, run } = require('./support/commands.cjs');

const CHECKOUT = join(__dirname, '..', '..');
const CONSUMERS = fs.readdirSync(__dirname).filter((name) => fs.existsSync(join(__dirname, name, 'package.json')));
const ON_REQUEST = ['libraries', 'oldest', 'orms', 'runtimes'];
/** It starts first, so that the others run beside it. */
const SLOWEST = 'package';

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

/** Runs one project in a process of its own, and prints its output in one piece. One that sends no counts has failed. */
async function runProject(name, project, env) {
  const started = Date.now();
  const child = fork(join(__dirname, 'project.cjs'), [name, project], {
    env: { ...process.env, ...env },
    silent: true,
  });
  const output = [];
  let counts = { passed: 0, failed: 1 };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => output.push(chunk));
  child.on('message', (message) => (counts = message));
  await once(child, 'close');
  console.log(`\n== ${name}, ${Math.round((Date.now() - started) / 1000)} s\n${Buffer.concat(output)}`);
  return counts;
}

async function main() {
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
    const env = { PROXYWEAVE_SOURCE: source, PROXYWEAVE_TARBALL: tarball };
    const names = positionals.length > 0 ? positionals : CONSUMERS.filter((name) => !ON_REQUEST.includes(name));
    const waiting = [...new Set(names)].sort((a, b) => (b === SLOWEST) - (a === SLOWEST));
    const work = async () => {
      while (waiting.length > 0) {
        const name = waiting.shift();
        const { passed, failed } = await runProject(name, folderFor(name), env);
        totals.passed += passed;
        totals.failed += failed;
      }
    };
    await Promise.all([work(), work()]);
  } finally {
    if (!values.keep) fs.rmSync(workspace, { recursive: true, force: true });
  }
  return totals;
}

void main()
  .catch((error) => {
    console.error(error.message);
    return { passed: 0, failed: 1 };
  })
  .then(({ passed, failed }) => {
    console.log(`\n${passed} passed, ${failed} failed`);
    process.exitCode = failed === 0 ? 0 : 1;
  });
