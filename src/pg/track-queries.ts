import { AsyncResource } from 'node:async_hooks';
import { ProxyweaveError, requireFollow } from '../index';
import { override, TrackedClient } from './driver/client';
import { Database } from './driver/database';
import type { ClientClass, ClientOptions, PgClient, PgModule, PgPool } from './driver/pg-types';

/** What `trackQueries` takes: a `Pool` or a `Client` of `pg`, or the module itself. */
export type Trackable = { query: unknown; connect: unknown } | { Pool: unknown; Client: unknown };

/** Marks what is tracked, for every copy of this package. */
const TRACKED = Symbol.for('proxyweave.pg.tracked');
const MOST_DATABASES = 100;

/** Clients that have no pool of `pg` share a catalog by their address. An ORM with a pool of its own makes many. */
const databases = new Map<string, Database>();

/** Marks an object as tracked, and gives false if it already was. */
function claim(target: object): boolean {
  return !Object.hasOwn(target, TRACKED) && Reflect.defineProperty(target, TRACKED, { value: true });
}

function refuse(problem: string): never {
  throw new ProxyweaveError('INVALID_ARGUMENT', `trackQueries() ${problem}.`);
}

/** Makes clients for our own use. The password is not enumerable, so a spread leaves it out. */
function opener(Client: ClientClass, options: ClientOptions): () => PgClient {
  return () => new Client({ ...options, password: options.password, connectionTimeoutMillis: 5000 });
}

function databaseOf(client: PgClient, Client: ClientClass): Database {
  const { host, port, database, user } = client.connectionParameters;
  const address = JSON.stringify([host, port, database, user]);
  const known = databases.get(address) ?? new Database(opener(Client, client.connectionParameters));
  databases.delete(address);
  if (databases.size >= MOST_DATABASES) databases.delete(databases.keys().next().value!);
  databases.set(address, known);
  return known;
}

function refuseNative(Client: ClientClass): void {
  if ('_hasActiveQuery' in Client.prototype) {
    refuse("can't track pg-native, which hides what the server says. Use the JavaScript client of pg");
  }
}

function trackClient(client: PgClient, database: () => Database): void {
  if (claim(client)) new TrackedClient(client, database());
}

function trackPool(pool: PgPool): void {
  refuseNative(pool.Client);
  if (!claim(pool)) return;
  const wake = (onOpen: () => void): void => {
    pool.connect((error: unknown, _: unknown, release: () => void) => {
      if (error) return;
      onOpen();
      release();
    });
  };
  const database = new Database(opener(pool.Client, pool.options), wake);
  const track = (client: PgClient): void => trackClient(client, () => database);
  pool._clients?.forEach(track);
  pool.prependListener('connect', track).prependListener('acquire', track);

  const { connect, end } = pool;
  override(pool, 'end', (callback) => {
    database.end();
    return end.call(pool, callback);
  });
  // The pool calls back in the async context of whoever released the client, which would give a query to the wrong load.
  override(pool, 'connect', (callback) => {
    if (typeof callback !== 'function') return connect.call(pool, callback);
    const caller = new AsyncResource('proxyweave/pg');
    return connect.call(pool, (...args: unknown[]) =>
      caller.runInAsyncScope(callback as () => void, undefined, ...args),
    );
  });
}

function trackModule(pg: PgModule): PgModule {
  if (TRACKED in pg) return pg;
  refuseNative(pg.Client);
  class Client extends pg.Client {
    constructor(options?: object) {
      super(options);
      trackClient(this, () => databaseOf(this, pg.Client));
    }
  }
  class Pool extends pg.Pool {
    constructor(options?: object) {
      super(options);
      trackPool(this);
    }
  }
  // TypeORM would prefer `native` to what we track.
  const tracked = { ...pg, Client, Pool, native: null, [TRACKED]: true };
  return 'default' in pg ? Object.assign(tracked, { default: tracked }) : tracked;
}

/**
 * Makes caches follow PostgreSQL. A load is tagged with the tables and rows that it reads, and a write evicts what it has
 * changed, so no `@Evicts` is needed. It takes a `Pool` or a `Client` of `pg` and returns it, or takes the module and
 * returns one like it. It turns on `follow`.
 *
 * @example
 * ```ts
 * const pool = trackQueries(new Pool());
 * ```
 */
export function trackQueries<T extends Trackable>(target: T): T {
  const given = Object(target) as Partial<PgModule & PgPool & PgClient>;
  const isModule = typeof given.Pool === 'function' && typeof given.Client === 'function';
  const isPool = typeof given.Client === 'function' && typeof given.totalCount === 'number';
  const isClient = typeof given.query === 'function' && given.connectionParameters !== undefined;
  if (!isModule && !isPool && !isClient) {
    refuse(
      "takes a Pool or a Client of the package pg, or that module, and not an ORM's own object. docs/orms.md has the set-up for each ORM",
    );
  }
  requireFollow('trackQueries()');
  if (isModule) return trackModule(given as PgModule) as unknown as T;
  if (isPool) {
    trackPool(given as PgPool);
  } else {
    const Client = given.constructor as ClientClass;
    refuseNative(Client);
    trackClient(given as PgClient, () => databaseOf(given as PgClient, Client));
  }
  return target;
}
