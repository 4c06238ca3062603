const { spawnSync } = require('node:child_process');
const { mkdirSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');

/** Runs a program to its end. One that doesn't end by itself is stopped, and has no status. */
function attempt(command, args, cwd, timeout = 300_000) {
  // Node's test runner sets this, and it would change how a child reports.
  const { NODE_TEST_CONTEXT, ...env } = process.env;
  const { status, stdout, stderr, error } = spawnSync(command, args, { cwd, env, timeout, encoding: 'utf8' });
  return { status, stdout: stdout ?? '', output: [stdout, stderr, error?.message].filter(Boolean).join('\n') };
}

/** Returns what a program printed, and throws with all its output if it failed. */
function run(command, args, cwd, timeout) {
  const { status, stdout, output } = attempt(command, args, cwd, timeout);
  if (status !== 0) throw new Error(`${[command, ...args].join(' ')} failed:\n${output}`);
  return stdout;
}

const node = (args, cwd, timeout) => run(process.execPath, args, cwd, timeout);

const npm = (args, cwd) => run('npm', [...args, '--prefer-offline', '--no-audit', '--no-fund'], cwd, 600_000);

/** Writes files, given by their paths within `folder`. An object is written as JSON. */
function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  }
}

module.exports = { attempt, node, npm, run, writeFiles };
