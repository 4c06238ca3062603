const { join } = require('node:path');
const { test } = require('node:test');
const { buildSync } = require('esbuild');
const { assertPassed, writeExample } = require('./example.cjs');
const { run, writeFiles } = require('./support/commands.cjs');

const start = (program, ...args) => run(join(__dirname, 'node_modules/.bin', program), args, __dirname, 60_000);

const WORKER = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (services = [(name = "main", worker = (
  modules = [(name = "worker.mjs", esModule = embed "worker.mjs")],
  compatibilityDate = "${require('workerd').compatibilityDate}",
  compatibilityFlags = ["nodejs_compat"],
))]);`;

const RUNTIMES = {
  Bun: () => start('bun', 'run', '--no-install', 'program/main.mjs'),
  Deno: () => start('deno', 'run', '--cached-only', '--no-lock', '--no-prompt', '--allow-env', 'program/main.mjs'),
  workerd() {
    // The conditions are Wrangler's.
    const options = { bundle: true, format: 'esm', target: 'es2022', conditions: ['workerd', 'worker', 'browser'] };
    buildSync({ ...options, absWorkingDir: __dirname, entryPoints: ['program/worker.mjs'], outfile: 'out/worker.mjs' });
    writeFiles(__dirname, { 'out/worker.capnp': WORKER });
    return start('workerd', 'test', 'out/worker.capnp');
  },
};

for (const [name, runExample] of Object.entries(RUNTIMES)) {
  for (const [dialect, legacy] of Object.entries({ experimental: true, standard: false })) {
    test(`the README's example runs on ${name}, with ${dialect} decorators`, () => {
      writeExample(legacy);
      assertPassed(JSON.parse(runExample()));
    });
  }
}
