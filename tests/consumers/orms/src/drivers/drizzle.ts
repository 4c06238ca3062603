import { eq } from 'drizzle-orm';
import type { Driver, Operations } from '../contract';
import { db as drizzle } from '../drizzle';
import { projects, tasks } from '../drizzle-schema';
import { pool } from '../pool';

const on = (db: Omit<typeof drizzle, '$client'>): Operations => ({
  task: async (id) => (await db.select().from(tasks).where(eq(tasks.id, id)))[0]?.title,
  async board(id) {
    const project = await db.query.projects.findFirst({
      where: eq(projects.id, id),
      with: { tasks: { orderBy: tasks.id } },
    });
    return project ? [project.name, ...project.tasks.map(({ title }) => title)] : [];
  },
  retitle: async (id, title) => db.update(tasks).set({ title }).where(eq(tasks.id, id)),
  renameProject: async (id, name) => db.update(projects).set({ name }).where(eq(projects.id, id)),
  upsertTask: async (task) => db.insert(tasks).values(task).onConflictDoUpdate({ target: tasks.id, set: task }),
  deleteProject: async (id) => db.delete(projects).where(eq(projects.id, id)),
});

export const open = async (): Promise<Driver> => ({
  ...on(drizzle),
  transaction: (work) => drizzle.transaction((inside) => work(on(inside))),
  close: () => pool.end(),
});
