import assert from 'node:assert/strict';
import { eq, getTableName, type Table } from 'drizzle-orm';
import { Cache, type MutationOption } from 'drizzle-orm/cache/core';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import type { Pool } from 'pg';
import { Cached, Evicts } from 'proxyweave';
import { trackQueries } from 'proxyweave/pg';
import type { Subject } from '../harness/section';
import { timing } from '../harness/time';
import { openPool, projectOf, PROJECTS, TASKS } from './database';

const CALLERS = 8;
const WARM_UP_CALLS = 10_000;
const ROOMY = { max: 2 * TASKS };

const projects = pgTable('projects', { id: integer().primaryKey(), name: text().notNull() });
const tasks = pgTable('tasks', {
  id: integer().primaryKey(),
  projectId: integer('project_id').notNull(),
  title: text().notNull(),
});

/** Drizzle decides what to cache and when to evict, and leaves the storage to the application. This one is in memory. */
class MemoryCache extends Cache {
  private readonly results = new Map<string, unknown[]>();
  private readonly keysOfTables = new Map<string, Set<string>>();

  override strategy(): 'all' {
    return 'all';
  }

  override async get(key: string): Promise<unknown[] | undefined> {
    return this.results.get(key);
  }

  override async put(key: string, result: unknown[], tables: string[]): Promise<void> {
    this.results.set(key, result);
    for (const table of tables) this.keysOfTables.set(table, (this.keysOfTables.get(table) ?? new Set()).add(key));
  }

  override async onMutate({ tables = [] }: MutationOption): Promise<void> {
    for (const table of [tables].flat()) {
      const name = typeof table === 'string' ? table : getTableName(table as Table);
      for (const key of this.keysOfTables.get(name) ?? []) this.results.delete(key);
      this.keysOfTables.delete(name);
    }
  }
}

class Service {
  private readonly db;

  constructor(pool: Pool, cache?: Cache) {
    this.db = drizzle({ client: pool, cache });
  }

  async task(id: number): Promise<unknown> {
    return this.db.select().from(tasks).where(eq(tasks.id, id));
  }

  async board(id: number): Promise<unknown> {
    const join = this.db.select().from(projects).leftJoin(tasks, eq(tasks.projectId, projects.id));
    return join.where(eq(projects.id, id)).orderBy(tasks.id);
  }

  async retitle(id: number, title: string): Promise<void> {
    await this.db.update(tasks).set({ title }).where(eq(tasks.id, id));
  }
}

class CachedService extends Service {
  @Cached(ROOMY)
  override task(id: number): Promise<unknown> {
    return super.task(id);
  }

  @Cached(ROOMY)
  override board(id: number): Promise<unknown> {
    return super.board(id);
  }
}

/** The best that can be done by hand: it knows a task's project without asking. */
class EvictingService extends CachedService {
  @Evicts({ method: 'task', args: (id: number) => [id] })
  @Evicts({ method: 'board', args: (id: number) => [projectOf(id)] })
  override retitle(id: number, title: string): Promise<void> {
    return super.retitle(id, title);
  }
}

const WAYS = {
  uncached: (pool: Pool) => new Service(pool),
  'evicts-by-hand': (pool: Pool) => new EvictingService(pool),
  'drizzle-cache': (pool: Pool) => new Service(pool, new MemoryCache()),
  'tracked-tables': (pool: Pool) => new CachedService(trackQueries(pool)),
  'tracked-rows': (pool: Pool) => new CachedService(trackQueries(pool)),
};

function subject(name: keyof typeof WAYS, boardShare: number): Subject {
  return async ({ port }) => {
    const pool = await openPool(port, { triggers: name === 'tracked-rows', max: 4 });
    const service = WAYS[name](pool);
    const counts = { reads: 0, writes: 0, queries: 0 };
    pool.on('acquire', () => counts.queries++);

    // The same calls for every subject, from a Lehmer generator.
    let state = 1;
    const random = (): number => (state = (state * 48271) % 0x7fffffff) / 0x7fffffff;
    function call(): Promise<unknown> {
      const [id, isWrite, isBoard] = [Math.floor(random() * TASKS), random() < 0.05, random() < boardShare];
      if (isWrite) return service.retitle(id, `Title ${counts.writes++}`);
      counts.reads++;
      return isBoard ? service.board(projectOf(id)) : service.task(id);
    }
    async function callWhile(isGoing: () => boolean): Promise<void> {
      await Promise.all(
        Array.from({ length: CALLERS }, async () => {
          while (isGoing()) await call();
        }),
      );
    }
    async function readAll(from: Service): Promise<string[]> {
      const all = [];
      for (let id = 0; id < TASKS; id++) all.push(await from.task(id));
      for (let id = 0; id < PROJECTS; id++) all.push(await from.board(id));
      return all.map((each) => JSON.stringify(each));
    }

    await readAll(service);
    await callWhile(() => counts.reads < WARM_UP_CALLS);
    Object.assign(counts, { reads: 0, writes: 0, queries: 0 });
    const start = performance.now();
    await callWhile(() => performance.now() - start < timing.seconds * 10_000);
    const seconds = (performance.now() - start) / 1000;
    const { reads, writes, queries } = counts;

    const [given, truths] = [await readAll(service), await readAll(new Service(pool))];
    const stale = given.filter((each, at) => each !== truths[at]).length;
    assert.ok(stale === 0 || name === 'drizzle-cache', `${stale} entries were stale`);
    const perSecond = (reads + writes) / seconds;
    return { value: 1e6 / perSecond, perSecond, hits: 100 * (1 - (queries - writes) / reads), stale };
  };
}

/** Every way to cache a service whose reads are a board of ten joined rows at this share, and otherwise one row. */
export const serviceSubjects = (boardShare: number): Record<string, Subject> =>
  Object.fromEntries(Object.keys(WAYS).map((name) => [name, subject(name as keyof typeof WAYS, boardShare)]));
