import { type EntityManager, MikroORM } from '@mikro-orm/postgresql';
import type { Driver, Operations } from '../contract';
import { Project, Task } from '../mikro-entities';
import { config } from '../mikroorm';

const on = (manager: () => EntityManager): Operations => ({
  task: async (id) => (await manager().findOne(Task, id))?.title,
  async board(id) {
    const project = await manager().findOne(Project, id, { populate: ['tasks'] });
    return project ? [project.name, ...project.tasks.map(({ title }) => title)] : [];
  },
  async retitle(id, title) {
    const em = manager();
    (await em.findOneOrFail(Task, id)).title = title;
    await em.flush();
  },
  renameProject: (id, name) => manager().nativeUpdate(Project, id, { name }),
  upsertTask: ({ id, title, projectId }) => manager().upsert(Task, { id, title, project: projectId }),
  deleteProject: (id) => manager().nativeDelete(Project, id),
});

export async function open(): Promise<Driver> {
  const orm = await MikroORM.init({ ...config, pool: { ...config.pool, max: 2 } });
  return {
    ...on(() => orm.em.fork()),
    transaction: (work) =>
      orm.em.fork().transactional((inside) => work(on(() => inside.fork({ keepTransactionContext: true })))),
    close: () => orm.close(),
  };
}
