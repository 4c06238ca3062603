import { dropTriggerSql, triggerSql } from 'proxyweave/pg';
import { cached, Reader, usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const KEYS = { keys: { projects: ['id'], tasks: ['id', 'project_id', 'code', 'token'] } };
const TABLES = `
  CREATE TABLE projects (id int PRIMARY KEY, name text);
  CREATE TABLE tasks (
    id bigint PRIMARY KEY, project_id int REFERENCES projects ON DELETE CASCADE ON UPDATE CASCADE,
    code varchar(2000), token uuid, v int DEFAULT 0, price numeric
  );
  INSERT INTO projects VALUES (1), (2), (3);
  INSERT INTO tasks VALUES (7, 1, 'é''7', '${UUID}'), (8, 2, 'eight', NULL);`;
const SCHEMA = TABLES + triggerSql(KEYS);
const touch = (id: number) => `UPDATE tasks SET v = v + 1 WHERE id = ${id}`;
const byId = 'SELECT * FROM tasks WHERE id = $1';
const byProject = 'SELECT id FROM tasks WHERE project_id = $1';

describeWithPostgres('rows', () => {
  const db = usePostgres();
  const ours = async () =>
    (
      await db.outsider
        .query(`SELECT (SELECT count(*)::int FROM pg_trigger WHERE tgname LIKE 'proxyweave%') AS triggers,
        (SELECT count(*)::int FROM pg_proc WHERE proname LIKE 'proxyweave%') AS functions`)
    ).rows[0];

  test('a read by a key follows those rows alone', async () => {
    const { pool, reader } = await db.with(SCHEMA);
    const reads: [string, unknown[]?][] = [
      [byId, [7]],
      [byId, [7n]],
      [byId, [' +007 ']],
      ['SELECT * FROM tasks WHERE 7 = id AND v >= 0'],
      ["SELECT * FROM tasks WHERE id = '7'::bigint"],
      ['SELECT * FROM tasks t WHERE t.id IN ($1, 99, NULL, 99999999999)', [7]],
      ['SELECT * FROM tasks WHERE id = ANY ($1::bigint[])', [[7, 99]]],
      ['SELECT * FROM tasks WHERE id = ANY (ARRAY[7, 99])'],
      ['SELECT * FROM tasks WHERE id = 7 OR id = 99'],
      ['SELECT * FROM "public"."tasks" WHERE "public"."tasks"."id" = $1', [7]],
      ['SELECT * FROM tasks WHERE code = $1', ["é'7"]],
      ['SELECT * FROM tasks WHERE token = $1', [`{${UUID.toUpperCase()}}`]],
      [`SELECT * FROM tasks WHERE token = '${UUID.replaceAll('-', '')}'`],
      ['SELECT * FROM projects p LEFT JOIN tasks t ON t.project_id = p.id WHERE p.id = $1', [1]],
      ['SELECT (SELECT sum(v) FROM tasks t WHERE t.project_id = p.id) FROM projects p WHERE id = 1'],
      ['SELECT * FROM projects p, LATERAL (SELECT * FROM tasks t WHERE t.project_id = p.id) x WHERE p.id = 1'],
    ];
    const hits = async () =>
      Object.fromEntries(await Promise.all(reads.map(async (read, at) => [at, await isHit(read)])));
    const isHit = async (read: [string, unknown[]?]) =>
      last.get(read) === last.set(read, await reader.rows(...read)).get(read);
    const last = new Map<unknown, unknown>();
    const all = (value: boolean) => Object.fromEntries(reads.map((_, at) => [at, value]));
    await hits();
    await pool.query(touch(8));
    expect(await hits()).toEqual(all(true));
    await pool.query(touch(7));
    expect(await hits()).toEqual(all(false));
  });

  test('a read that other rows can affect follows the table', async () => {
    const { pool, reader } = await db.with(SCHEMA);
    const reads: [string, unknown[]?][] = [
      ['SELECT * FROM tasks WHERE id = 7 OR v > 0'],
      ['SELECT * FROM tasks WHERE id = 7 OR project_id = 2'],
      ['SELECT * FROM tasks WHERE NOT id = 7'],
      ['SELECT * FROM tasks WHERE id NOT IN (7)'],
      ['SELECT * FROM tasks WHERE id = 8.0'],
      ['SELECT * FROM tasks WHERE id = 7.6::int'],
      ['SELECT * FROM tasks WHERE id = ANY ($1)', ['{8}']],
      [byId, ['8'.padEnd(300)]],
      ["SELECT * FROM tasks WHERE code = 'eighty'::varchar(5)"],
      ['SELECT * FROM tasks t (project_id, id) WHERE id = 2'],
      ['SELECT * FROM tasks t LEFT JOIN projects p ON t.id = 7'],
      ['SELECT * FROM projects p FULL JOIN tasks t ON t.project_id = p.id AND t.id = 7'],
      ['SELECT * FROM tasks x, tasks y WHERE x.id = 7'],
      ['SELECT (SELECT sum(v) FROM tasks) FROM tasks WHERE id = 7'],
      ['SELECT (SELECT sum(v) FROM tasks inside WHERE tasks.id = 7) FROM tasks WHERE tasks.id = 7'],
      ['SELECT * FROM (SELECT * FROM tasks ORDER BY v DESC LIMIT 1) tasks WHERE tasks.id = 7'],
      ['SELECT * FROM tasks WHERE id = ANY ($1)', [Array.from({ length: 101 }, (_, at) => 100 + at)]],
    ];
    for (const read of reads) {
      expect([read, await reader.keeps(...read)]).toEqual([read, true]);
      await pool.query(touch(8));
      expect([read, await reader.hits(...read)]).toEqual([read, false]);
    }
  });

  test('a read that found nothing is evicted when its row arrives', async () => {
    const { pool, reader } = await db.with(SCHEMA);
    expect(await reader.rows(byProject, [3])).toEqual([]);
    await pool.query('INSERT INTO tasks VALUES (9, 3)');
    expect(await reader.rows(byProject, [3])).toEqual([{ id: '9' }]);
  });

  test('a row that moves evicts where it was and where it is', async () => {
    const { pool, reader } = await db.with(SCHEMA);
    for (const id of [1, 2, 3]) await reader.rows(byProject, [id]);
    await pool.query('UPDATE tasks SET project_id = 3 WHERE id = 7');
    expect([
      await reader.hits(byProject, [1]),
      await reader.hits(byProject, [2]),
      await reader.hits(byProject, [3]),
    ]).toEqual([false, true, false]);
  });

  test('a cascade evicts the rows that it reached', async () => {
    const { pool, reader } = await db.with(SCHEMA);
    for (const id of [7, 8]) await reader.rows(byId, [id]);
    await pool.query('DELETE FROM projects WHERE id = 1');
    expect([await reader.rows(byId, [7]), await reader.hits(byId, [8])]).toEqual([[], true]);
  });

  test('a write that changes no row evicts nothing', async () => {
    const { pool, reader } = await db.with(SCHEMA);
    await reader.rows('TABLE tasks');
    await pool.query(touch(99));
    expect(await reader.hits('TABLE tasks')).toBe(true);
  });

  test.each([
    [100, true],
    [101, false],
  ])('after a write of %i other rows, a hit is %s', async (count, isHit) => {
    const { pool, reader } = await db.with(SCHEMA);
    for (const write of [
      `INSERT INTO tasks SELECT generate_series(1001, ${1000 + count})`,
      'UPDATE tasks SET v = 1 WHERE id > 1000',
    ]) {
      await reader.rows(byId, [7]);
      await pool.query(write);
      expect(await reader.hits(byId, [7])).toBe(isHit);
    }
  });

  test('a load that reads very many rows one by one follows their table, and no other', async () => {
    const { pool } = await db.with(SCHEMA);
    const job = cached(async () => {
      for (let first = 100; first < 1300; first += 100) {
        await pool.query('SELECT * FROM tasks WHERE id = ANY ($1)', [
          Array.from({ length: 100 }, (_, at) => first + at),
        ]);
      }
    });
    await job.run();
    await pool.query("UPDATE projects SET name = 'x'");
    await job.run();
    expect(job.runs).toBe(1);
    await pool.query('INSERT INTO tasks VALUES (1299)');
    await job.run();
    expect(job.runs).toBe(2);
  });

  test.each(['TRUNCATE tasks', `UPDATE tasks SET code = repeat('x', 1500)`])(
    '%s evicts readers of rows',
    async (write) => {
      const { pool, reader } = await db.with(SCHEMA);
      const reads = () =>
        Promise.all([reader.rows(byId, [7]), reader.rows('SELECT id FROM tasks WHERE code = $1', ['x'.repeat(1500)])]);
      await reads();
      await pool.query(write);
      await reads();
      expect(reader.runs).toBe(4);
    },
  );

  test('a direct write to a partition is announced', async () => {
    const { pool, reader } = await db.with(`
      CREATE TABLE p (id int) PARTITION BY RANGE (id); CREATE TABLE p1 PARTITION OF p DEFAULT;
      ${triggerSql({ keys: { p: ['id'] } })}`);
    const read = (id: number) => reader.hits('SELECT * FROM p WHERE id = $1', [id]);
    await read(1);
    await read(2);
    await pool.query('INSERT INTO p1 VALUES (1)');
    expect([await read(1), await read(2)]).toEqual([false, true]);
  });

  test.each([
    ['are disabled', 'ALTER TABLE tasks DISABLE TRIGGER USER'],
    ['have lost a column', 'ALTER TABLE tasks DROP code'],
    ['have had a column renamed', 'ALTER TABLE tasks RENAME code TO label'],
    ["have had a column's type changed", 'ALTER TABLE tasks ALTER code TYPE text'],
    ['announce other columns', triggerSql({ keys: { tasks: ['code'] } })],
  ])('a write still works and evicts when, unknown to us, the triggers %s', async (_, migration) => {
    const { pool, reader } = await db.with(SCHEMA, { max: 1 });
    await pool.query(touch(7));
    await reader.rows(byId, [7]);
    await db.outsider.query(migration);
    await pool.query(touch(7));
    expect(await reader.rows(byId, [7])).toMatchObject([{ v: 2 }]);
  });

  test('a writer that meets keys it has not heard of evicts for the whole table', async () => {
    const { pool } = await db.with(TABLES + triggerSql({ keys: { tasks: ['id'] } }));
    await pool.query(touch(7));
    await db.outsider.query(triggerSql(KEYS));
    const reader = new Reader(db.pool());
    await reader.rows(byProject, [1]);
    await pool.query('DELETE FROM tasks WHERE id = 7');
    expect(await reader.rows(byProject, [1])).toEqual([]);
  });

  test("the application's listeners hear its own notices, and none of ours", async () => {
    const { pool } = await db.with(SCHEMA);
    const client = await pool.connect();
    const heard: unknown[] = [];
    client.on('notice', ({ message }) => heard.push(message));
    await client.query(`DO $$ BEGIN ${touch(7)}; RAISE NOTICE 'mine'; END $$`).finally(() => client.release());
    expect(heard).toEqual(['mine']);
  });

  describe('triggerSql', () => {
    test('may be run again, with other columns, and dropTriggerSql removes all of it', async () => {
      await db.outsider.query(SCHEMA + triggerSql(KEYS));
      expect(await ours()).toEqual({ triggers: 6, functions: 2 });
      await db.outsider.query(triggerSql({ keys: { tasks: ['id'] } }));
      expect(await ours()).toEqual({ triggers: 6, functions: 1 });
      await db.outsider.query(dropTriggerSql({ keys: { tasks: ['id'], gone: ['id'] } }));
      expect(await ours()).toEqual({ triggers: 3, functions: 1 });
      await db.outsider.query(dropTriggerSql(KEYS));
      expect(await ours()).toEqual({ triggers: 0, functions: 0 });
    });

    test.each(['on', 'off'])('quotes every name, with standard_conforming_strings %s', async (setting) => {
      const [schema, table, column] = [
        'My "s".x',
        `a'; DROP TABLE b; --$proxyweave$ %s\\`,
        `"$$ %I \\' $proxyweave1$ é\n`,
      ];
      const [s, t, c] = [schema, table, column].map((name) => db.outsider.escapeIdentifier(name));
      await db.outsider.query(`SET standard_conforming_strings = ${setting}`);
      const options = { schema, keys: { [table]: [column] } };
      const { pool, reader } = await db.with(
        `CREATE SCHEMA ${s}; CREATE TABLE ${s}.${t} (${c} int); ${triggerSql(options)}`,
      );
      const read = (id: number) => reader.hits(`SELECT * FROM ${s}.${t} WHERE ${c} = $1`, [id]);
      await read(1);
      await read(2);
      await pool.query(`INSERT INTO ${s}.${t} VALUES (1)`);
      expect([await read(1), await read(2)]).toEqual([false, true]);
      await db.outsider.query(dropTriggerSql(options));
      expect(await ours()).toEqual({ triggers: 0, functions: 0 });
      await db.outsider.query(`DROP SCHEMA ${s} CASCADE`);
    });

    test.each([
      [{ Tasks: ['id'] }, '42P01', 'there is no table "Tasks"'],
      [{ tasks: ['id', 'Id'] }, '42703', 'the table tasks has no column "Id"'],
      [{ tasks: ['price'] }, '42804', 'the column price of tasks must be an integer, a uuid, or text'],
    ])('fails on %j when it is run, and makes nothing', async (keys, code, message) => {
      await db.outsider.query(TABLES);
      const run = db.outsider.query(triggerSql({ keys: { projects: ['id'], ...keys } }));
      await expect(run).rejects.toMatchObject({ code, message: expect.stringContaining(message) });
      expect(await ours()).toEqual({ triggers: 0, functions: 0 });
    });

    test.each([
      [undefined, 'needs `keys`'],
      [{ keys: {} }, 'needs `keys`'],
      [{ tasks: ['id'] }, 'has no option "tasks"'],
      [{ keys: { tasks: 'id' } }, 'a list of 1 to 32 columns for "tasks"'],
      [{ keys: { tasks: [] } }, 'a list of 1 to 32 columns'],
      [{ keys: { tasks: [7] } }, 'a column of "tasks"'],
      [{ keys: { ['t'.repeat(64)]: ['id'] } }, '1 to 63 bytes'],
      [{ keys: { tasks: ['id'] }, schema: '' }, 'the schema'],
    ])('refuses %j at once', (options, message) => {
      const error = expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(message) });
      expect(() => triggerSql(options as never)).toThrow(error);
      expect(() => dropTriggerSql(options as never)).toThrow(error);
    });
  });
});
