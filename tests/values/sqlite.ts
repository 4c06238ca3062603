import knex, { type Knex } from 'knex';
import initSqlJs, { type Database } from 'sql.js';

interface Statement {
  sql: string;
  bindings?: never[];
  response?: unknown;
  context?: unknown;
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- knex has no types for its dialects
const SqliteClient = require('knex/lib/dialects/sqlite3') as new (config: object) => object;

/** knex on an SQLite in memory, with users 1 to 3. `queries` lists what has run since. */
export async function openUsers() {
  const database = new (await initSqlJs()).Database();
  database.run(
    "create table users (id integer primary key, name); insert into users values (1,'ann'),(2,'bob'),(3,'cy')",
  );
  const queries: string[] = [];
  class Client extends SqliteClient {
    _driver() {
      return {};
    }
    async acquireRawConnection() {
      return database;
    }
    async destroyRawConnection() {
      database.close();
    }
    async _query(connection: Database, statement: Statement) {
      queries.push(statement.sql);
      const prepared = connection.prepare(statement.sql, statement.bindings);
      const rows = [];
      while (prepared.step()) rows.push(prepared.getAsObject());
      prepared.free();
      return Object.assign(statement, { response: rows, context: { changes: connection.getRowsModified() } });
    }
  }
  const db = knex({
    client: Client as unknown as typeof Knex.Client,
    connection: { filename: ':memory:' },
    useNullAsDefault: true,
  });
  const ids = () => database.exec('select id from users')[0]?.values.flat() ?? [];
  return { db, queries, ids };
}
