import { relations } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';

export const projects = pgTable('projects', { id: integer().primaryKey(), name: text().notNull() });
export const tasks = pgTable('tasks', {
  id: integer().primaryKey(),
  title: text().notNull(),
  projectId: integer('project_id').notNull(),
});

export const ofProjects = relations(projects, ({ many }) => ({ tasks: many(tasks) }));
export const ofTasks = relations(tasks, ({ one }) => ({
  project: one(projects, { fields: [tasks.projectId], references: [projects.id] }),
}));
