import { inspect } from 'proxyweave/inspect';
import { triggerSql } from 'proxyweave/pg';
import { Address } from '../../src/inspect/page/address';
import { mainOf } from '../../src/inspect/page/page';
import { currentView } from '../../src/inspect/start';
import { lastDetail } from '../inspect/support';
import { cached, usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';

jest.setTimeout(60_000);

describeWithPostgres('the history of caches that follow the database', () => {
  const db = usePostgres();
  beforeEach(async () => {
    await db.outsider.query('CREATE TABLE tasks (id int PRIMARY KEY, title text); CREATE TABLE tokens (secret text)');
    await db.outsider.query("INSERT INTO tasks VALUES (7, 'Sweep'), (8, 'Mop')");
    await db.outsider.query(triggerSql({ keys: { tasks: ['id'], tokens: ['secret'] } }));
  });
  const page = () => mainOf(currentView()!, new Address('?name=Job.run')).text;

  test('names the table whose write evicted an entry, and none of its values', async () => {
    const pool = db.pool();
    const job = cached(() => pool.query("SELECT count(*) FROM tasks WHERE title <> 'Private'"));
    await job.run();
    expect(inspect(job, 'run').entries[0]!.tags).toEqual(['pg:tasks']);
    await pool.query("INSERT INTO tokens VALUES ('Private')");
    await pool.query('UPDATE tasks SET title = $1 WHERE id = 7', ['Private']);
    await job.run();
    const seen = inspect(job, 'run');
    expect(lastDetail(seen)).toBe('It was evicted through the table tasks: UPDATE on tasks wrote to the table tasks.');
    expect(seen.evictions).toMatchObject([{ of: 'the table tasks and the rows of tasks with id=7', reached: 1 }]);
    expect(JSON.stringify(seen) + page()).not.toMatch(/Private|\(database\)/);
  });

  test('shows rows under their table, and text keys only as digests', async () => {
    const pool = db.pool();
    const job = cached(async () => {
      await pool.query('SELECT * FROM tasks WHERE id = $1', [7]);
      await pool.query('SELECT * FROM tokens WHERE secret = $1', ['Private']);
    });
    await job.run();
    expect(inspect(job, 'run').entries[0]!.tags).toEqual([
      'pg:tasks:id=7',
      expect.stringMatching(/^pg:tokens:secret=#\w{12}$/),
    ]);
    expect(page().match(/class="node table[^]*?<\/g>/g)).toEqual([
      expect.stringMatching(/tasks[^]*id=7/),
      expect.stringMatching(/tokens[^]*secret=#/),
    ]);
    for (const id of [8, 7]) await pool.query("UPDATE tasks SET title = 'Private' WHERE id = $1", [id]);
    await job.run();
    expect(lastDetail(inspect(job, 'run'))).toContain('through the rows of tasks with id=7: UPDATE on tasks');
    expect(inspect(job, 'run').evictions.map(({ reached }) => reached)).toEqual([0, 1]);
    expect(page()).not.toMatch(/Private|any row/);
  });

  test('says which statement was in doubt, and why a read was not kept', async () => {
    const pool = db.pool();
    const [read, clock] = [cached(() => pool.query('SELECT * FROM tasks')), cached(() => pool.query('SELECT now()'))];
    for (const job of [read, clock]) await job.run();
    await pool.query("DO $$ BEGIN EXECUTE 'UPDATE tasks SET title = ''Private'''; END $$");
    for (const job of [read, clock]) await job.run();
    expect(lastDetail(inspect(read, 'run'))).toMatch(/^It was evicted through the whole database: DO/);
    expect(inspect(clock, 'run').calls[1]).toMatchObject({ reason: 'notKept', detail: expect.stringContaining('now') });
    expect(page()).not.toContain('Private');
  });
});
