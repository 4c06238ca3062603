import { Client, Pool, type PoolConfig } from 'pg';
import { Cached, configure } from 'proxyweave';
import { trackQueries } from 'proxyweave/pg';
import { PostgresServer } from '../support/postgres';

export const EMPTY_SCHEMA = 'DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT ALL ON SCHEMA public TO public';

type Queryable = { query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }> };

/** Caches any query, and counts how often one really runs. */
export class Reader {
  runs = 0;

  constructor(private readonly db: Queryable) {}

  @Cached
  async rows(text: string, values?: unknown[]) {
    this.runs++;
    return (await this.db.query(text, values)).rows;
  }

  /** Reads, and says whether the cache answered. */
  async hits(...read: [text: string, values?: unknown[]]) {
    const before = this.runs;
    await this.rows(...read);
    return this.runs === before;
  }

  /** Reads twice, and says whether the first result was kept. */
  async keeps(...read: [text: string, values?: unknown[]]) {
    await this.rows(...read);
    return this.hits(...read);
  }
}

/** Caches any piece of work, under one key. */
export function cached<T>(work: () => Promise<T>, options: object = {}) {
  class Job {
    runs = 0;

    @Cached(options)
    run() {
      this.runs++;
      return work();
    }
  }
  return new Job();
}

/** Gives the tests of a suite a server, and each of them an empty schema. */
export function usePostgres(settings?: Record<string, string | number>) {
  const server = new PostgresServer(settings);
  const open: { end(): Promise<void> }[] = [];
  const db = {
    server,
    /** What `onError` has heard in this test. */
    errors: [] as (Error & { code?: string })[],
    /** A connection that isn't tracked. */
    outsider: undefined as unknown as Client,

    async connect(client = new Client(server.connection)) {
      open.push(client.on('error', () => {}));
      await client.connect();
      return client;
    },

    plainPool(options: PoolConfig = {}) {
      const pool = new Pool({ ...server.connection, max: 4, ...options });
      open.push(pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {})));
      return pool;
    },

    pool: (options?: PoolConfig) => trackQueries(db.plainPool(options)),

    /** Makes a schema, and gives a tracked pool and a cache of its queries. */
    async with(schema: string, options?: PoolConfig) {
      await db.outsider.query(schema);
      const pool = db.pool(options);
      return { pool, reader: new Reader(pool) };
    },
  };

  jest.setTimeout(60_000);
  beforeAll(() => server.start());
  afterAll(() => server.stop());
  beforeEach(async () => {
    db.errors.length = 0;
    configure({ onError: (error) => void db.errors.push(error as Error) });
    db.outsider = await db.connect();
    await db.outsider.query(EMPTY_SCHEMA);
  });
  afterEach(async () => {
    jest.useRealTimers();
    configure({ strict: false, stores: {} });
    await Promise.all(open.splice(0).map((each) => each.end().catch(() => {})));
  });
  return db;
}
