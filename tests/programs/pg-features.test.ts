import { Cached, configure, registry } from 'proxyweave';
import { inspect } from 'proxyweave/inspect';
import { triggerSql } from 'proxyweave/pg';
import { redisStore } from 'proxyweave/redis';
import { Batched } from 'proxyweave/resilience';
import { verification } from '../../src/context/verification';
import { cached, usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';
import { Deployment, describeWithRedis, eventually } from '../support/redis';

const SCHEMA = `
  CREATE TABLE projects (id int PRIMARY KEY);
  CREATE TABLE tasks (id int, project_id int REFERENCES projects ON DELETE CASCADE, token text);
  INSERT INTO projects VALUES (1), (2); INSERT INTO tasks VALUES (7, 1, 'secret'), (8, 2, 'other');
  CREATE FUNCTION report(OUT n int) STABLE LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'SELECT 1' INTO n; END $$;
  CREATE FUNCTION tidy(text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'SELECT 1'; END $$;
  ${triggerSql({ keys: { tasks: ['id', 'token'] } })}`;

describeWithPostgres('tracking with the rest of the package', () => {
  const db = usePostgres();

  test('the history shows tables and rows as sources, names what evicted an entry, and shows no values', async () => {
    const { pool } = await db.with(SCHEMA);
    const job = cached(async () => {
      await pool.query("SELECT * FROM tasks WHERE id = 7; TABLE projects; SELECT * FROM tasks WHERE token = 'secret'");
      await pool.query('SELECT report()');
    });
    const shown: unknown[] = [];
    const causeOfMissAfter = async (write: string) => {
      await pool.query(write);
      await job.run();
      shown.push(inspect(job, 'run'));
      return inspect(job, 'run').calls.at(-1);
    };
    await job.run();
    expect(inspect(job, 'run').entries[0]!.tags).toEqual(
      expect.arrayContaining([
        'pg:projects',
        'pg:tasks:id=7',
        expect.stringMatching(/^pg:tasks:token=#[\da-f]{12}$/),
        'pg:(doubt) SELECT: report() runs dynamic SQL',
      ]),
    );
    for (const [write, detail] of [
      ["UPDATE tasks SET token = 'secret 2' WHERE id = 7", 'UPDATE on tasks wrote to the table tasks'],
      ['DELETE FROM projects WHERE id = 1', 'DELETE on projects wrote to the table tasks'],
      ["SELECT tidy('secret')", 'SELECT may have written to any table, since tidy() runs dynamic SQL'],
      [`SELECT 'secret' -- ${'x'.repeat(200_000)}`, 'it is over 200,000 characters long'],
    ] as const) {
      expect(await causeOfMissAfter(write)).toMatchObject({
        reason: 'evicted',
        detail: expect.stringContaining(detail),
      });
    }
    expect(JSON.stringify(shown)).not.toContain('secret');
  });

  test('the history says why a load was not kept', async () => {
    const { pool } = await db.with(SCHEMA);
    const job = cached(() => pool.query('SELECT now() FROM tasks'));
    await job.run();
    await job.run();
    const detail = expect.stringContaining('SELECT on tasks used now()');
    expect(inspect(job, 'run').calls.at(-1)).toMatchObject({ reason: 'notKept', detail });
  });

  test('each load follows what @Batched read for it', async () => {
    const { pool } = await db.with(SCHEMA);
    class Tasks {
      batches = 0;

      @Cached
      async token(id: number) {
        return this.one(id);
      }

      @Batched({ via: 'many' })
      async one(id: number): Promise<string> {
        return (await this.many([id]))[0]!;
      }

      async many(ids: number[]): Promise<string[]> {
        this.batches++;
        const { rows } = await pool.query('SELECT id, token FROM tasks WHERE id = ANY ($1)', [ids]);
        return ids.map((id) => rows.find((row) => row.id === id).token);
      }
    }
    const tasks = new Tasks();
    const read = () => Promise.all([tasks.token(7), tasks.token(8)]);
    expect([await read(), await read(), tasks.batches]).toEqual([['secret', 'other'], ['secret', 'other'], 1]);
    await pool.query("UPDATE tasks SET token = 'new' WHERE id = 8");
    expect(await read()).toEqual(['secret', 'new']);
  });

  test("verify finds an outsider's write", async () => {
    const { reader } = await db.with(SCHEMA);
    await reader.rows('TABLE tasks');
    await db.outsider.query('DELETE FROM tasks');
    // The setup file would fail this test for the mismatch.
    const listeners = jest.replaceProperty(verification, 'listeners', new Set());
    configure({ verify: true });
    try {
      await reader.rows('TABLE tasks');
      await eventually(() => registry.stats(reader, 'rows').mismatches === 1);
    } finally {
      configure({ verify: false });
      listeners.restore();
    }
    expect(db.errors).toMatchObject([{ code: 'CACHE_MISMATCH' }]);
  });

  describeWithRedis('with a store', () => {
    const redis = new Deployment();
    beforeAll(() => redis.start());
    afterAll(() => redis.stop());

    test('a write resolves only when the store has evicted, and later queries answer after it', async () => {
      configure({ stores: { main: redisStore(await redis.connect(), { timeout: '30s' }) } });
      const { pool } = await db.with(SCHEMA);
      const client = await pool.connect();
      await client.query('SELECT 1');
      const order: string[] = [];
      await redis.nodes[0]!.call('CLIENT', 'PAUSE', 20_000, 'WRITE');
      const queries = ['DELETE FROM tasks', 'SELECT 1'].map((text) => client.query(text).then(() => order.push(text)));
      await eventually(async () => (await db.outsider.query('TABLE tasks')).rowCount === 0);
      await db.outsider.query('SELECT pg_sleep(0.05)');
      order.push('the store answers');
      await redis.nodes[0]!.call('CLIENT', 'UNPAUSE');
      await Promise.all(queries).finally(() => client.release());
      expect(order).toEqual(['the store answers', 'DELETE FROM tasks', 'SELECT 1']);
    });
  });
});
