import type { Driver, Operations } from '../contract';
import { boardOf } from '../drivers';
import { db as kysely } from '../kysely';

const on = (db: typeof kysely): Operations => ({
  task: async (id) => (await db.selectFrom('tasks').select('title').where('id', '=', id).executeTakeFirst())?.title,
  async board(id) {
    const join = db.selectFrom('projects as p').leftJoin('tasks as t', 't.project_id', 'p.id');
    return boardOf(await join.select(['name', 'title']).where('p.id', '=', id).orderBy('t.id').execute());
  },
  retitle: (id, title) => db.updateTable('tasks').set({ title }).where('id', '=', id).execute(),
  renameProject: (id, name) => db.updateTable('projects').set({ name }).where('id', '=', id).execute(),
  upsertTask: ({ id, title, projectId }) =>
    db
      .insertInto('tasks')
      .values({ id, title, project_id: projectId })
      .onConflict((conflict) => conflict.column('id').doUpdateSet({ title, project_id: projectId }))
      .execute(),
  deleteProject: (id) => db.deleteFrom('projects').where('id', '=', id).execute(),
});

export const open = async (): Promise<Driver> => ({
  ...on(kysely),
  transaction: (work) => kysely.transaction().execute((inside) => work(on(inside))),
  close: () => kysely.destroy(),
});
