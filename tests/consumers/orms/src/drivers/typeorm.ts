import type { EntityManager } from 'typeorm';
import type { Driver, Operations } from '../contract';
import { db } from '../typeorm';
import { Project, Task } from '../typeorm-entities';

const on = (manager: EntityManager): Operations => ({
  task: async (id) => (await manager.findOneBy(Task, { id }))?.title,
  async board(id) {
    const [project] = await manager.find(Project, {
      where: { id },
      relations: { tasks: true },
      order: { tasks: { id: 'ASC' } },
    });
    return project ? [project.name, ...project.tasks.map(({ title }) => title)] : [];
  },
  retitle: (id, title) => manager.save(Task, { id, title }),
  renameProject: (id, name) => manager.update(Project, id, { name }),
  upsertTask: (task) => manager.upsert(Task, task, ['id']),
  deleteProject: (id) => manager.delete(Project, id),
});

export async function open(): Promise<Driver> {
  await db.setOptions({ poolSize: 2 }).initialize();
  return {
    ...on(db.manager),
    transaction: (work) => db.transaction((inside) => work(on(inside))),
    close: () => db.destroy(),
  };
}
