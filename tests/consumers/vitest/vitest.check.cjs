const assert = require('node:assert/strict');
const { join } = require('node:path');
const { test } = require('node:test');
const { node, run, writeFiles } = require('./support/commands.cjs');

for (const modules of [[], ['--module', 'ESNext', '--moduleResolution', 'bundler']]) {
  test(`the matchers compile under ${modules.at(-1) ?? 'NodeNext'}`, () => {
    node([require.resolve('typescript/bin/tsc'), ...modules], __dirname);
  });
}

test('they pass, with our setup file', () => {
  const config = { test: { setupFiles: ['proxyweave/vitest/setup'] } };
  writeFiles(__dirname, { 'vitest.config.mjs': `export default ${JSON.stringify(config)};` });
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=json', '--outputFile=results.json'];
  run(join(__dirname, 'node_modules/node-22/bin/node'), args, __dirname);
  const { numPassedTests, numTotalTests } = require('./results.json');
  assert.deepEqual([numPassedTests, numTotalTests], [2, 2]);
});
