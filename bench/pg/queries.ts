import assert from 'node:assert/strict';
import type { Pool } from 'pg';
import { Cached, configure, registry } from 'proxyweave';
import { trackQueries } from 'proxyweave/pg';
import { median } from '../harness/report';
import type { Result, Subject } from '../harness/section';
import { cpuTime, timing } from '../harness/time';
import { openPool, TASKS } from './database';

const LAP = 10;
const WARM_UP_CALLS = 10_000;

export interface Way {
  tracked?: boolean;
  triggers?: boolean;
}

/** Times calls one at a time. It takes the median of short laps, which a busy machine disturbs less than a mean. */
async function timeCalls(call: (count: number) => Promise<unknown>): Promise<Result> {
  let count = 0;
  const laps: number[] = [];
  while (count < WARM_UP_CALLS) await call(count++);
  const [begun, cpu] = [performance.now(), cpuTime()];
  while (performance.now() - begun < timing.seconds * 5000) {
    const start = performance.now();
    for (let i = 0; i < LAP; i++) await call(count++);
    laps.push(((performance.now() - start) * 1000) / LAP);
  }
  return { value: median(laps), cpu: ((cpuTime() - cpu) * 1000) / (count - WARM_UP_CALLS) };
}

async function open(port: number, { tracked, triggers }: Way): Promise<Pool> {
  const pool = await openPool(port, { triggers });
  return tracked ? trackQueries(pool) : pool;
}

async function read(pool: Pool, id: number, isInlined = false): Promise<string> {
  const text = 'SELECT id, title FROM tasks WHERE id = ';
  const { rows } = await (isInlined ? pool.query(text + id) : pool.query(`${text}$1`, [id]));
  assert.equal(rows[0].id, id);
  return rows[0].title;
}

class Tasks {
  constructor(private readonly pool: Pool) {}

  @Cached({ max: 1000 })
  title(count: number): Promise<string> {
    return read(this.pool, count % TASKS);
  }
}

export const outsideLoad =
  (way: Way, isInlined = false): Subject =>
  async ({ port }) => {
    const pool = await open(port, way);
    // The first load turns on the async context, which every promise of the process then pays for.
    if (way.tracked) await new Tasks(pool).title(0);
    return timeCalls((count) => read(pool, count % TASKS, isInlined));
  };

/** Every call misses, and its entry pushes an older one out. Without tracking, `follow` is on all the same. */
export const insideLoad =
  (way: Way): Subject =>
  async ({ port }) => {
    configure({ follow: true });
    const pool = await open(port, way);
    const tasks = new Tasks(pool);
    const result = await timeCalls((count) => tasks.title(count));
    await tasks.title(Number.MAX_SAFE_INTEGER);
    assert.ok(registry.has(tasks, 'title', [Number.MAX_SAFE_INTEGER]), 'the loads were not kept');
    return result;
  };

export const write =
  (way: Way): Subject =>
  async ({ port }) => {
    const pool = await open(port, way);
    return timeCalls(async (count) => {
      const { rowCount } = await pool.query('UPDATE tasks SET title = $2 WHERE id = $1', [
        count % TASKS,
        `Title ${count}`,
      ]);
      assert.equal(rowCount, 1);
    });
  };
