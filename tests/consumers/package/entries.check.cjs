const assert = require('node:assert/strict');
const { test } = require('node:test');
const { node, run } = require('./support/commands.cjs');

const { PROXYWEAVE_TARBALL } = process.env;

// The entry points for test runners load only inside those.
const ENTRIES = Object.keys(require('proxyweave/package.json').exports)
  .filter((path) => !/jest|vitest|package\.json/.test(path))
  .map((path) => `proxyweave${path.slice(1)}`);

test('in every entry point, import gives the very values that require does, and the ES modules the same names', () => {
  const names = JSON.parse(node(['programs/names.mjs', ...ENTRIES], __dirname));
  for (const entry of ENTRIES) {
    const { required, ...others } = names[entry];
    assert.ok(required.length > 0, entry);
    assert.deepEqual(others, { imported: required, byDefault: required, forBundlers: required });
  }
});

test('publint has no error or warning', () => {
  run('node_modules/.bin/publint', ['run', '--strict', PROXYWEAVE_TARBALL], __dirname);
});

test('@arethetypeswrong/cli finds no problem', () => {
  run('node_modules/.bin/attw', ['--no-definitely-typed', PROXYWEAVE_TARBALL], __dirname);
});

for (const copy of ['reflect-metadata-0.1', 'reflect-metadata-0.2']) {
  for (const moment of ['before the package', 'after the package', 'between two declarations', 'after the class']) {
    test(`beside ${copy}, loaded ${moment}`, () => {
      assert.deepEqual(JSON.parse(node(['programs/beside-reflect-metadata.cjs', copy, moment], __dirname)), {
        copies: 2,
        theirs: [1, 2],
        aspects: ['Guarded', 'Cached'],
        hits: 1,
        anonymous: 'UNAUTHENTICATED',
      });
    });
  }
}
