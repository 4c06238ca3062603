import { Pool } from 'pg';
import { registry } from 'proxyweave';
import { trackQueries } from 'proxyweave/pg';
import { Boards, SCHEMA } from './boards';
import { startEmbedded } from './embedded';

const SCENES: [title: string, ...statements: string[]][] = [
  ['The first visit'],
  ['Nothing has changed'],
  ['A write to another project', "UPDATE tasks SET title = 'Fix the header' WHERE id = 3"],
  ['A write to a joined table', "UPDATE people SET name = 'Ada L.' WHERE id = 1"],
  ['A task moves here', 'UPDATE tasks SET project_id = 1 WHERE id = 3'],
  ['A transaction that is rolled back', 'BEGIN', 'DELETE FROM tasks', 'ROLLBACK'],
  ['A foreign key changes a task', 'DELETE FROM people WHERE id = 2'],
  ['The project goes', 'DELETE FROM projects WHERE id = 1'],
];

/** A cached page of joins, on an embedded PostgreSQL, that stays right with no `@Evicts`. */
export async function run(): Promise<void> {
  const database = await startEmbedded();
  const pool = trackQueries(new Pool(database.connection));
  try {
    await pool.query(SCHEMA);
    const boards = new Boards(pool);
    const hits = (): number => registry.stats(boards, 'page').hits;
    console.log('A @Cached page joins projects, tasks and people. The pool is tracked, and there is no @Evicts.');
    for (const [title, ...statements] of SCENES) {
      console.log(`\n${title}`);
      for (const text of statements) {
        console.log(`  sql   ${text}`);
        await pool.query(text);
      }
      const before = hits();
      const page = await boards.page(1);
      console.log(`  ${hits() > before ? 'hit ' : 'load'}  ${page}`);
      if (page !== (await boards.render(1))) throw new Error('The cached page differs from the database.');
    }
    console.log(`\nAll ${SCENES.length} pages matched the database, and ${hits()} came from the cache.`);
  } finally {
    await pool.end();
    await database.stop();
  }
}
