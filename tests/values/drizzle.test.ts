import { eq, sql } from 'drizzle-orm';
import { drizzle as syncDrizzle } from 'drizzle-orm/sql-js';
import { integer, sqliteTable } from 'drizzle-orm/sqlite-core';
import { drizzle as asyncDrizzle } from 'drizzle-orm/sqlite-proxy';
import { Cached, configure, Evicts, Logged, weave } from 'proxyweave';
import { Retry, Timeout } from 'proxyweave/resilience';
import initSqlJs from 'sql.js';
import { cachedOver } from '../aspects/cached/support';
import { nextTimer, useReports } from './support';

const reports = useReports();
const items = sqliteTable('items', { id: integer() });

/** Drizzle on one SQLite in memory, through its async driver and its sync one, and a service with these aspects. */
async function open(aspects: unknown[]) {
  const database = new (await initSqlJs()).Database();
  database.run('create table items (id integer unique); insert into items values (0)');
  const send = (text: string, params: never[]) => ({ rows: database.exec(text, params)[0]?.values ?? [] });
  const landed = jest.fn();
  const db = asyncDrizzle(
    async (text, params) => {
      await nextTimer();
      const answer = send(text, params as never[]);
      landed();
      return answer;
    },
    async (queries) => (await nextTimer(), queries.map((query) => send(query.sql, query.params as never[]))),
  );
  const ids = () => send('select id from items order by id', []).rows.flat();
  class Items {
    @Cached({ per: 'everyone' })
    ids() {
      return ids();
    }
    add(id: number) {
      return db.insert(items).values({ id });
    }
    addAny() {
      return db.insert(items).values({ id: sql.placeholder('id') });
    }
    addNext() {
      return db.insert(items).values({ id: sql`(select max(id) + 1 from items)` });
    }
    addNow() {
      return syncDrizzle(database)
        .insert(items)
        .values({ id: sql.placeholder('id') });
    }
    remove() {
      return db.delete(items);
    }
  }
  const members = Object.fromEntries(['add', 'addAny', 'addNext', 'addNow', 'remove'].map((name) => [name, aspects]));
  return { db, ids, landed, service: new (aspects.length > 0 ? weave(Items, members as never) : Items)() };
}

type Scene = Awaited<ReturnType<typeof open>>;
const evicting = () => Evicts({ method: 'ids' });

async function inTurn<Item>(list: Item[], run: (item: Item) => unknown) {
  const results = [];
  for (const item of list) results.push(await run(item));
  return results;
}

describe.each([false, true])('with strict %s', (strict) => {
  beforeEach(() => configure({ strict }));

  test.each<[string, (scene: Scene) => unknown, number[]]>([
    ['awaited', ({ service }) => service.add(1).returning(), [0, 1]],
    ['narrowed', ({ service }) => service.remove().where(eq(items.id, 1)), [0]],
    ['only printed', ({ service }) => service.remove().toSQL(), [0]],
    ['run twice', ({ service }) => ((query) => inTurn([1, 2], () => query.execute()))(service.addNext()), [0, 1, 2]],
    [
      'run for each id',
      ({ service }) => ((query) => inTurn([1, 2], (id) => query.run({ id })))(service.addAny()),
      [0, 1, 2],
    ],
    [
      'prepared',
      ({ service }) => ((query) => inTurn([1, 2], (id) => query.execute({ id })))(service.addAny().prepare()),
      [0, 1, 2],
    ],
    [
      'run by a sync driver',
      ({ service }) => ((query) => [1, 2].map((id) => query.all({ id })))(service.addNow().returning()),
      [0, 1, 2],
    ],
    ['in a batch', ({ db, service }) => db.batch([service.add(1).returning(), service.add(2)]), [0, 1, 2]],
    [
      'awaited again after a failure',
      async ({ db, service }) => {
        const query = service.add(0);
        await query.catch(() => db.delete(items));
        return query;
      },
      [0],
    ],
  ])('an evicting builder that is %s does what it does undecorated, and evicts', async (_, use, rows) => {
    const [bare, scene] = [await open([]), await open([Logged({ logger() {}, result: true }), evicting()])];
    const expected = await use(bare);
    scene.service.ids();
    const pending = use(scene);
    scene.service.ids();
    expect([await pending, scene.service.ids()]).toEqual([expected, rows]);
    await nextTimer(5);
    expect([bare.ids(), scene.ids(), reports]).toEqual([rows, rows, []]);
  });

  test('each run evicts the `resultTags` of its own result', async () => {
    const resultTags = (rows: unknown) => (rows as { id: number }[]).map(({ id }) => `item ${id}`);
    const { service } = await open([Evicts({ resultTags } as never)]);
    const find = cachedOver({ per: 'everyone', tags: (id) => `item ${id}` });
    const all = () => [1, 2, 3].map((id) => find.get(id));
    const insert = service.addAny().returning().prepare();
    all();
    await insert.execute({ id: 1 });
    await insert.execute({ id: 2 });
    expect(all()).toEqual([4, 5, 3]);
    service.addNow().returning().all({ id: 3 });
    expect([all(), reports]).toEqual([[4, 5, 6], []]);
  });

  test('`verify` takes a write that has landed, and is yet to evict, for no mismatch', async () => {
    configure({ verify: true });
    const { service, landed } = await open([evicting()]);
    service.ids();
    landed.mockImplementation(() => service.ids());
    await service.add(1);
    configure({ verify: undefined });
    expect([landed.mock.results.map(({ value }) => value), service.ids(), reports]).toEqual([[[0]], [0, 1], []]);
  });

  test('a builder that the database runs is run once, and reported once', async () => {
    const { db, ids, service } = await open([evicting()]);
    await db.run(service.addNext());
    await db.run(service.addNext());
    expect([ids(), reports]).toEqual([[0, 1, 2], ['QUERY_UNSEEN']]);
  });

  describe.each([
    ['a timeout', () => Timeout('1m')],
    ['a retry', () => Retry({ delay: 0 })],
  ])('under %s', (_, aspect) => {
    test.each<[string, (scene: Scene) => unknown]>([
      ['a batch', ({ db, service }) => db.batch([service.add(1), service.remove()])],
      ["the database's own run", ({ db, service }) => db.run(service.add(1))],
      [
        'a value for a placeholder',
        ({ service }) => (service.addAny() as { execute(values: object): unknown }).execute({ id: 1 }),
      ],
    ])('%s is refused with the fix, and nothing is written', async (_, use) => {
      const scene = await open([aspect()]);
      await expect(async () => void (await use(scene))).rejects.toMatchObject({ code: 'NOT_CHAINABLE' });
      await nextTimer(5);
      expect(scene.ids()).toEqual([0]);
    });

    test('a second execute() is refused, since it would run nothing', async () => {
      const { ids, service } = await open([aspect()]);
      const query = service.addNext();
      await query.execute();
      expect(() => query.execute()).toThrow('Call execute() inside the method');
      expect(ids()).toEqual([0, 1]);
    });
  });
});

describe('without strict, a builder that has started by itself', () => {
  test("isn't run again by the database", async () => {
    const { db, ids, service } = await open([evicting()]);
    const query = service.addNext();
    await nextTimer(5);
    await expect(async () => void (await db.run(query))).rejects.toMatchObject({ code: 'QUERY_STARTED' });
    await nextTimer();
    expect(ids()).toEqual([0, 1]);
  });

  test("counts as its caller's first run", async () => {
    const { ids, service } = await open([evicting()]);
    const query = service.addNext();
    await nextTimer(5);
    await query.execute();
    expect(ids()).toEqual([0, 1]);
    await query.execute();
    expect(ids()).toEqual([0, 1, 2]);
  });

  test('tells onError of a failure that nobody waits for', async () => {
    const { service } = await open([evicting()]);
    void service.add(0);
    while (reports.length === 0) await nextTimer();
    expect(String(reports[0])).toContain('insert into "items"');
  });
});

test('a refusal stops no query that was made before it, or in a later tick', async () => {
  const { ids, service } = await open([Timeout('1m')]);
  const [before, refused] = [service.add(1), service.add(2)];
  expect(() => refused.returning()).toThrow('Call returning() inside the method');
  await before;
  const later = service.add(3);
  expect(() => refused.returning()).toThrow('Call returning() inside the method');
  await later;
  expect(ids()).toEqual([0, 1, 3]);
});
