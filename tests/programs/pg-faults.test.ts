import { Client, type PoolClient } from 'pg';
import { trackQueries, triggerSql } from 'proxyweave/pg';
import { Reader, usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';
import { eventually } from '../support/redis';

const TABLES = 'CREATE TABLE a (id int, v int); INSERT INTO a VALUES (1, 0); CREATE TABLE b (v int);';
const READ = 'SELECT v FROM a WHERE id = 1';
const WRITE = 'UPDATE a SET v = v + 1 WHERE id = 1';
/** Holds up every commit of a write to `a`, for as long as someone has advisory lock 1. */
const SLOW_COMMIT = `
  CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;
  CREATE CONSTRAINT TRIGGER wait AFTER UPDATE ON a INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION wait();`;
const COPY_TO_B = `
  CREATE FUNCTION copy() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO b VALUES (NEW.v); RETURN NULL; END $$;
  CREATE TRIGGER copy AFTER UPDATE ON a FOR EACH ROW EXECUTE FUNCTION copy();`;

const cut = (client: Client | PoolClient) => (client as Client).connection.stream.destroy();

describeWithPostgres('faults', () => {
  const db = usePostgres();
  const holdCommits = () => db.outsider.query('SELECT pg_advisory_lock(1)');
  const letCommit = () => db.outsider.query('SELECT pg_advisory_unlock(1)');
  const untilWaiting = () =>
    eventually(async () => (await db.outsider.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount! > 0);
  const untilRead = (reader: Reader, v: number) =>
    eventually(async () => expect(await reader.rows(READ)).toEqual([{ v }]));
  /** Waits until no watcher of a lost write evicts any more. */
  const untilQuiet = async (reader: Reader) => {
    await eventually(async () => {
      await reader.rows(READ);
      await new Promise((resolve) => setTimeout(resolve, 1200));
      return reader.hits(READ);
    }, 30_000);
  };

  describe.each([
    ['tables', TABLES + SLOW_COMMIT],
    ['rows', TABLES + SLOW_COMMIT + triggerSql({ keys: { a: ['id'] } })],
  ])('following %s', (_, schema) => {
    test('a connection that is cut during its commit evicts at once, and again when the commit lands', async () => {
      const { pool, reader } = await db.with(schema);
      await Promise.all([reader.rows(READ), reader.rows('TABLE b'), holdCommits()]);
      const client = await pool.connect();
      await client.query(`BEGIN; ${WRITE}`);
      const commit = client.query('COMMIT');
      await untilWaiting();
      cut(client);
      await expect(commit).rejects.toThrow('Connection terminated');
      client.release(true);
      expect([await reader.hits(READ), await reader.rows(READ)]).toEqual([false, [{ v: 0 }]]);
      await untilQuiet(reader);
      await letCommit();
      await untilRead(reader, 1);
      expect([await reader.hits('TABLE b'), db.errors]).toEqual([true, []]);
    });

    test('a statement that outlives its timeout on an open connection evicts when it ends', async () => {
      const { reader } = await db.with(schema);
      const client = await db.connect(trackQueries(new Client(db.server.connection)));
      await Promise.all([reader.rows(READ), holdCommits(), client.query(READ)]);
      await expect(client.query({ text: WRITE, query_timeout: 20 } as never)).rejects.toThrow('Query read timeout');
      expect([await reader.hits(READ), await reader.hits(READ)]).toEqual([false, true]);
      await letCommit();
      await client.query('SELECT 1');
      expect(await reader.rows(READ)).toEqual([{ v: 1 }]);
    });
  });

  test('a statement that outlives its timeout, and the connection that its pool then closed, evicts when it lands', async () => {
    const { pool, reader } = await db.with(TABLES + SLOW_COMMIT);
    await Promise.all([reader.rows(READ), holdCommits()]);
    await expect(pool.query({ text: WRITE, query_timeout: 20 } as never)).rejects.toThrow('Query read timeout');
    await untilQuiet(reader);
    await letCommit();
    await untilRead(reader, 1);
  });

  test('a commit whose backend is terminated evicts, and the pool goes on', async () => {
    const { pool, reader } = await db.with(TABLES + SLOW_COMMIT);
    await Promise.all([reader.rows(READ), holdCommits()]);
    const write = pool.query(WRITE).catch((error) => error.code);
    await untilWaiting();
    await db.outsider.query('SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted');
    expect([await write, await reader.hits(READ), await reader.hits(READ)]).toEqual(['57P01', false, true]);
  });

  test('a connection that is lost in the middle of a transaction evicts nothing', async () => {
    const { pool, reader } = await db.with(TABLES);
    await reader.rows(READ);
    const client = await pool.connect();
    await client.query(`BEGIN; ${WRITE}`);
    client.release(true);
    await eventually(() => pool.totalCount === 0);
    expect(await reader.hits(READ)).toBe(true);
  });

  test('a crash of the server during a write is reported, and the caches work after its restart', async () => {
    const { pool, reader } = await db.with(TABLES + SLOW_COMMIT);
    await Promise.all([reader.rows(READ), holdCommits()]);
    const write = pool.query(WRITE).catch(() => 'failed');
    await untilWaiting();
    await db.server.crash();
    try {
      expect(await write).toBe('failed');
      await expect(reader.rows(READ)).rejects.toThrow();
      await eventually(() => db.errors.length > 0);
    } finally {
      await db.server.resume();
    }
    await untilQuiet(reader);
    await pool.query(WRITE);
    expect(await reader.rows(READ)).toEqual([{ v: 1 }]);
    expect(db.errors).toMatchObject([{ code: 'WRITE_OUTCOME_UNKNOWN' }]);
  });

  describe('a migration', () => {
    test('through any tracked pool counts at once', async () => {
      const { pool, reader } = await db.with(`${TABLES} CREATE VIEW x AS SELECT v FROM a`);
      await reader.rows('TABLE x');
      await db.pool().query('CREATE OR REPLACE VIEW x AS TABLE b');
      expect([await reader.rows('TABLE x'), await reader.hits('TABLE x')]).toEqual([[], true]);
      await pool.query('INSERT INTO b VALUES (5)');
      expect(await reader.rows('TABLE x')).toEqual([{ v: 5 }]);
    });

    test('in a transaction counts at its commit, also for a write that was waiting behind it', async () => {
      const { pool, reader } = await db.with(TABLES + SLOW_COMMIT);
      const client = await pool.connect();
      await Promise.all([reader.rows('TABLE b'), holdCommits()]);
      await client.query(`BEGIN; ${COPY_TO_B}`);
      expect(await reader.hits('TABLE b')).toBe(true);
      const write = pool.query(WRITE);
      await untilWaiting();
      await client.query('COMMIT').finally(() => client.release());
      expect([await reader.rows('TABLE b'), await reader.hits('TABLE b')]).toEqual([[], true]);
      await Promise.all([letCommit(), write]);
      expect(await reader.rows('TABLE b')).toEqual([{ v: 1 }]);
    });

    test("that holds its locks doesn't hold up a read of another table", async () => {
      const { reader } = await db.with(`${TABLES} CREATE VIEW x AS TABLE a`);
      await db.outsider.query('BEGIN; ALTER TABLE a ADD w int');
      expect([await reader.keeps('TABLE b'), db.errors]).toEqual([true, []]);
    });

    test('by an outsider counts as soon as a statement names what it made', async () => {
      const { pool, reader } = await db.with(TABLES);
      await reader.rows(READ);
      await db.outsider.query('CREATE VIEW fresh AS SELECT v FROM a');
      await reader.rows('TABLE fresh');
      expect(await reader.keeps('TABLE fresh')).toBe(true);
      await pool.query(WRITE);
      expect(await reader.rows('TABLE fresh')).toEqual([{ v: 1 }]);
    });

    test.each([
      ['an idle connection', 0],
      ['no connection', 1000],
    ])('by an outsider counts within a minute, with only hits and %s', async (_, idleTimeoutMillis) => {
      jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'] });
      const { pool, reader } = await db.with(`${TABLES} CREATE VIEW x AS SELECT v FROM a`, { idleTimeoutMillis });
      const aMinutePasses = async () => {
        for (let second = 0; second < 60; second++) {
          jest.advanceTimersByTime(1000);
          await db.outsider.query('SELECT 1');
        }
      };
      await reader.rows('TABLE x');
      await aMinutePasses();
      await pool.query('SELECT 1');
      expect(await reader.hits('TABLE x')).toBe(true);
      await db.outsider.query('CREATE OR REPLACE VIEW x AS TABLE b');
      expect(await reader.hits('TABLE x')).toBe(true);
      await aMinutePasses();
      jest.useRealTimers();
      await eventually(async () => expect(await reader.rows('TABLE x')).toEqual([]));
    });
  });

  test('without the catalog, queries work, nothing is kept, every write evicts, and onError hears once', async () => {
    const { reader } = await db.with(`${TABLES}
      CREATE ROLE limited LOGIN; GRANT ALL ON a, b TO limited; REVOKE SELECT ON pg_trigger FROM public`);
    try {
      const pool = db.pool({ user: 'limited' });
      await reader.rows('TABLE b');
      expect(await new Reader(pool).keeps(READ)).toBe(false);
      expect(await reader.hits('TABLE b')).toBe(true);
      await pool.query(WRITE);
      expect(await reader.hits('TABLE b')).toBe(false);
      expect(db.errors).toMatchObject([
        { code: 'CATALOG_UNAVAILABLE', message: expect.stringContaining('permission denied') },
      ]);
    } finally {
      await db.outsider.query('GRANT SELECT ON pg_trigger TO public');
    }
    expect(await new Reader(db.pool({ user: 'limited' })).keeps(READ)).toBe(true);
  });
});
