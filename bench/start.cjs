// `npm run bench`: installs what is missing, builds the package and runs the benchmark.
const { execSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const { join } = require('node:path');
const compile = require('../scripts/compile.cjs');
const { main } = require('./main.cjs');

function installIfMissing(folder) {
  const names = Object.keys(require(join(folder, 'package.json')).devDependencies);
  if (names.every((name) => existsSync(join(folder, 'node_modules', name)))) return;
  console.error(`Installing the dependencies of ${folder}`);
  // What npm prints goes to stderr, which leaves stdout to the tables.
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd: folder, stdio: ['ignore', 2, 2] });
}

main(() => {
  if (!existsSync(join(__dirname, '..', 'node_modules'))) installIfMissing(join(__dirname, '..'));
  installIfMissing(__dirname);
  compile();
});
