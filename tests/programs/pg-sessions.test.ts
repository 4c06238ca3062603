import { Pool, type PoolClient } from 'pg';
import { Cached, configure, inTransaction, runAs } from 'proxyweave';
import { trackQueries, triggerSql } from 'proxyweave/pg';
import { cached, Reader, usePostgres } from '../pg/support';
import { describeWithPostgres, PostgresServer } from '../support/postgres';
import { eventually } from '../support/redis';

const SETTINGS = { max_prepared_transactions: 2 };
const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, v int); INSERT INTO a VALUES (1, 0), (2, 0);';
const READ = 'SELECT v FROM a WHERE id = 1';
const WRITE = 'UPDATE a SET v = v + 1 WHERE id = 1';

async function borrow<T>(pool: Pool, work: (client: PoolClient) => Promise<T>): Promise<T> {
  const client = await pool.connect();
  return work(client).finally(() => client.release());
}

/** Runs statements on one connection, and gives the rows of the last that gave any. */
const inOrder = (pool: Pool, ...statements: string[]) =>
  borrow(pool, async (client) => {
    let rows: unknown[] = [];
    for (const text of statements)
      rows = await client.query(text).then((each) => (each.rows?.length ? each.rows : rows));
    return rows;
  });

async function isKept(job: { run(): Promise<unknown>; runs: number }) {
  await job.run();
  const { runs } = job;
  await job.run();
  return job.runs === runs;
}

describeWithPostgres('transactions and sessions', () => {
  const db = usePostgres(SETTINGS);

  describe.each([
    ['tables', TABLE],
    ['rows', TABLE + triggerSql({ keys: { a: ['id'] } })],
  ])('following %s', (_, schema) => {
    test('a write evicts at its commit, and not before', async () => {
      const { pool, reader } = await db.with(schema);
      await reader.rows(READ);
      await borrow(pool, async (client) => {
        await client.query('BEGIN');
        await client.query(WRITE);
        expect(await reader.hits(READ)).toBe(true);
        await client.query('COMMIT');
        expect(await reader.rows(READ)).toEqual([{ v: 1 }]);
      });
    });

    test('a rollback evicts nothing', async () => {
      const { pool, reader } = await db.with(schema);
      await reader.rows(READ);
      await inOrder(pool, 'BEGIN', WRITE, 'ROLLBACK');
      expect(await reader.hits(READ)).toBe(true);
    });

    test.each([
      [['BEGIN', WRITE, 'SAVEPOINT s', '!SELECT 1/0', 'ROLLBACK TO s', 'END']],
      [['BEGIN', WRITE, 'COMMIT AND CHAIN']],
      [[`BEGIN; ${WRITE}; COMMIT; BEGIN`]],
      [['BEGIN', `COMMIT; BEGIN; ${WRITE}`, 'COMMIT']],
      [['BEGIN', WRITE, '!COMMIT; SELECT 1/0']],
      [[`!BEGIN; ${WRITE}; SAVEPOINT s; SELECT 1/0`, 'ROLLBACK TO s', 'COMMIT']],
      [[`!DO $$ BEGIN ${WRITE}; COMMIT; RAISE 'late'; END $$`]],
      [['BEGIN', WRITE, 'DO $$ BEGIN IF false THEN COMMIT; END IF; END $$', 'COMMIT']],
      [['BEGIN', WRITE, "PREPARE TRANSACTION 'x'", "COMMIT PREPARED 'x'"]],
    ])('the cache is right after each of %j, where ! fails', async (steps) => {
      const { pool, reader } = await db.with(schema);
      await reader.rows(READ);
      await borrow(pool, async (client) => {
        for (const step of steps) {
          if (step.startsWith('!')) await expect(client.query(step.slice(1))).rejects.toThrow();
          else await client.query(step);
          expect([step, await reader.rows(READ)]).toEqual([step, (await db.outsider.query(READ)).rows]);
        }
      });
      expect(await reader.rows(READ)).toEqual([{ v: 1 }]);
    });

    test('inTransaction reads its own writes through a cache, and nobody else does', async () => {
      const { pool } = await db.with(schema);
      let connection: Pool | PoolClient = pool;
      const reader = new Reader({ query: (text) => connection.query(text) });
      await reader.rows(READ);
      await borrow(pool, (client) =>
        inTransaction(async () => {
          connection = client;
          await client.query('BEGIN');
          await client.query(WRITE);
          expect(await reader.rows(READ)).toEqual([{ v: 1 }]);
          await client.query('ROLLBACK');
        }),
      );
      connection = pool;
      expect(await reader.rows(READ)).toEqual([{ v: 0 }]);
    });
  });

  test.each(['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'])(
    '%s: only a load that began it is kept',
    async (level) => {
      const { pool } = await db.with(TABLE);
      const begin = `BEGIN ISOLATION LEVEL ${level}`;
      expect(await isKept(cached(() => inOrder(pool, begin, READ, 'COMMIT')))).toBe(true);
      await borrow(pool, async (client) => {
        await client.query(begin);
        expect(await new Reader(client).keeps(READ)).toBe(false);
        await client.query('COMMIT');
        expect(await new Reader(client).keeps(READ)).toBe(true);
      });
    },
  );

  test('a caller who joins a load that read uncommitted data loads for itself', async () => {
    const { pool } = await db.with(TABLE);
    await borrow(pool, async (client) => {
      await client.query(`BEGIN; ${WRITE}`);
      const connections = [client, pool];
      const job = cached(async () => (await connections.shift()!.query(READ)).rows);
      expect(await Promise.all([job.run(), job.run()])).toEqual([[{ v: 1 }], [{ v: 0 }]]);
      await client.query('ROLLBACK');
    });
  });

  test.each([
    ['wrote', [WRITE]],
    ['wrote and rolled back', ['BEGIN', WRITE, READ, 'ROLLBACK']],
    ['took a number from a sequence', ["SELECT nextval('s')"]],
    ['took a lock', ['SELECT pg_advisory_xact_lock(1)']],
  ])('a load that %s is not kept, nor is the load around it', async (_, statements) => {
    const { pool } = await db.with(`${TABLE} CREATE SEQUENCE s`);
    const inner = cached(() => inOrder(pool, ...statements));
    expect(await isKept(cached(() => inner.run()))).toBe(false);
    expect(inner.runs).toBe(2);
  });

  test('a load is kept if it fetches from its own cursor, and not from an older one', async () => {
    const { pool } = await db.with(TABLE, { max: 1 });
    const own = cached(() => inOrder(pool, 'BEGIN', `DECLARE c CURSOR FOR ${READ}`, 'FETCH ALL FROM c', 'COMMIT'));
    expect(await isKept(own)).toBe(true);
    await pool.query(WRITE);
    expect(await own.run()).toEqual([{ v: 1 }]);
    await pool.query(`DECLARE held CURSOR WITH HOLD FOR ${READ}`);
    expect(await new Reader(pool).keeps('FETCH ALL FROM held')).toBe(false);
  });

  test("a load that takes another transaction's snapshot is not kept", async () => {
    const { pool } = await db.with(TABLE);
    await db.outsider.query('BEGIN');
    const [{ id }] = (await db.outsider.query('SELECT pg_export_snapshot() AS id')).rows;
    const job = cached(() =>
      inOrder(pool, 'BEGIN ISOLATION LEVEL REPEATABLE READ', `SET TRANSACTION SNAPSHOT '${id}'`, READ, 'COMMIT'),
    );
    expect(await isKept(job)).toBe(false);
  });

  test('a temporary table is never kept, even under the name of a real one', async () => {
    const { pool, reader } = await db.with(TABLE, { max: 1 });
    await pool.query('CREATE TEMP TABLE mine (v int)');
    expect([await reader.keeps('TABLE mine'), await reader.keeps(READ)]).toEqual([false, true]);
    await pool.query('CREATE TEMP TABLE a (id int, v int)');
    expect(await reader.keeps(READ)).toBe(false);
    await pool.query('DISCARD TEMP');
    expect(await reader.keeps(READ)).toBe(true);
  });

  test('a read from a standby is not kept, until that is promoted', async () => {
    await db.outsider.query(TABLE);
    const standby = new PostgresServer(SETTINGS);
    await standby.start(db.server);
    const pool = trackQueries(new Pool({ ...standby.connection, max: 1 }));
    try {
      const reader = new Reader(pool);
      expect([await reader.rows(READ), await reader.hits(READ)]).toEqual([[{ v: 0 }], false]);
      await pool.query('SELECT pg_promote()');
      await eventually(() => reader.keeps(READ));
    } finally {
      await pool.end();
      await standby.stop();
    }
  });

  test('a read of the clock is kept only with a ttl', async () => {
    const { pool } = await db.with(`${TABLE}
      CREATE VIEW today AS SELECT current_date; CREATE VIEW moment AS SELECT now();
      CREATE VIEW years AS SELECT age(timestamp '2000-01-01');
      CREATE FUNCTION f() RETURNS timestamptz LANGUAGE plpgsql AS $$ BEGIN RETURN clock_timestamp(); END $$`);
    const reads: [string, unknown[]?][] = [
      ['SELECT now()'],
      ['SELECT localtimestamp(2)'],
      ["SELECT 'today'::date"],
      ['SELECT $1::date', ['Yesterday']],
      ["SELECT age(timestamp '2000-01-01')"],
      ['TABLE today'],
      ['TABLE moment'],
      ['TABLE years'],
      ['SELECT f()'],
      ['SELECT count(*) FROM pg_stat_activity'],
    ];
    for (const read of reads) {
      const kept = (options: object) => isKept(cached(() => pool.query(...read), options));
      expect([read, await kept({}), await kept({ ttl: '1h' })]).toEqual([read, false, true]);
    }
    expect(await new Reader(pool).keeps("SELECT age(date '2001-01-01', date '2000-01-01')")).toBe(true);
    expect(db.errors).toEqual([]);
  });

  describe('a read that depends on its session', () => {
    const SECURED = `${TABLE}
      DO $$ BEGIN CREATE ROLE member; EXCEPTION WHEN duplicate_object THEN END $$;
      CREATE TABLE notes (owner text, text text); INSERT INTO notes VALUES ('ann', 'hers'), ('bob', 'his');
      CREATE TABLE shares (owner text, reader text);
      ALTER TABLE notes ENABLE ROW LEVEL SECURITY; GRANT SELECT ON a, notes, shares TO member;
      CREATE POLICY p ON notes USING (
        owner = current_setting('app.user') OR owner IN (SELECT owner FROM shares WHERE reader = current_setting('app.user'))
      );
      CREATE VIEW me AS SELECT current_user;`;

    test.each([
      [['TABLE notes']],
      [['SELECT current_user']],
      [['TABLE me']],
      [["SELECT current_setting('work_mem')"]],
      [['SHOW work_mem']],
      [['BEGIN', 'SET LOCAL ROLE member', READ, 'COMMIT']],
      [['BEGIN', "SELECT set_config('role', 'member', true)", READ, 'COMMIT']],
      [['SET ROLE member', READ, 'RESET ROLE']],
      [['SET SESSION AUTHORIZATION member', READ, 'RESET SESSION AUTHORIZATION']],
      [['SET search_path = public, pg_temp', READ, 'RESET ALL']],
      [["SELECT set_config('search_path', 'public', false)", READ, 'DISCARD ALL']],
    ])('%j is not kept for all, and onError hears once', async (statements) => {
      const { pool, reader } = await db.with(SECURED, { max: 1 });
      const work = () => inOrder(pool, ...statements);
      const job = cached(work);
      expect([await isKept(job), await isKept(job)]).toEqual([false, false]);
      expect(db.errors.map(({ message }) => message)).toEqual([expect.stringContaining('depends on its session')]);
      expect(await isKept(cached(work, { per: 'everyone' }))).toBe(true);
      expect(await reader.keeps(READ)).toBe(true);
    });

    test("a role that the pool's own hook set counts too", async () => {
      const onConnect = (client: PoolClient) => client.query('SET ROLE member');
      const { reader } = await db.with(SECURED, { onConnect } as never);
      expect(await reader.keeps(READ)).toBe(false);
    });

    test("under strict it is kept for each principal, and follows the policy's own tables", async () => {
      configure({ strict: true });
      const { pool } = await db.with(SECURED);
      let user = '';
      class Notes {
        runs = 0;

        @Cached
        all() {
          this.runs++;
          const setUp = `BEGIN; SET LOCAL ROLE member; SET LOCAL "app.user" = '${user}'`;
          return inOrder(pool, setUp, "SELECT string_agg(text, ' ') AS all FROM notes", 'COMMIT');
        }
      }
      const notes = new Notes();
      const as = (id: string) => runAs({ id: (user = id) }, () => notes.all());
      expect([await as('ann'), await as('bob'), await as('ann'), notes.runs]).toEqual([
        [{ all: 'hers' }],
        [{ all: 'his' }],
        [{ all: 'hers' }],
        2,
      ]);
      await pool.query("INSERT INTO shares VALUES ('bob', 'ann')");
      expect(await as('ann')).toEqual([{ all: 'hers his' }]);
      expect(db.errors).toEqual([]);
    });

    test('a search path that the pool gives every connection is no change', async () => {
      const { reader } = await db.with(TABLE, { options: '-c search_path=public' });
      expect(await reader.keeps(READ)).toBe(true);
    });
  });
});
