import type { Pool } from 'pg';
import { Cached } from 'proxyweave';
import { triggerSql } from 'proxyweave/pg';

export const SCHEMA = `
  CREATE TABLE people (id int PRIMARY KEY, name text);
  CREATE TABLE projects (id int PRIMARY KEY, name text);
  CREATE TABLE tasks (
    id int PRIMARY KEY, title text,
    project_id int REFERENCES projects ON DELETE CASCADE, person_id int REFERENCES people ON DELETE SET NULL
  );
  INSERT INTO people VALUES (1, 'Ada'), (2, 'Grace');
  INSERT INTO projects VALUES (1, 'Launch'), (2, 'Website');
  INSERT INTO tasks VALUES (1, 'Write the notes', 1, 1), (2, 'Tag the release', 1, 2), (3, 'Fix the footer', 2, 1);
  ${triggerSql({ keys: { projects: ['id'], tasks: ['id', 'project_id'] } })}`;

/** A page that is made of three tables. Nothing here says what evicts it. */
export class Boards {
  constructor(private readonly pool: Pool) {}

  @Cached({ ttl: '1h' })
  page(projectId: number): Promise<string> {
    return this.render(projectId);
  }

  async render(projectId: number): Promise<string> {
    const { rows } = await this.pool.query<{ project: string; task: string | null }>(
      `SELECT p.name AS project, t.title || ' (' || coalesce(who.name, 'nobody') || ')' AS task
       FROM projects p LEFT JOIN tasks t ON t.project_id = p.id LEFT JOIN people who ON who.id = t.person_id
       WHERE p.id = $1 ORDER BY t.id`,
      [projectId],
    );
    return rows.length === 0 ? 'No such project' : `${rows[0]!.project}: ${rows.map(({ task }) => task).join(', ')}`;
  }
}
