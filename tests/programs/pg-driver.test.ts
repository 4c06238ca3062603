import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import pg, { Client, Pool, Query } from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { configure } from 'proxyweave';
import { trackQueries } from 'proxyweave/pg';
import { cached, Reader, usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';

const TABLE = 'CREATE TABLE a (v int); INSERT INTO a VALUES (0);';
const WRITE = 'UPDATE a SET v = v + 1';

describeWithPostgres('trackQueries', () => {
  const db = usePostgres();
  const tracked = (options = {}) => db.connect(trackQueries(new Client({ ...db.server.connection, ...options })));

  async function expectToFollow(connection: Pool | Client) {
    const reader = new Reader(connection);
    expect(await reader.keeps('TABLE a')).toBe(true);
    await connection.query(WRITE);
    expect(await reader.rows('TABLE a')).toEqual((await db.outsider.query('TABLE a')).rows);
  }

  // Clients of one address share a catalog, which would otherwise find each test's schema to be a change.
  beforeEach(() => db.pool().query(TABLE));

  test('returns its pool or client, and changes no prototype and no other pool', async () => {
    const methods = () => [Client.prototype.query, Client.prototype.end, Pool.prototype.connect, pg.Client, pg.Pool];
    const before = methods();
    const [pool, client] = [db.plainPool(), await db.connect()];
    expect(trackQueries(trackQueries(pool))).toBe(pool);
    expect(trackQueries(trackQueries(client))).toBe(client);
    trackQueries(pg);
    await expectToFollow(pool);
    await expectToFollow(client);
    expect(methods()).toEqual(before);
    const reader = new Reader(pool);
    await reader.rows('TABLE a');
    await db.plainPool().query(WRITE);
    expect(await reader.hits('TABLE a')).toBe(true);
  });

  test('gives a module whose pools and clients are tracked', async () => {
    const like = trackQueries(pg);
    expect([like.types, like.DatabaseError, trackQueries(like)]).toEqual([pg.types, pg.DatabaseError, like]);
    const pool = new like.Pool(db.server.connection);
    expect(pool).toBeInstanceOf(Pool);
    await expectToFollow(pool).finally(() => pool.end());
    await expectToFollow(await db.connect(new like.Client(db.server.connection)));
  });

  test('tracks the connections that a pool already has, even in a transaction', async () => {
    const pool = db.plainPool();
    const early = await pool.connect();
    await early.query(`BEGIN; ${WRITE}`);
    const reader = new Reader(trackQueries(pool));
    expect(await reader.rows('TABLE a')).toEqual([{ v: 0 }]);
    await early.query('COMMIT').finally(() => early.release());
    expect(await reader.rows('TABLE a')).toEqual([{ v: 1 }]);
  });

  test.each([undefined, null, 'postgres://', {}, Pool, { query() {}, connect() {} }])('refuses %p', (target) => {
    expect(() => trackQueries(target as never)).toThrow(
      expect.objectContaining({
        code: 'INVALID_ARGUMENT',
        message: expect.stringContaining('takes a Pool or a Client'),
      }),
    );
  });

  test('keeps follow from being turned off', () => {
    db.pool();
    expect(() => configure({ follow: false })).toThrow(/trackQueries/);
  });

  test('every form of query gives what it gives untracked', async () => {
    const outcomes = async (client: Client) => {
      const viaCallback = (call: (callback: (error: Error, result: unknown) => void) => unknown) =>
        new Promise((resolve, reject) =>
          expect(call((error, result) => (error ? reject(error) : resolve(result)))).toBeUndefined(),
        );
      const frozen = Object.freeze({ text: 'SELECT $1::int AS n', values: [1] });
      const forms = [
        () => client.query('TABLE a'),
        () => client.query('SELECT 1; TABLE a'),
        () => client.query(''),
        () => client.query(frozen),
        () => client.query(frozen, [2]),
        () => client.query({ text: 'TABLE a', name: 'named', rowMode: 'array' }),
        () => client.query({ name: 'named' } as never),
        () => viaCallback((callback) => client.query('TABLE a', callback)),
        () => viaCallback((callback) => client.query('SELECT $1::int', [1], callback)),
        () => viaCallback((callback) => client.query({ text: 'TABLE a', callback } as never)),
        async () => (await once(client.query(new Query('TABLE a')), 'end'))[0],
        () => client.query('TABLE missing'),
        () => client.query({} as never),
        () => client.query('SELECT $1', 'no array' as never),
        () => client.query('SELECT $1::text', [{ toPostgres: () => JSON.parse('bad') }]),
        () => client.query(null as never),
        () => client.query('TABLE a', [], 'no function' as never),
        () => client.query('TABLE a'),
      ];
      const results = [];
      for (const form of forms) {
        try {
          const result = form();
          results.push(
            await Promise.resolve(result).then(JSON.stringify, (error) => `rejects ${error.code} ${error.message}`),
          );
        } catch (error) {
          results.push(`throws ${error}`);
        }
      }
      return results;
    };
    expect(await outcomes(await tracked())).toEqual(await outcomes(db.outsider));
  });

  test("an error's stack leads to the caller", async () => {
    const client = await tracked();
    async function theCaller() {
      await client.query('TABLE missing');
    }
    await expect(theCaller()).rejects.toMatchObject({ stack: expect.stringContaining('theCaller') });
  });

  test("the application's own type parsers don't disturb ours", async () => {
    const client = await tracked({ binary: true, types: { getTypeParser: () => () => 'parsed' } });
    const reader = new Reader(client);
    expect([await reader.rows('TABLE a'), await reader.hits('TABLE a')]).toEqual([[{ v: 'parsed' }], true]);
  });

  test('a write resolves under fake timers', async () => {
    const client = await tracked();
    await client.query('TABLE a');
    jest.useFakeTimers();
    await expectToFollow(client);
  });

  test('a write by name alone evicts its table', async () => {
    const client = await tracked();
    const reader = new Reader(client);
    await client.query({ name: 'write', text: WRITE });
    await reader.rows('TABLE a');
    await client.query({ name: 'write' } as never);
    expect(await reader.rows('TABLE a')).toEqual([{ v: 2 }]);
  });

  test('a query that is made in a callback belongs to the load', async () => {
    const pool = db.pool();
    await pool.query('SELECT 1');
    const job = cached(
      () =>
        new Promise((resolve) => pool.query('SELECT 1', () => pool.query('TABLE a', (_, { rows }) => resolve(rows)))),
    );
    await job.run();
    await pool.query(WRITE);
    expect(await job.run()).toEqual([{ v: 1 }]);
  });

  test.each([{}, { pipeline: true }])(
    'queries that are not awaited keep their order and meaning, with %j',
    async (options) => {
      const client = await tracked(options);
      const job = cached(async () => (await client.query('TABLE a')).rows);
      const all = await Promise.all([client.query(`BEGIN; ${WRITE}`), job.run()]);
      await client.query('ROLLBACK');
      expect([all[1], await job.run()]).toEqual([[{ v: 1 }], [{ v: 0 }]]);
    },
  );

  test('a query that is made before connect() waits for it, or fails with it', async () => {
    const client = trackQueries(new Client(db.server.connection));
    const early = client.query('TABLE a');
    await db.connect(client);
    expect((await early).rows).toEqual([{ v: 0 }]);
    const refused = trackQueries(new Client({ ...db.server.connection, database: 'missing' }));
    const outcomes = await Promise.allSettled([refused.query('TABLE a'), refused.connect()]);
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });

  test('end() comes after the queries that were made before it', async () => {
    const client = await tracked({ pipeline: true });
    await Promise.all([client.query(WRITE), client.end()]);
    expect((await db.outsider.query('TABLE a')).rows).toEqual([{ v: 1 }]);
  });

  test("a pool's connect listener may send a query that it doesn't await", async () => {
    const pool = db.pool().on('connect', (client) => void client.query("SET TIME ZONE 'UTC'"));
    await expectToFollow(pool);
  });

  test('a cursor is followed from its first rows on', async () => {
    const [client, pool] = [await tracked(), db.pool()];
    let cursor!: Cursor;
    const job = cached(() => (cursor = client.query(new Cursor('TABLE a'))).read(1));
    expect([await job.run(), await job.run(), job.runs]).toEqual([[{ v: 0 }], [{ v: 0 }], 1]);
    await pool.query(WRITE);
    const first = cursor;
    const [again] = await Promise.all([job.run(), first.close()]);
    expect(again).toEqual([{ v: 1 }]);
    await cursor.close();
  });

  test('a cursor that is closed at once leaves its new connection usable', async () => {
    const client = await tracked();
    await client.query(new Cursor('TABLE a')).close();
    await expectToFollow(client);
  });

  test('COPY reads and writes', async () => {
    const client = await tracked();
    const job = cached(() => text(client.query(copyTo('COPY a TO STDOUT'))));
    expect([await job.run(), await job.run(), job.runs]).toEqual(['0\n', '0\n', 1]);
    await pipeline(Readable.from([Buffer.from('5\n')]), client.query(copyFrom('COPY a FROM STDIN')));
    expect(await job.run()).toBe('0\n5\n');
    const bad = pipeline(Readable.from([Buffer.from('x\n')]), client.query(copyFrom('COPY a FROM STDIN')));
    await expect(bad).rejects.toMatchObject({ code: '22P02' });
    await expectToFollow(client);
  });
});
