const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { test } = require('node:test');
const { DIALECTS, NODES, project } = require('./compilers.cjs');
const { run, writeFiles } = require('./support/commands.cjs');
const { recipe } = require('./support/samples.cjs');

const read = (...path) => readFileSync(join(...path), 'utf8');

function prepare(runner, dialect, legacy, options) {
  const folder = join(__dirname, 'out', `${runner}-${dialect}`);
  const compilerOptions = project(folder, legacy, { resolveJsonModule: true, skipLibCheck: true, ...options });
  writeFiles(folder, {
    'package.json': { private: true },
    'tsconfig.json': { compilerOptions },
    'expected.json': read(__dirname, 'expected.json'),
    'sample.test.ts': read(__dirname, `in-${runner}.ts`),
  });
  return folder;
}

function resultsOf(version, args, folder) {
  run(NODES[version], [...args, '--outputFile=results.json'], folder);
  return JSON.parse(read(folder, 'results.json'));
}

for (const [dialect, legacy] of DIALECTS) {
  test(`Jest with the ts-jest preset, ${dialect} decorators, on Node 20, 22, 24`, () => {
    // Without `isolatedModules`, ts-jest checks the types as well.
    const folder = prepare('jest', dialect, legacy, { module: 'CommonJS', types: ['jest'] });
    const jest = { preset: 'ts-jest', setupFilesAfterEnv: ['proxyweave/jest/setup'], cacheDirectory: 'cache' };
    writeFiles(folder, { 'jest.config.json': jest });
    for (const version of ['20', '22', '24']) {
      const args = [require.resolve('jest/bin/jest'), '--json', '--detectOpenHandles'];
      const { numPassedTests, openHandles } = resultsOf(version, args, folder);
      assert.deepEqual({ numPassedTests, openHandles }, { numPassedTests: 3, openHandles: [] });
    }
  });

  test(`Vitest, ${dialect} decorators, on Node 20, 22, 24`, () => {
    const folder = prepare('vitest', dialect, legacy, { module: 'ESNext', moduleResolution: 'bundler' });
    writeFiles(folder, { 'again.test.ts': read(__dirname, 'in-vitest.ts') });
    if (!legacy) writeFiles(folder, { 'vitest.config.mts': recipe('docs/compatibility.md', 'Vitest') });
    for (const version of ['20', '22', '24']) {
      const args = [join(__dirname, 'node_modules/vitest/vitest.mjs'), 'run', '--reporter=json', '--maxWorkers=1'];
      assert.equal(resultsOf(version, args, folder).numPassedTests, 6);
    }
  });
}
