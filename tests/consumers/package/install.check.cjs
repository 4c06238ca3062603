// These projects have the package and nothing else: no peer, no compiler.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { join, relative, sep } = require('node:path');
const { after, before, describe, test } = require('node:test');
const { pathToFileURL } = require('node:url');
const { node, npm, run, writeFiles } = require('./support/commands.cjs');

const { PROXYWEAVE_SOURCE, PROXYWEAVE_TARBALL } = process.env;
const scratch = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'proxyweave-bare-')));
after(() => fs.rmSync(scratch, { recursive: true }));

function gitUrl() {
  const repository = join(scratch, 'repository');
  fs.cpSync(PROXYWEAVE_SOURCE, repository, { recursive: true });
  // With a build left in place, a missing `prepare` script would go unnoticed.
  fs.rmSync(join(repository, 'dist'), { recursive: true, force: true });
  const git = (...args) =>
    run('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], repository);
  git('init');
  git('add', '.');
  git('commit', '--no-gpg-sign', '--message', 'Snapshot');
  return `git+${pathToFileURL(repository)}`;
}

function filesOf(project) {
  const root = join(scratch, project, 'node_modules', 'proxyweave');
  const names = fs.readdirSync(root, { recursive: true }).filter((name) => fs.statSync(join(root, name)).isFile());
  return new Map(names.sort().map((name) => [name, fs.readFileSync(join(root, name), 'utf8')]));
}

for (const [origin, specifier] of Object.entries({ tarball: () => PROXYWEAVE_TARBALL, git: gitUrl })) {
  describe(`installed from ${origin}`, () => {
    const project = join(scratch, origin);
    const evaluate = (program) => JSON.parse(node(['-p', `JSON.stringify(${program})`], project));
    before(() => {
      writeFiles(project, { 'package.json': { private: true } });
      npm(['install', specifier()], project);
      fs.cpSync(join(__dirname, 'programs'), project, { recursive: true });
    });

    test('require and import share one registry and one principal', () => {
      assert.deepEqual(JSON.parse(node(['both-ways.mjs'], project)), {
        owners: ['ada', 'ada', 'bob'],
        stats: { calls: 3, executions: 2, retries: 0 },
        sameErrors: true,
      });
    });

    test('the root entry loads reflect-metadata, and no other package', () => {
      const loaded = evaluate("(require('proxyweave'), Object.keys(require.cache))").map((file) =>
        relative(join(project, 'node_modules'), file).split(sep),
      );
      assert.deepEqual([...new Set(loaded.map(([name]) => name))].sort(), ['proxyweave', 'reflect-metadata']);
    });

    test('the subpaths that need no peer load', () => {
      const exported = {
        resilience: 'Retry',
        pool: 'createPool',
        remote: 'serve',
        redis: 'redisStore',
        express: 'principalFrom',
      };
      for (const [subpath, name] of Object.entries(exported)) {
        assert.equal(evaluate(`typeof require('proxyweave/${subpath}').${name}`), 'function');
      }
    });

    for (const [subpath, peer] of Object.entries({
      otel: '@opentelemetry/api',
      pg: 'libpg-query',
      reactive: '@vue/reactivity',
      rxjs: 'rxjs',
    })) {
      test(`proxyweave/${subpath} says to install ${peer}`, () => {
        const errors = JSON.parse(node(['load-error.cjs', `proxyweave/${subpath}`], project));
        assert.equal(errors.length, 2);
        for (const { code, message } of errors) {
          assert.equal(code, 'MISSING_PEER');
          assert.ok(message.includes(`npm install ${peer}`), message);
        }
      });
    }
  });
}

test('it installs beside old versions of the frameworks and clients that only its subpaths use', () => {
  const project = join(scratch, 'old-peers');
  const old = {
    '@nestjs/common': '7.0.0',
    '@nestjs/core': '7.0.0',
    express: '5.0.0-beta.3',
    fastify: '2.0.0',
    redis: '3.0.0',
    rxjs: '6.0.0',
    vitest: '0.1.0',
  };
  // npm looks only at a peer's version, so an empty package serves for each.
  const dependencies = {};
  for (const [name, version] of Object.entries(old)) {
    writeFiles(project, { [`old/${name}/package.json`]: { name, version } });
    dependencies[name] = `file:old/${name}`;
  }
  writeFiles(project, { 'package.json': { private: true, dependencies } });
  npm(['install', '--strict-peer-deps', PROXYWEAVE_TARBALL], project);
  assert.equal(node(['-p', "typeof require('proxyweave').Cached"], project), 'function\n');
});

test('the tarball holds the build, the manifest, the README, the manual and the licence, and nothing else', () => {
  const manual = fs.readdirSync(join(PROXYWEAVE_SOURCE, 'docs')).filter((name) => name.endsWith('.md'));
  const others = [...filesOf('tarball').keys()].filter((name) => !/^dist.*\.(m?js|d\.m?ts)$/.test(name));
  assert.deepEqual(others, [
    'LICENSE',
    'README.md',
    ...manual.sort().map((name) => join('docs', name)),
    'package.json',
  ]);
});

test('git gives the very files of the tarball, so that what holds for its types holds for both', () => {
  const [fromGit, packed] = [filesOf('git'), filesOf('tarball')];
  const names = new Set([...fromGit.keys(), ...packed.keys()]);
  assert.deepEqual(
    [...names].filter((name) => fromGit.get(name) !== packed.get(name)),
    [],
  );
});
