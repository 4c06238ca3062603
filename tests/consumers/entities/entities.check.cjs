const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { after, before, test } = require('node:test');
const ts = require('typescript');
const { node } = require('./support/commands.cjs');

// The servers are started by the same code as in the package's own tests.
require.extensions['.ts'] = (module, file) => {
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
  module._compile(ts.transpileModule(readFileSync(file, 'utf8'), { compilerOptions }).outputText, file);
};
const { RedisServer } = require(join(process.env.PROXYWEAVE_SOURCE, 'demo/redis-server.ts'));
const { PostgresServer } = require(join(process.env.PROXYWEAVE_SOURCE, 'tests/support/postgres.ts'));

const [redis, postgres] = [new RedisServer(), new PostgresServer()];

before(async () => {
  // Generating a client needs no engine, which Prisma would otherwise download.
  Object.assign(process.env, { PRISMA_SCHEMA_ENGINE_BINARY: '/bin/false', CHECKPOINT_DISABLE: '1' });
  node([require.resolve('prisma/build/index.js'), 'generate'], __dirname);
  node([require.resolve('typescript/bin/tsc')], __dirname);
  await Promise.all([redis.start(), postgres.start()]);
});
after(() => Promise.all([redis.stop(), postgres.stop()]));

function inNewProcess(orm, does) {
  const child = fork(join(__dirname, 'dist/process.js'), { serialization: 'advanced', execArgv: [] });
  child.send({ orm, does, postgres: postgres.connection, redis: redis.port });
  return new Promise((resolve, reject) => {
    child.on('message', resolve).on('close', () => reject(new Error(`The ${orm} process gave no answer.`)));
  });
}

/** Checks that a second process sees what the first did, with no load, and gives that and the outcome of its write. */
async function share(orm) {
  const first = await inNewProcess(orm, 'seed');
  const second = await inNewProcess(orm, 'change');
  assert.deepEqual([first.errors, second.errors, first.loads, second.loads], [[], [], 1, 0]);
  assert.deepEqual(second.seen, first.seen);
  return second;
}

test('a TypeORM entity keeps its relations, methods and @Exclude, and can be saved', async () => {
  const { seen, changed } = await share('typeorm');
  assert.doesNotMatch(JSON.stringify(seen.sent), /secret/);
  assert.deepEqual([seen.greetings, seen.checksHash], [['Hello, Ann', 'Hello, Ann'], true]);
  assert.deepEqual(changed, [1, 'Bea']);
});

test('a Sequelize row keeps its relations and getters, and can be saved and reloaded', async () => {
  const { seen, changed } = await share('sequelize');
  assert.deepEqual([seen.classes, seen.sent.books[0].tags[0].BookTag.BookId], [[true, true, true], 1]);
  assert.doesNotMatch(JSON.stringify(seen.sent), /secret/);
  assert.deepEqual(changed, [1, 'Bea', ['name'], 'Charts', 'reloaded', undefined, []]);
});

test("a row with Prisma's Decimal keeps every digit, and can be written back", async () => {
  const { seen, changed } = await share('prisma');
  assert.deepEqual([seen.isDecimal, changed], [true, '12345678901234567.9']);
});

for (const [orm, does, code, message] of [
  ['prisma', 'use no storable', 'NOT_SERIALIZABLE', /value\.total is an instance of Decimal.*storable\(\)/],
  ['typeorm', 'use JSON', 'CLASS_LOST', /instance of Person.*@Exclude.*storable\(\)/],
]) {
  test(`a cache of ${orm} rows that is made to ${does} is reported once`, async () => {
    const { errors, loads } = await inNewProcess(orm, does);
    assert.deepEqual([errors.map((error) => error.code), loads], [[code], 3]);
    assert.match(errors[0].message, message);
  });
}
