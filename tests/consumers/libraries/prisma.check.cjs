const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { after, before, beforeEach, test } = require('node:test');
const { setTimeout: sleep } = require('node:timers/promises');
const { PrismaPg } = require('@prisma/adapter-pg');
const { Cached, configure, Evicts, Logged, weave } = require('proxyweave');
const { CircuitBreaker, Locked, Retry, Timeout } = require('proxyweave/resilience');
const { startPostgres } = require('./servers.cjs');
const { useReports } = require('./setup.cjs');

const reports = useReports();
let server, prisma;

before(async () => {
  // Generating a client needs no engine, so none is downloaded, and nothing asks for updates.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: '/bin/false', CHECKPOINT_DISABLE: '1' };
  execFileSync('node_modules/.bin/prisma', ['generate', '--schema', 'schema.prisma'], { cwd: __dirname, env });
  server = await startPostgres();
  const { PrismaClient } = require('./generated');
  prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: server.url, max: 1 }) });
  await prisma.$executeRaw`create table items (id int primary key)`;
});
beforeEach(() => prisma.item.deleteMany());
after(async () => {
  await prisma?.$disconnect();
  await server?.stop();
});

const readIds = async () => (await prisma.item.findMany({ orderBy: { id: 'asc' } })).map(({ id }) => id);
/** The ids, once a query that we might have started has had time to land. */
const settledIds = () => sleep(100).then(readIds);
const evicting = () => Evicts({ method: 'ids' });

function itemsWith(aspects, others = aspects) {
  class Items {
    async ids() {
      return readIds();
    }
    add(id) {
      return prisma.item.create({ data: { id } });
    }
    addRaw(id) {
      return prisma.$executeRaw`insert into items values (${id})`;
    }
  }
  return new (weave(Items, { ids: [Cached({ per: 'everyone' })], add: aspects(), addRaw: others() }))();
}

for (const strict of [false, true]) {
  const check = (name, body) => test(`with strict ${strict}, ${name}`, () => (configure({ strict }), body()));
  const passing = () => [Logged({ logger() {}, result: true, toJSON: true }), evicting(), CircuitBreaker()];

  check('evicting queries commit together, and evict', async () => {
    const items = itemsWith(passing);
    await items.ids();
    assert.deepEqual(await prisma.$transaction([items.add(1), items.addRaw(2)]), [{ id: 1 }, 1]);
    assert.deepEqual([await items.ids(), await settledIds(), reports], [[1, 2], [1, 2], []]);
  });

  check('evicting queries roll back together', async () => {
    const items = itemsWith(passing);
    await assert.rejects(prisma.$transaction([items.addRaw(1), items.add(1)]), { code: 'P2002' });
    assert.deepEqual([await settledIds(), reports], [[], []]);
  });

  const WAITING = { Timeout: () => Timeout('1m'), Retry: () => Retry({ delay: 0 }), Locked: () => Locked() };
  for (const [name, aspect] of Object.entries(WAITING)) {
    const waiting = () => [evicting(), aspect()];

    check(`a query under @${name} is run once, and evicts`, async () => {
      const items = itemsWith(waiting);
      await items.ids();
      assert.deepEqual([await items.add(1), await items.addRaw(2)], [{ id: 1 }, 1]);
      assert.deepEqual([await items.ids(), reports], [[1, 2], []]);
    });

    const LISTS = {
      'two such queries': [waiting, (items) => [items.add(1), items.addRaw(2)]],
      'one before an evicting query': [() => [evicting()], (items) => [items.add(1), items.addRaw(2)]],
      'one after an evicting query': [() => [evicting()], (items) => [items.addRaw(1), items.add(2)]],
      "one after Prisma's own": [waiting, (items) => [prisma.item.create({ data: { id: 1 } }), items.addRaw(2)]],
    };
    for (const [kind, [others, list]] of Object.entries(LISTS)) {
      check(`under @${name}, a transaction of ${kind} writes nothing, and gives the fix`, async () => {
        const items = itemsWith(waiting, others);
        const refusal = {
          code: 'NOT_CHAINABLE',
          message: new RegExp(`move @${name} to the method that runs them all`),
        };
        // The second time, each member has shown what it returns.
        for (let time = 0; time < 2; time++) {
          await assert.rejects(async () => prisma.$transaction(list(items)), refusal);
          assert.deepEqual(await settledIds(), []);
        }
      });
    }
  }
}

test("a transaction of a member's first calls, which wait for a lock, writes nothing and is reported", async () => {
  const items = itemsWith(() => [Locked({ name: 'items' })]);
  class Holder {
    async hold() {}
  }
  const held = new (weave(Holder, { hold: [Locked({ name: 'items' })] }))().hold();
  await assert.rejects(async () => prisma.$transaction([items.add(1), items.addRaw(2)]), /Prisma Client promises/);
  await held;
  assert.deepEqual([await settledIds(), reports], [[], ['NOT_CHAINABLE']]);
});
