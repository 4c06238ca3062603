import { cached, Reader, usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';

const TABLES = `
  CREATE TABLE a (id int PRIMARY KEY, v int);
  CREATE TABLE b (id int PRIMARY KEY, a_id int, v int);
  CREATE TABLE c (id int PRIMARY KEY, b_id int, v int);
  CREATE TABLE other (id serial, v int);
  INSERT INTO a VALUES (1, 1), (2, 2); INSERT INTO b VALUES (1, 1, 1); INSERT INTO c VALUES (1, 1, 1);`;

const WRITE_OTHER = 'INSERT INTO other (v) VALUES (1)';
const WRITE_A = 'UPDATE a SET v = v + 1';

const routine = (header: string, body: string) =>
  `CREATE FUNCTION ${header} LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$;`;
const trigger = (when: string, body: string) =>
  `${routine('fire() RETURNS trigger', `${body}; RETURN NEW`)} CREATE TRIGGER t ${when} FOR EACH ROW EXECUTE FUNCTION fire();`;
const refer = (actions: string) => `ALTER TABLE b ADD FOREIGN KEY (a_id) REFERENCES a ${actions};`;
const PARTITIONS = `
  CREATE TABLE p (id int, v int) PARTITION BY RANGE (id);
  CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (10); CREATE TABLE p2 PARTITION OF p DEFAULT;`;

describeWithPostgres('the tables that a statement uses', () => {
  const db = usePostgres();

  test.each([
    ['a join', '', 'SELECT * FROM b JOIN a ON a.id = b.a_id'],
    ['a subquery', '', 'SELECT (SELECT max(v) FROM a) FROM b'],
    ['a union', '', 'SELECT v FROM b UNION SELECT v FROM a'],
    ['a name with its schema', '', 'TABLE "public"."a"'],
    ['a CTE named like the table', '', 'WITH a AS (SELECT * FROM a) SELECT * FROM a'],
    ['a CTE named like another table', '', 'WITH other AS (SELECT * FROM a) SELECT * FROM other'],
    ['a recursive CTE', '', 'WITH RECURSIVE r AS (SELECT v FROM a UNION SELECT v FROM r) TABLE r'],
    ['a locking read', '', 'SELECT * FROM a x FOR SHARE OF x'],
    ['a sample', '', 'SELECT * FROM a TABLESAMPLE system (100)'],
    ['several statements', '', 'SELECT 1; SELECT * FROM a'],
    ['a view of a view', 'CREATE VIEW x AS TABLE a; CREATE VIEW y AS TABLE x', 'TABLE y'],
    ['a function in SQL', `CREATE FUNCTION f() RETURNS bigint LANGUAGE sql AS 'SELECT sum(v) FROM a'`, 'SELECT f()'],
    ['a standard function', 'CREATE FUNCTION f() RETURNS bigint RETURN (SELECT sum(v) FROM a)', 'SELECT f()'],
    ['PL/pgSQL', routine('f() RETURNS SETOF a', 'RETURN QUERY SELECT * FROM a'), 'SELECT * FROM f()'],
    ['an assignment', routine('f(OUT x bool)', 'x := (SELECT sum(v) FROM a) = 3'), 'SELECT f()'],
    [
      'a function in a view',
      `${routine('f() RETURNS int', 'RETURN (SELECT sum(v) FROM a)')} CREATE VIEW x AS SELECT f()`,
      'TABLE x',
    ],
    [
      'an operator',
      `${routine('f(int, int) RETURNS int', 'RETURN (SELECT sum(v) FROM a)')}
       CREATE OPERATOR ### (function = f, leftarg = int, rightarg = int)`,
      'SELECT 1 ### 2',
    ],
    [
      'an aggregate',
      `${routine('f(int, int) RETURNS int', 'RETURN (SELECT sum(v) FROM a)')} CREATE AGGREGATE g (int) (sfunc = f, stype = int)`,
      'SELECT g(v) FROM b',
    ],
    ['a computed field', routine('total(b) RETURNS int', 'RETURN (SELECT sum(v) FROM a)'), 'SELECT b.total FROM b'],
    ['an extension', 'CREATE EXTENSION pgcrypto', "SELECT v, gen_salt('md5') FROM a"],
  ])('a read follows its table through %s', async (_, schema, read) => {
    const { pool, reader } = await db.with(TABLES + schema);
    await reader.rows(read);
    await pool.query(WRITE_OTHER);
    expect(await reader.hits(read)).toBe(true);
    await pool.query(WRITE_A);
    expect(await reader.hits(read)).toBe(false);
    expect(db.errors).toEqual([]);
  });

  test.each([
    ['an upsert', '', 'INSERT INTO b VALUES (1, 1, 5) ON CONFLICT (id) DO UPDATE SET v = 5'],
    ['a MERGE', '', 'MERGE INTO b USING a ON a.id = b.id WHEN MATCHED THEN DELETE'],
    ['a CTE', '', 'WITH gone AS (DELETE FROM b RETURNING *) SELECT * FROM gone'],
    ['a second statement', '', 'SELECT 1; DELETE FROM b'],
    ['TRUNCATE', '', 'TRUNCATE b'],
    ['EXPLAIN ANALYZE', '', 'EXPLAIN ANALYZE DELETE FROM b'],
    ['DO', '', 'DO $$ BEGIN DELETE FROM b; END $$'],
    ['a cascade', refer('ON DELETE CASCADE'), 'DELETE FROM a'],
    ['SET NULL', refer('ON DELETE SET NULL'), 'DELETE FROM a'],
    ['an updated key', refer('ON UPDATE CASCADE'), 'UPDATE a SET id = id + 10'],
    ['TRUNCATE CASCADE', refer(''), 'TRUNCATE a CASCADE'],
    [
      'a key that a trigger sets',
      refer('ON UPDATE CASCADE') + trigger('BEFORE UPDATE ON a', 'NEW.id := NEW.id + 10'),
      WRITE_A,
    ],
    ['a trigger', trigger('AFTER UPDATE ON a', 'DELETE FROM b'), WRITE_A],
    ['a view', 'CREATE VIEW x AS TABLE b', 'DELETE FROM x'],
    [
      "a view's trigger",
      `CREATE VIEW x AS SELECT 1 AS v; ${trigger('INSTEAD OF INSERT ON x', 'DELETE FROM b')}`,
      'INSERT INTO x VALUES (1)',
    ],
    ['a function', routine('f() RETURNS void', 'DELETE FROM b'), 'SELECT f()'],
    ['a procedure', 'CREATE PROCEDURE p() LANGUAGE plpgsql AS $$ BEGIN DELETE FROM b; COMMIT; END $$', 'CALL p()'],
    [
      'a default',
      `${routine('f() RETURNS int', 'DELETE FROM b; RETURN 1')} ALTER TABLE a ALTER v SET DEFAULT f()`,
      'INSERT INTO a VALUES (3)',
    ],
  ])('a write evicts its table, and no other, through %s', async (_, schema, write) => {
    const { pool, reader } = await db.with(TABLES + schema);
    const [before] = [await reader.rows('TABLE b'), await reader.rows('TABLE other')];
    await pool.query(write);
    expect(await reader.rows('TABLE b')).not.toEqual(before);
    expect(await reader.hits('TABLE other')).toBe(true);
  });

  test.each([
    ['an update that leaves the key alone', refer('ON UPDATE CASCADE ON DELETE CASCADE'), WRITE_A],
    ['a key with no action', refer(''), 'DELETE FROM a WHERE id = 2'],
    ['a trigger for another event', trigger('AFTER DELETE ON a', 'DELETE FROM b'), WRITE_A],
    [
      'an updated_at trigger',
      `ALTER TABLE a ADD updated_at timestamptz; ${refer('ON UPDATE CASCADE')} ${trigger('BEFORE UPDATE ON a', 'NEW.updated_at = now()')}`,
      WRITE_A,
    ],
    ['a sequence', '', "SELECT nextval('other_id_seq')"],
    [
      'a generated UUID',
      'CREATE EXTENSION "uuid-ossp"; ALTER TABLE a ADD u uuid DEFAULT uuid_generate_v4()',
      'INSERT INTO a VALUES (3)',
    ],
    ['a write that only reads it', '', 'UPDATE a SET v = b.v FROM b'],
    ['maintenance', '', 'ANALYZE b; CREATE INDEX ON b (v)'],
  ])('an entry outlives %s', async (_, schema, write) => {
    const { pool, reader } = await db.with(TABLES + schema);
    await reader.rows('TABLE b');
    await pool.query(write);
    expect(await reader.hits('TABLE b')).toBe(true);
  });

  test.each([
    ['TABLE p', 'INSERT INTO p1 VALUES (1)'],
    ['TABLE p1', 'INSERT INTO p VALUES (1)'],
    ['TABLE a', 'INSERT INTO heir VALUES (9)'],
  ])('%s follows %s', async (read, write) => {
    const { pool, reader } = await db.with(`${TABLES} ${PARTITIONS} CREATE TABLE heir () INHERITS (a)`);
    const before = await reader.rows(read);
    await pool.query(write);
    expect(await reader.rows(read)).toHaveLength(before.length + 1);
  });

  test('a materialized view changes when it is refreshed, and not before', async () => {
    const { pool, reader } = await db.with(`${TABLES} CREATE MATERIALIZED VIEW m AS SELECT sum(v)::int FROM a`);
    await reader.rows('TABLE m');
    await pool.query(WRITE_A);
    expect(await reader.hits('TABLE m')).toBe(true);
    await pool.query('REFRESH MATERIALIZED VIEW m');
    expect(await reader.rows('TABLE m')).toEqual([{ sum: 5 }]);
  });

  test('a write through one pool evicts what was read through another', async () => {
    const { reader } = await db.with(TABLES);
    await reader.rows('TABLE a');
    await db.pool().query('DELETE FROM a');
    expect(await reader.rows('TABLE a')).toEqual([]);
  });

  test('an outer cache follows what an inner one read', async () => {
    const { pool, reader } = await db.with(TABLES);
    await reader.rows('TABLE a');
    const page = cached(async () => (await reader.rows('TABLE a')).length);
    expect([await page.run(), await page.run(), page.runs]).toEqual([2, 2, 1]);
    await pool.query('DELETE FROM a');
    expect(await page.run()).toBe(0);
  });

  test('a cache with follow: false keeps its value, even though it wrote', async () => {
    const { pool } = await db.with(TABLES);
    const charge = cached(async () => (await pool.query(`${WRITE_A} RETURNING v`)).rows, { follow: false });
    await charge.run();
    await pool.query('DELETE FROM a; CREATE TABLE fresh ()');
    await charge.run();
    expect(charge.runs).toBe(1);
  });

  describe('in doubt', () => {
    test.each([
      ['dynamic SQL', routine('f(OUT x int) STABLE', "EXECUTE 'SELECT sum(v) FROM a' INTO x"), 'SELECT f()'],
      ['a built-in that takes a query', '', "SELECT query_to_xml('TABLE a', true, true, '')"],
    ])('a read by %s follows every write', async (_, schema, read) => {
      const { pool, reader } = await db.with(TABLES + schema);
      await reader.rows('TABLE b');
      expect(await reader.keeps(read)).toBe(true);
      await pool.query(WRITE_OTHER);
      expect([await reader.hits(read), await reader.hits('TABLE b')]).toEqual([false, true]);
    });

    test.each([
      ['dynamic SQL', routine('f() RETURNS void', "EXECUTE 'DELETE FROM a'"), 'SELECT f()'],
      ['a dynamic trigger', trigger('AFTER UPDATE ON a', "EXECUTE 'SELECT 1'"), WRITE_A],
      ['a rule', 'CREATE RULE r AS ON UPDATE TO a DO ALSO DELETE FROM b', WRITE_A],
      ['EXECUTE', '', 'PREPARE p AS DELETE FROM a; EXECUTE p'],
      ['a migration', '', 'ALTER TABLE a ADD w int'],
      ['a text past the limit', '', `${WRITE_A} -- ${'x'.repeat(200_000)}`],
    ])('a write by %s evicts every tracked entry, and no other', async (_, schema, write) => {
      const { pool, reader } = await db.with(TABLES + schema);
      const untracked = cached(async () => 1);
      await Promise.all([reader.rows('TABLE other'), untracked.run()]);
      await pool.query(write);
      await untracked.run();
      expect([await reader.hits('TABLE other'), await reader.hits('TABLE other'), untracked.runs]).toEqual([
        false,
        true,
        1,
      ]);
    });

    test('a statement that only the server can parse runs as it would have', async () => {
      const { pool, reader } = await db.with(TABLES, { options: '-c standard_conforming_strings=off' });
      await reader.rows('TABLE other');
      expect((await pool.query("DELETE FROM a RETURNING 'it\\'s' AS text")).rows[0]).toEqual({ text: "it's" });
      expect(await reader.hits('TABLE other')).toBe(false);
    });

    test("a statement that nobody can parse gets the server's own error", async () => {
      const { pool } = await db.with(TABLES);
      await expect(pool.query('SELEC 1')).rejects.toMatchObject({ code: '42601', position: '1' });
      const deep = `SELECT ${'('.repeat(50_000)}1${')'.repeat(50_000)}`;
      await expect(pool.query(deep)).rejects.toMatchObject({ severity: 'ERROR' });
      expect(await new Reader(pool).keeps('TABLE a')).toBe(true);
    });

    test('a read past the limit is answered, and not kept', async () => {
      const { reader } = await db.with(TABLES);
      const read = `SELECT v FROM a WHERE id = 1 -- ${'x'.repeat(200_000)}`;
      expect([await reader.rows(read), await reader.hits(read)]).toEqual([[{ v: 1 }], false]);
    });
  });
});
