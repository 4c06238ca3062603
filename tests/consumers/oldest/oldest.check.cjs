const assert = require('node:assert/strict');
const { cpSync } = require('node:fs');
const { join } = require('node:path');
const { test } = require('node:test');
const { attempt, node, writeFiles } = require('./support/commands.cjs');

const copy = (from, to) => cpSync(join(process.env.PROXYWEAVE_SOURCE, from), join(__dirname, to), { recursive: true });

test("under Vitest's setup file the matchers work, and a mismatch fails its test", () => {
  copy('tests/programs/runners', 'runners');
  const config = { test: { include: ['runners/in-vitest.spec.mjs'], setupFiles: ['setup.mjs'] } };
  writeFiles(__dirname, {
    'vitest.config.mjs': `export default ${JSON.stringify(config)};`,
    // Before version 1, Vitest looks up a package in `setupFiles` as `require` would.
    'setup.mjs': "import 'proxyweave/vitest/setup';",
  });
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=json', '--outputFile=results.json'];
  const { output } = attempt(process.execPath, args, __dirname);
  const [{ assertionResults }] = require('./results.json').testResults;
  const resultOf = (name) => assertionResults.find(({ title }) => title === name);
  for (const name of ['matchers', 'a right cache']) assert.equal(resultOf(name)?.status, 'passed', output);
  assert.match(resultOf('a forgotten eviction').failureMessages.join(), /CACHE_MISMATCH/);
});

// The servers and the checks are those of the newest versions, whose types they are written for.
for (const path of ['client.cjs', 'servers.check.cjs', 'src/accounts.ts', 'src/servers.ts', 'tsconfig.json']) {
  copy(`tests/consumers/frameworks/${path}`, `servers/${path}`);
}
writeFiles(__dirname, { 'servers/build.cjs': '' });
node([require.resolve('typescript/bin/tsc'), '--project', 'servers', '--noCheck'], __dirname);
require('./servers/servers.check.cjs');
