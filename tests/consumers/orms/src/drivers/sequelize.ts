import { DataTypes, type Model, type Transaction } from 'sequelize';
import type { Driver, Operations } from '../contract';
import { db } from '../sequelize';

type TaskRow = Model & { title: string };
const key = () => ({ type: DataTypes.INTEGER, primaryKey: true });
const options = { timestamps: false, underscored: true };
const Project = db.define<Model & { name: string; tasks: TaskRow[] }>(
  'project',
  { id: key(), name: DataTypes.TEXT },
  options,
);
const Task = db.define<TaskRow>('task', { id: key(), title: DataTypes.TEXT }, options);
Project.hasMany(Task);

const on = (transaction?: Transaction): Operations => ({
  task: async (id) => (await Task.findByPk(id, { transaction }))?.title,
  async board(id) {
    const project = await Project.findByPk(id, { include: Task, order: [[Task, 'id', 'ASC']], transaction });
    return project ? [project.name, ...project.tasks.map(({ title }) => title)] : [];
  },
  retitle: (id, title) => Task.update({ title }, { where: { id }, transaction }),
  renameProject: (id, name) => Project.update({ name }, { where: { id }, transaction }),
  upsertTask: (task) => Task.upsert(task, { transaction }),
  deleteProject: (id) => Project.destroy({ where: { id }, transaction }),
});

export async function open(): Promise<Driver> {
  // The recipe leaves these at their defaults.
  Object.assign((db as unknown as { options: object }).options, { logging: false });
  Object.assign((db.connectionManager as unknown as { pool: { _factory: object } }).pool._factory, { max: 2 });
  return { ...on(), transaction: (work) => db.transaction((inside) => work(on(inside))), close: () => db.close() };
}
