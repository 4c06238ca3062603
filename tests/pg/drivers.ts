import type { Knex } from 'knex';
import type { Pool, PoolClient } from 'pg';
import type { Driver, Operations } from './contract';

/** A board from the rows of a left join. */
export const boardOf = (rows: { name: string; title: string | null }[]): string[] =>
  rows.flatMap(({ name, title }, at) => [...(at === 0 ? [name] : []), ...(title === null ? [] : [title])]);

export function pgDriver(pool: Pool): Driver {
  const on = (db: Pool | PoolClient): Operations => ({
    task: async (id) => (await db.query('SELECT title FROM tasks WHERE id = $1', [id])).rows[0]?.title,
    async board(id) {
      const join = 'projects p LEFT JOIN tasks t ON t.project_id = p.id';
      return boardOf((await db.query(`SELECT name, title FROM ${join} WHERE p.id = $1 ORDER BY t.id`, [id])).rows);
    },
    retitle: (id, title) => db.query('UPDATE tasks SET title = $2 WHERE id = $1', [id, title]),
    renameProject: (id, name) => db.query('UPDATE projects SET name = $2 WHERE id = $1', [id, name]),
    upsertTask: ({ id, title, projectId }) =>
      db.query('INSERT INTO tasks VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET title = $2, project_id = $3', [
        id,
        title,
        projectId,
      ]),
    deleteProject: (id) => db.query('DELETE FROM projects WHERE id = $1', [id]),
  });
  return {
    ...on(pool),
    async transaction(work) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        await work(on(client));
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    },
    close: () => pool.end(),
  };
}

export function knexDriver(knex: Knex, pool: Pool): Driver {
  const on = (db: Knex): Operations => ({
    task: async (id) => (await db('tasks').where({ id }).first())?.title,
    board: async (id) =>
      boardOf(
        await db('projects')
          .leftJoin('tasks', 'tasks.project_id', 'projects.id')
          .where('projects.id', id)
          .orderBy('tasks.id'),
      ),
    retitle: async (id, title) => db('tasks').where({ id }).update({ title }),
    renameProject: async (id, name) => db('projects').where({ id }).update({ name }),
    upsertTask: async ({ id, title, projectId }) =>
      db('tasks').insert({ id, title, project_id: projectId }).onConflict('id').merge(),
    deleteProject: async (id) => db('projects').where({ id }).delete(),
  });
  return {
    ...on(knex),
    transaction: (work) => knex.transaction((inside) => work(on(inside))),
    close: () => knex.destroy().then(() => pool.end()),
  };
}
