import type { Driver, Operations } from '../contract';
import { pool } from '../pool';
import { db as prisma } from '../prisma';

const on = (db: Pick<typeof prisma, 'task' | 'project'>): Operations => ({
  task: async (id) => (await db.task.findUnique({ where: { id } }))?.title,
  async board(id) {
    const project = await db.project.findUnique({ where: { id }, include: { tasks: { orderBy: { id: 'asc' } } } });
    return project ? [project.name, ...project.tasks.map(({ title }) => title)] : [];
  },
  retitle: async (id, title) => db.task.update({ where: { id }, data: { title } }),
  renameProject: async (id, name) => db.project.updateMany({ where: { id }, data: { name } }),
  upsertTask: async (task) => db.task.upsert({ where: { id: task.id }, create: task, update: task }),
  deleteProject: async (id) => db.project.delete({ where: { id } }),
});

export const open = async (): Promise<Driver> => ({
  ...on(prisma),
  transaction: (work) => prisma.$transaction((inside) => work(on(inside)), { timeout: 60_000, maxWait: 60_000 }),
  close: () => prisma.$disconnect().then(() => pool.end()),
});
