// `npm run bench`: installs what is missing, compiles what has changed and runs the benchmark.
const { execFileSync, execSync } = require('node:child_process');
const fs = require('node:fs');
const { join } = require('node:path');

const ROOT = join(__dirname, '..');
const BUILD = join(__dirname, '.build');
// What the tools print goes to stderr, which leaves stdout to the tables.
const stdio = ['ignore', 2, 2];

function installIfMissing(folder) {
  const names = Object.keys(require(join(folder, 'package.json')).devDependencies);
  if (names.every((name) => fs.existsSync(join(folder, 'node_modules', name)))) return;
  console.error(`Installing the dependencies of ${folder}`);
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd: folder, stdio });
}

function lastChange(path) {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? Infinity;
  const names = fs.readdirSync(path).filter((name) => name !== 'node_modules' && name !== '.build');
  return Math.max(stats.mtimeMs, ...names.map((name) => lastChange(join(path, name))));
}

/** Runs Node with `args`, unless none of `folders` has changed since it last did. */
function compile(name, folders, args) {
  const stamp = join(BUILD, `${name}.stamp`);
  if (fs.existsSync(stamp) && folders.every((folder) => lastChange(join(ROOT, folder)) <= lastChange(stamp))) return;
  console.error(`Compiling the ${name}`);
  execFileSync(process.execPath, args, { cwd: ROOT, stdio });
  fs.writeFileSync(stamp, '');
}

try {
  if (!fs.existsSync(join(ROOT, 'node_modules'))) installIfMissing(ROOT);
  installIfMissing(__dirname);
  // Through this link the benchmark imports the built package, and its types, as an application would.
  const link = join(__dirname, 'node_modules', 'proxyweave');
  fs.rmSync(link, { force: true });
  fs.symlinkSync(ROOT, link, 'junction');
  fs.mkdirSync(BUILD, { recursive: true });
  compile('package', ['src', 'dist'], ['scripts/compile.cjs']);
  compile(
    'benchmark',
    ['bench', 'demo'],
    [require.resolve('typescript/bin/tsc', { paths: [ROOT] }), '--project', 'bench'],
  );
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
require('./.build/bench/main.js');
