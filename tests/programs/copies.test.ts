/* eslint-disable @typescript-eslint/no-require-imports -- what is tested is how modules load */
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT } from '../support/run-demo';

type Copy = typeof import('proxyweave');

const scenarios: Record<string, (a: Copy, b: Copy) => unknown> = require('./copies/scenarios.cjs');
const ENTRIES = ['', '/resilience', '/pool', '/remote'].map((subpath) => `proxyweave${subpath}`);
const { exports: TARGETS } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

// Each test loads the package afresh, some of them several times.
jest.setTimeout(60_000);

let project: string;
const at = (path: string) => join(project, path);

/** Installs the package in a folder, with files that gather its entry points in each format. */
function install(folder: string) {
  for (const path of ['dist', 'package.json']) {
    cpSync(join(ROOT, path), at(`${folder}/node_modules/proxyweave/${path}`), { recursive: true });
  }
  cpSync(join(ROOT, 'node_modules/reflect-metadata'), at(`${folder}/node_modules/reflect-metadata`), {
    recursive: true,
  });
  writeFileSync(at(`${folder}/all.cjs`), `module.exports = { ${ENTRIES.map((entry) => `...require('${entry}')`)} };`);
  const modules = ENTRIES.map((entry) => TARGETS[entry.replace('proxyweave', '.')].module);
  const lines = modules.map((path) => `export * from './node_modules/proxyweave/${path}';`);
  writeFileSync(at(`${folder}/all.mjs`), lines.join('\n'));
}

beforeAll(() => {
  project = mkdtempSync(join(tmpdir(), 'proxyweave-copies-'));
  symlinkSync(join(ROOT, 'node_modules'), at('node_modules'), 'junction');
  for (const folder of ['a', 'b', 'newer']) install(folder);
  const versioned = at('newer/node_modules/proxyweave/dist/chunks/core.js');
  writeFileSync(versioned, readFileSync(versioned, 'utf8').replace('STATE_VERSION = ', 'STATE_VERSION = 1 + '));
  buildSync({ entryPoints: [at('a/all.mjs')], outfile: at('one.cjs'), bundle: true, minify: true, platform: 'node' });
  cpSync(at('one.cjs'), at('two.cjs'));
});
afterAll(() => rmSync(project, { recursive: true }));

function node(...args: string[]) {
  // Build tools that use Jest's worker pool, such as Next.js, have this set.
  const env = { ...process.env, JEST_WORKER_ID: '1' };
  return spawnSync(process.execPath, args, { cwd: project, env, encoding: 'utf8', timeout: 60_000 });
}

describe.each([
  ['installed twice', 'a/all.cjs', 'b/all.cjs'],
  ['as ES modules beside CommonJS', 'a/all.mjs', 'a/all.cjs'],
  ['in two minified bundles', 'one.cjs', 'two.cjs'],
])('%s', (_, first, second) => {
  let outcomes: Record<string, string>;
  beforeAll(() => {
    rmSync(at('outcomes.json'), { force: true });
    const { status, stderr } = node(join(__dirname, 'copies/run.cjs'), at(first), at(second));
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    outcomes = JSON.parse(readFileSync(at('outcomes.json'), 'utf8'));
  });

  test.each(Object.keys(scenarios))('%s', (name) => expect(outcomes[name]).toBe('holds'));
});

test('a copy whose state has another version says once how to dedupe, and runs alone', () => {
  const { stdout, stderr } = node(
    '-p',
    `const [a, newer, b] = ['a', 'newer', 'b'].map((folder) => require('./' + folder + '/all.cjs'));
     const seen = (copy) => copy.runAs({ id: 'ada' }, () => [a, newer, b].map((other) => other.currentPrincipal()?.id));
     JSON.stringify([seen(a), seen(newer)])`,
  );
  expect(JSON.parse(stdout)).toEqual([
    ['ada', null, 'ada'],
    [null, 'ada', null],
  ]);
  expect(stderr).toMatch(/^proxyweave: two copies .* runs alone.*`npm dedupe`\.\n$/);
});

test("both copies' instrument() publish the registry once, and either stops it", () => {
  const { stdout, stderr } = node(
    '-p',
    `const [a, b] = ['a', 'b'].map((folder) => module.constructor.createRequire(path.resolve(folder, 'all.cjs')));
     const meter = new (require('@opentelemetry/sdk-metrics').MeterProvider)().getMeter('test');
     a('proxyweave/otel').instrument({ meter }) === b('proxyweave/otel').instrument({ meter })`,
  );
  expect({ stdout, stderr }).toEqual({ stdout: 'true\n', stderr: '' });
});

test('a copy works where the global object takes no new property', () => {
  const { stdout, stderr } = node(
    '-p',
    `Object.preventExtensions(globalThis);
     const { runAs, currentPrincipal } = require('./a/all.cjs');
     runAs({ id: 'ada' }, () => currentPrincipal().id)`,
  );
  expect({ stdout, stderr }).toEqual({ stdout: 'ada\n', stderr: '' });
});

describe('in Jest', () => {
  const load = (folder: string): Copy => require(at(`${folder}/all.cjs`));
  const signIn = (copy: Copy, id: string) => copy.configure({ principal: () => ({ id }) });
  const userOf = (copy: Copy) => copy.currentPrincipal()?.id;

  beforeEach(() => void jest.resetModules());

  test.each(Object.keys(scenarios))('%s', async (name) => void (await scenarios[name]!(load('a'), load('b'))));

  test.each([
    ['a', 'b'],
    ['b', 'a'],
  ])('resetModules starts anew, when %s then loads before %s', (first, second) => {
    const old = load('a');
    signIn(old, 'ada');
    jest.resetModules();
    expect(userOf(load(first))).toBeUndefined();
    signIn(load(first), 'bob');
    expect([userOf(load(second)), userOf(old)]).toEqual(['bob', 'ada']);
  });

  test('isolateModules starts anew, and a copy that loads after it joins those from before', () => {
    signIn(load('a'), 'ada');
    jest.isolateModules(() => {
      expect(userOf(load('a'))).toBeUndefined();
      signIn(load('a'), 'bob');
      expect(userOf(load('b'))).toBe('bob');
    });
    expect([userOf(load('a')), userOf(load('b'))]).toEqual(['ada', 'ada']);
  });
});
