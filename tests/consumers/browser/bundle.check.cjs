const assert = require('node:assert/strict');
const { test } = require('node:test');
const { gzipSync } = require('node:zlib');
const { buildSync } = require('esbuild');

const FOR_BROWSER = { bundle: true, platform: 'browser', format: 'esm', minify: true, write: false, metafile: true };
const bundle = (contents, external) =>
  buildSync({ ...FOR_BROWSER, stdin: { contents, resolveDir: __dirname }, external });
const EVERYTHING = "import * as all from 'proxyweave'; globalThis.proxyweave = all;";

test('the root entry bundles with no warning, no Node module and no package but reflect-metadata', () => {
  const { warnings, metafile } = bundle(EVERYTHING);
  assert.deepEqual(warnings, []);
  const packages = Object.keys(metafile.inputs).flatMap((path) => path.match(/(?<=node_modules\/)[^/]+/) ?? []);
  assert.deepEqual([...new Set(packages)].sort(), ['proxyweave', 'reflect-metadata']);
  assert.deepEqual(Object.values(metafile.outputs)[0].imports, []);
});

test('the bundle stays within its budget', (t) => {
  const BUDGET = 32_000;
  const gzipped = (external) => gzipSync(bundle(EVERYTHING, external).outputFiles[0].contents, { level: 9 }).length;
  const size = gzipped(['reflect-metadata']);
  t.diagnostic(`minified and gzipped: ${size} bytes, and ${gzipped([])} with reflect-metadata`);
  assert.ok(size <= BUDGET, `${size} bytes is over the budget of ${BUDGET}.`);
});
