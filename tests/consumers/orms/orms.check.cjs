const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { join } = require('node:path');
const { after, before, describe, test } = require('node:test');
const { buildSync } = require('esbuild');
const QueryStream = require('pg-query-stream');
const { Cached, configure, weave } = require('proxyweave');
const { recipe } = require('./support/samples.cjs');

const SOURCE = process.env.PROXYWEAVE_SOURCE;
const DRIVERS = ['pg', 'knex', 'Kysely', 'Drizzle', 'TypeORM', 'Sequelize', 'MikroORM', 'Prisma'];
const here = (...path) => join(__dirname, ...path);

// Each driver is set up by the manual's own recipe.
for (const name of DRIVERS) {
  fs.writeFileSync(here('src', `${name === 'pg' ? 'pool' : name.toLowerCase()}.ts`), recipe('docs/orms.md', name));
}
for (const file of ['contract.ts', 'drivers.ts']) fs.copyFileSync(join(SOURCE, 'tests/pg', file), here('src', file));
// Prisma would otherwise download an engine that only its migrations need.
execFileSync(here('node_modules/.bin/prisma'), ['generate', '--schema', 'schema.prisma'], {
  cwd: __dirname,
  env: { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: '/bin/false', CHECKPOINT_DISABLE: '1' },
});

/** Compiles some exports, and gives a function that runs the module anew each time. */
function compile(name, contents) {
  const outfile = here('built', `${name}.cjs`);
  const options = {
    bundle: true,
    platform: 'node',
    target: 'node20',
    packages: 'external',
    tsconfig: here('tsconfig.json'),
  };
  buildSync({ ...options, stdin: { contents, resolveDir: __dirname }, outfile });
  return () => (delete require.cache[outfile], require(outfile));
}

const { CONTRACT, schemaOf, PostgresServer } = compile(
  'contract',
  `export * from './src/contract'; export * from ${JSON.stringify(join(SOURCE, 'demo/postgres-server.ts'))};`,
)();
const loaders = new Map(
  DRIVERS.map((name) => [
    name,
    compile(name, `export * from './src/drivers/${name.toLowerCase()}'; export * from './src/pool';`),
  ]),
);

const server = new PostgresServer();
const errors = [];
configure({ onError: (error) => errors.push(error) });

/** Makes the schema, and gives the driver's module. */
async function prepare(name, followsRows) {
  const driver = loaders.get(name)();
  // A migration through a tracked pool, as an application's own would be.
  const { pool } = loaders.get('pg')();
  await pool.query(schemaOf(followsRows)).finally(() => pool.end());
  driver.pool.options.max = 2;
  return driver;
}

function cached(load) {
  class Job {
    run(...args) {
      return load(...args);
    }
  }
  weave(Job, { run: [Cached()] });
  return new Job();
}

describe('on PostgreSQL', () => {
  before(async () => {
    await server.start();
    const { user, host, port, database } = server.connection;
    process.env.DATABASE_URL = `postgres://${user}@${host}:${port}/${database}`;
  });
  after(() => server.stop());

  for (const name of DRIVERS) {
    for (const { name: title, followsRows, run } of CONTRACT) {
      test(`${name}, ${title}`, async () => {
        await run(await (await prepare(name, followsRows)).open());
        assert.deepEqual(errors.splice(0), []);
      });
    }
  }

  test("Prisma's batch transactions and fluent reads work inside a load, and are followed", async (t) => {
    await prepare('pg', true);
    const { db, pool } = compile('prisma-client', "export * from './src/prisma'; export * from './src/pool';")();
    t.after(() => pool.end());
    let loads = 0;
    const job = cached(async (id) => {
      loads++;
      const [task] = await db.$transaction([db.task.findUniqueOrThrow({ where: { id } }), db.project.count()]);
      return [task.title, (await db.task.findUnique({ where: { id } }).project()).name];
    });
    const read = () => Promise.all([job.run(1), job.run(2)]);
    await read();
    await read();
    assert.equal(loads, 2);
    await db.$transaction([db.task.update({ where: { id: 2 }, data: { title: 'two' } })]);
    assert.deepEqual(
      [await read(), loads],
      [
        [
          ['task 1', 'project 1'],
          ['two', 'project 2'],
        ],
        3,
      ],
    );
  });

  test('pg-query-stream is followed', async (t) => {
    const { pool } = await prepare('pg', true);
    const client = await pool.connect();
    t.after(() => (client.release(), pool.end()));
    const job = cached(() => client.query(new QueryStream('SELECT title FROM tasks WHERE id = $1', [1])).toArray());
    const first = await job.run();
    await pool.query("UPDATE tasks SET title = 'two' WHERE id = 2");
    assert.equal(await job.run(), first);
    await pool.query("UPDATE tasks SET title = 'one' WHERE id = 1");
    assert.deepEqual(await job.run(), [{ title: 'one' }]);
  });
});

test('the recipes and the drivers compile', () => {
  execFileSync(here('node_modules/.bin/tsc'), ['-p', __dirname], { stdio: 'inherit' });
});
