import { Pool } from 'pg';
import { triggerSql } from 'proxyweave/pg';
import { hasPostgres, NO_POSTGRES, PostgresServer } from '../../demo/postgres-server';
import type { Section } from '../harness/section';

export const TASKS = 2000;
export const PROJECTS = 200;

export const projectOf = (task: number): number => task % PROJECTS;

/** Gives a section a PostgreSQL of its own. */
export const onPostgres: Pick<Section, 'whySkipped' | 'startServer'> = {
  whySkipped: () => (hasPostgres() ? undefined : NO_POSTGRES),
  async startServer() {
    const server = new PostgresServer();
    await server.start();
    return { port: server.connection.port, stop: () => server.stop() };
  },
};

/** Makes the tables anew, and gives a pool that isn't tracked yet. */
export async function openPool(port: number, { triggers = false, max = 1 } = {}): Promise<Pool> {
  const pool = new Pool({ ...new PostgresServer().connection, port, max });
  // The server may stop before this process does.
  pool.on('error', () => {});
  await pool.query(`
    DROP TABLE IF EXISTS tasks, projects;
    CREATE TABLE projects (id int PRIMARY KEY, name text NOT NULL);
    CREATE TABLE tasks (id int PRIMARY KEY, project_id int NOT NULL REFERENCES projects, title text NOT NULL);
    CREATE INDEX ON tasks (project_id);
    INSERT INTO projects SELECT n, 'Project ' || n FROM generate_series(0, ${PROJECTS - 1}) n;
    INSERT INTO tasks SELECT n, n % ${PROJECTS}, 'Task ' || n FROM generate_series(0, ${TASKS - 1}) n;
    ANALYZE projects, tasks;
    ${triggers ? triggerSql({ keys: { projects: ['id'], tasks: ['id', 'project_id'] } }) : ''}`);
  return pool;
}
