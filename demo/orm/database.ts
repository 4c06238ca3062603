import { createPool, type Pool } from 'proxyweave/pool';
import initSqlJs, { type Database, type SqlJsStatic, type SqlValue } from 'sql.js';

/** 100 users with 3 posts each, and 2 comments on each post. */
const SEED = `
  create table users (id integer primary key, name text);
  create table posts (id integer primary key, userId integer references users, title text);
  create table comments (id integer primary key, postId integer references posts, text text);

  with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < 100)
    insert into users select n, 'User ' || n from numbers;
  insert into posts (userId, title)
    select id, 'Post ' || column1 || ' by ' || name from users, (values (1), (2), (3)) order by id, column1;
  insert into comments (postId, text)
    select id, column1 || ' on post ' || id from posts, (values ('Praise'), ('A question')) order by id;
`;

/** How many statements SQLite has run, over all connections. */
export const meter = { queries: 0 };

export class Connection {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async query<Row>(sql: string, values: SqlValue[] = []): Promise<Row[]> {
    meter.queries++;
    const statement = this.#database.prepare(sql, values);
    try {
      const rows: Row[] = [];
      while (statement.step()) rows.push(statement.getAsObject() as Row);
      return rows;
    } finally {
      statement.free();
    }
  }

  close(): void {
    this.#database.close();
  }
}

function seed(sqlite: SqlJsStatic): Uint8Array {
  const database = new sqlite.Database().run(SEED);
  const file = database.export();
  database.close();
  return file;
}

/** A pool of connections. SQLite in WebAssembly works in memory, so each opens its own copy of the one file. */
export async function openPool(): Promise<Pool<Connection>> {
  const sqlite = await initSqlJs();
  const file = seed(sqlite);
  return createPool({
    name: 'sqlite',
    max: 4,
    create: () => new Connection(new sqlite.Database(file.slice())),
    destroy: (connection) => connection.close(),
  });
}
