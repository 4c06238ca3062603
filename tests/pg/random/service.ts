import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { text as readText } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { type ClientBase, type ClientConfig, Pool, type PoolClient } from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { Cached } from 'proxyweave';
import { trackQueries } from 'proxyweave/pg';
import type { Read, Sql } from './program';

/** Runs a statement, and gives its rows as text that doesn't depend on their order. */
export async function run(client: ClientBase | Pool, { text, values, via }: Sql): Promise<string> {
  let rows: unknown[] = [];
  if (via === 'cursor') {
    const cursor = client.query(new Cursor(text, values));
    for (let some; (some = await cursor.read(2)).length > 0;) rows.push(...some);
    await cursor.close();
  } else if (via === 'copy' && values) {
    await pipeline(Readable.from(values.map((line) => Buffer.from(line as string))), client.query(copyFrom(text)));
  } else if (via === 'copy') {
    rows = (await readText(client.query(copyTo(text))))
      .split('\n')
      .slice(0, -1)
      .map((line) => ({ line }));
  } else {
    rows = [await client.query(text, values)].flat().flatMap((result) => result.rows);
  }
  return rows
    .map((row) => JSON.stringify(row))
    .sort()
    .join();
}

/** A random write often breaks a constraint. The caches must be right all the same. */
export const attempt = (client: ClientBase, sql: Sql) =>
  run(client, sql).catch((error: { code?: string }) => {
    // Class 42 is a mistake in the SQL, and so in the generator, unless a transaction that failed was never prepared.
    if (error.code === undefined || (error.code.startsWith('42') && error.code !== '42704')) throw error;
  });

/** What a load does that its arguments don't show, as an application's own context would have it. */
interface Surroundings {
  connection?: PoolClient;
  /** Goes around the read, on the load's connection. */
  around?: (client: PoolClient, read: () => Promise<string>) => Promise<string>;
}

/** One process's tracked pool, with a cache in front of it. */
export function openService(connection: ClientConfig, store?: string) {
  const pool = trackQueries(new Pool({ ...connection, max: 6 }));
  const surroundings = new AsyncLocalStorage<Surroundings>();
  const stored = store === undefined ? {} : { store, name: 'stored', ttl: '1h' as const };

  async function borrow<T>(work: (client: PoolClient) => Promise<T>): Promise<T> {
    const client = await pool.connect();
    return work(client).finally(() => client.release());
  }

  function load(read: Read): Promise<string> {
    service.loads++;
    const { connection, around = (_, work) => work() } = surroundings.getStore() ?? ({} as Surroundings);
    if (surroundings.getStore() === undefined && !read.via && !read.isolation) return run(pool, read);
    if (connection !== undefined) return around(connection, () => run(connection, read));
    return borrow((client) =>
      around(client, async () => {
        if (read.isolation === undefined) return run(client, read);
        await client.query(`BEGIN ISOLATION LEVEL ${read.isolation}`);
        return run(client, read).finally(() => client.query('COMMIT'));
      }),
    );
  }

  class Caches {
    @Cached
    inMemory(_seed: number, read: Read) {
      return load(read);
    }

    @Cached(stored)
    stored(_seed: number, read: Read) {
      return load(read);
    }

    @Cached
    page(seed: number, read: Read) {
      return this.stored(seed, read);
    }

    @Cached({ per: 'everyone' })
    perTenant(_seed: number, read: Read, _tenant: number) {
      return load(read);
    }
  }

  const caches = new Caches();
  const service = {
    pool,
    borrow,
    caches,
    loads: 0,
    within: <T>(these: Surroundings, work: () => T): T => surroundings.run(these, work),
    /** The reads take turns at a cache in memory, a stored one, and a page that is made from that. */
    read: (seed: number, read: Read, at: number) =>
      caches[(['inMemory', 'stored', 'page'] as const)[at % 3]!](seed, read),
    readAll: (seed: number, reads: Read[]) => Promise.all(reads.map((read, at) => service.read(seed, read, at))),
  };
  return service;
}

export type Service = ReturnType<typeof openService>;
