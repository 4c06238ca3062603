// Installs the tarball into a copy of one consumer project, runs its checks, and sends the counts to run.cjs.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { join } = require('node:path');
const { npm } = require('./support/commands.cjs');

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
function check(project) {
  const files = fs.readdirSync(project).filter((file) => file.endsWith('.check.cjs'));
  const reporters = Object.entries({ spec: 'stdout', tap: 'results.tap' }).flatMap(([reporter, destination]) => [
    `--test-reporter=${reporter}`,
    `--test-reporter-destination=${destination}`,
  ]);
  const options = { cwd: project, stdio: 'inherit', timeout: 1_200_000 };
  const { status } = spawnSync(process.execPath, ['--test', '--test-concurrency=1', ...reporters, ...files], options);
  const results = fs.readFileSync(join(project, 'results.tap'), 'utf8');
  const count = (name) => Number(results.match(new RegExp(`^# ${name} (\\d+)$`, 'm'))?.[1] ?? 0);
  const passed = count('pass');
  return { passed, failed: Math.max(count('tests') - passed, status === 0 && passed > 0 ? 0 : 1) };
}

const [name, project] = process.argv.slice(2);
install(name, project, process.env.PROXYWEAVE_TARBALL);
process.send(check(project));
