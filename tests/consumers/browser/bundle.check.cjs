const assert = require('node:assert/strict');
const { test } = require('node:test');
const { runInNewContext } = require('node:vm');
const { gzipSync } = require('node:zlib');
const { buildSync } = require('esbuild');

const FOR_BROWSER = { bundle: true, platform: 'browser', format: 'esm', minify: true, write: false, metafile: true };
const bundle = (contents, options) =>
  buildSync({ ...FOR_BROWSER, stdin: { contents, resolveDir: __dirname }, ...options });
const EVERYTHING = "import * as all from 'proxyweave'; globalThis.kept = all;";
const importing = (names, entry = 'proxyweave') =>
  `import { ${names} } from '${entry}'; globalThis.kept = { ${names} };`;

/** The files that have left any code in a bundle. */
const filesIn = ({ metafile }) =>
  Object.entries(Object.values(metafile.outputs)[0].inputs).flatMap(([path, { bytesInOutput }]) =>
    bytesInOutput > 0 && path !== '<stdin>' ? path : [],
  );

/** Runs a bundle in a realm that has nothing of Node's, and gives what it kept. */
const load = (contents) => runInNewContext(`${bundle(contents, { format: 'iife' }).outputFiles[0].text}; kept`);

test('the root entry bundles with no warning, no Node module and no package but reflect-metadata', () => {
  const { warnings, metafile } = bundle(EVERYTHING);
  assert.deepEqual(warnings, []);
  const packages = Object.keys(metafile.inputs).flatMap((path) => path.match(/(?<=node_modules\/)[^/]+/) ?? []);
  assert.deepEqual([...new Set(packages)].sort(), ['proxyweave', 'reflect-metadata']);
  assert.deepEqual(Object.values(metafile.outputs)[0].imports, []);
});

// A little over today's sizes, so that any growth is a decision.
for (const [what, contents, budget] of [
  ['Cached', importing('Cached'), 46_500],
  ['Guarded with runAs', importing('Guarded, runAs'), 13_500],
  ['the whole root entry', EVERYTHING, 62_500],
]) {
  test(`${what} stays within ${budget} bytes`, (t) => {
    const gzipped = (external) => gzipSync(bundle(contents, { external }).outputFiles[0].contents, { level: 9 }).length;
    const size = gzipped(['reflect-metadata']);
    t.diagnostic(`minified and gzipped: ${size} bytes, and ${gzipped([])} with reflect-metadata`);
    assert.ok(size <= budget, `${size} bytes is over the budget of ${budget}.`);
  });
}

test('a decorator brings no other with it', () => {
  const folderOf = (path) => path.match(/(?<=\/esm\/)(?:aspects\/[^/]+|cache)(?=\/)/) ?? [];
  for (const [name, own] of Object.entries({ Cached: 'cache', Guarded: 'aspects/guarded', Logged: 'aspects/logged' })) {
    assert.deepEqual([...new Set(filesIn(bundle(importing(name))).flatMap(folderOf))], [own]);
  }
});

test('@OnSubscribe brings only the modules of RxJS that it uses', (t) => {
  const ofRxjs = (contents) => filesIn(bundle(contents)).filter((path) => path.includes('node_modules/rxjs/'));
  const ours = importing('OnSubscribe', 'proxyweave/rxjs');
  const needed = ofRxjs(importing('finalize, from, lastValueFrom, Observable, Subscription, take', 'rxjs'));
  const gzipped = (external) => gzipSync(bundle(ours, { external }).outputFiles[0].contents, { level: 9 }).length;
  t.diagnostic(`${ofRxjs(ours).length} modules of RxJS, ${gzipped([]) - gzipped(['rxjs'])} bytes minified and gzipped`);
  assert.ok(needed.length > 0);
  assert.deepEqual(ofRxjs(ours).sort(), needed.sort());
});

test('an import for its effect is kept where it has one, and else leaves nothing', () => {
  assert.deepEqual(filesIn(bundle("import { Cached } from 'proxyweave';")), []);
  assert.match(bundle("import 'proxyweave/jest/setup';", { platform: 'node' }).outputFiles[0].text, /beforeEach/);
});

test('in a minified bundle, errors name the member, the cause and the fix', () => {
  const decorate = (decorator) => {
    class Reports {
      read() {}
    }
    decorator(Reports.prototype, 'read');
    return new Reports();
  };
  const { Cached } = load(importing('Cached'));
  assert.throws(() => decorate(Cached({ ttl: 'soon' })), { message: /^@Cached on Reports\.read: `ttl` is .*Make it / });
  const { Guarded } = load(importing('Guarded, runAs'));
  assert.throws(() => decorate(Guarded()).read(), {
    name: 'AccessDeniedError',
    message: /Reports\.read .*there is no principal.*runAs\(\)/,
  });
});

test("a user's aspect runs inside our own of its stage, though an earlier bundle has defined it", () => {
  const scripts = [importing('defineAspect'), importing('explain, Guarded, weave')].map(
    (contents) => `${bundle(contents, { format: 'iife' }).outputFiles[0].text}; kept`,
  );
  const page = {};
  const Early = runInNewContext(scripts[0], page).defineAspect({ name: 'Early', stage: 'guard', wrap: (next) => next });
  const { explain, Guarded, weave } = runInNewContext(scripts[1], page);
  const Reports = weave(
    class {
      read() {}
    },
    { read: [Early(), Guarded()] },
  );
  assert.equal(
    explain(Reports, 'read')
      .map(({ aspect }) => aspect)
      .join(),
    'Guarded,Early',
  );
});
