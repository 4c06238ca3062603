const assert = require('node:assert/strict');
const { after, before, test } = require('node:test');
const { pipeline } = require('node:stream/promises');
const { EntitySchema, MikroORM } = require('@mikro-orm/postgresql');
const { Cached, configure, Evicts, Logged, weave } = require('proxyweave');
const { startPostgres } = require('./servers.cjs');
const { useReports } = require('./setup.cjs');

class Author {}
class Book {}
const id = { type: 'number', primary: true };
const entities = [
  new EntitySchema({
    class: Author,
    properties: { id, name: { type: 'string' }, pin: { type: 'string', hidden: true } },
  }),
  new EntitySchema({ class: Book, properties: { id, author: { kind: 'm:1', entity: () => Author } } }),
];

const reports = useReports();
let server, orm, sql;

before(async () => {
  server = await startPostgres();
  orm = await MikroORM.init({ clientUrl: server.url, entities });
  await orm.schema.createSchema();
  const em = orm.em.fork();
  em.create(Book, { author: { name: 'ada', pin: '4321' } });
  await em.flush();
  sql = (await import('postgres')).default(server.url, { max: 1 });
  await sql`create table ticks (n int)`;
});
after(async () => {
  await Promise.all([orm?.close(), sql?.end()]);
  await server?.stop();
});

const findBook = () => orm.em.fork().findOneOrFail(Book, 1, { populate: ['author'] });

function shelfWith(aspect, find = findBook) {
  class Shelf {
    async first() {
      return find();
    }
  }
  return new (weave(Shelf, { first: [aspect] }))();
}

test('copy: true on MikroORM entities is reported, once', async () => {
  const shelf = shelfWith(Cached({ copy: true }), async () => ({ books: [await findBook()] }));
  await shelf.first();
  await shelf.first();
  assert.deepEqual(reports, ['NOT_COPYABLE']);
});

test('the fix works: their plain data is copied whole', async () => {
  const shelf = shelfWith(Cached({ copy: true }), async () => (await findBook()).toJSON());
  (await shelf.first()).author.name = 'changed';
  assert.deepEqual([await shelf.first(), reports], [{ id: 1, author: { id: 1, name: 'ada' } }, []]);
});

test("a log shows an entity's class, or its JSON form, and never a hidden field", async () => {
  const logged = [];
  for (const toJSON of [false, true])
    await shelfWith(Logged({ logger: ({ result }) => logged.push(result), result: true, toJSON })).first();
  assert.deepEqual(logged, ['[Book]', { id: 1, author: { id: 1, name: 'ada' } }]);
});

class Ticks {
  async count() {
    return (await sql`select count(*)::int as n from ticks`)[0].n;
  }
  add() {
    return sql`insert into ticks values (1) returning n`;
  }
  copyIn() {
    return sql`copy ticks from stdin`;
  }
  addByOrm() {
    return orm.em.fork().createQueryBuilder(Author).insert({ name: 'bob', pin: '' });
  }
}
const evicting = () => [Logged({ logger() {} }), Evicts({ method: 'count' })];
const Woven = weave(Ticks, {
  count: [Cached({ per: 'everyone' })],
  add: evicting(),
  copyIn: evicting(),
  addByOrm: evicting(),
});

for (const strict of [false, true]) {
  const check = (name, body) =>
    test(`with strict ${strict}, ${name}`, async () => {
      configure({ strict });
      await sql`delete from ticks`;
      const ticks = new Woven();
      await ticks.count();
      await body(ticks);
    });

  check('a query of postgres.js runs once, and evicts', async (ticks) => {
    await ticks.add().values();
    assert.deepEqual([await ticks.count(), reports], [1, []]);
  });

  check('a COPY evicts when its stream has ended', async (ticks) => {
    const sink = await ticks.copyIn().writable();
    await pipeline(['1\n2\n'], sink);
    assert.deepEqual([await ticks.count(), reports], [2, []]);
  });

  check('a nested query of postgres.js runs once, and is reported', async (ticks) => {
    await sql`with added as (${ticks.add()}) select n from added`;
    await new Promise((resolve) => setTimeout(resolve, 20));
    assert.deepEqual([await new Ticks().count(), reports], [1, ['QUERY_UNSEEN']]);
  });

  check("MikroORM's builder runs each time that it is executed", async (ticks) => {
    await sql`delete from author where name = 'bob'`;
    const query = ticks.addByOrm();
    await query.execute();
    await query.execute();
    assert.deepEqual([await orm.em.fork().count(Author, { name: 'bob' }), reports], [2, []]);
  });
}
