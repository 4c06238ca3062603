// The section has many rows, so each is measured briefly. In so short a time most of a process's CPU goes to V8's
// compiler threads, so these go by the wall clock, and take the median of many short batches.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { median } from '../harness/report';
import { KEYS, type Timed, timing } from '../harness/time';

/** V8 optimises by the number of calls, so both sizes get the same number, unless they are very slow. */
const WARM_UP = { calls: 15_000, ms: 600 };
const BATCH = 32;
const FEWEST_BATCHES = 3;

/** Times `batch`, which makes `size` calls that are numbered from `first`. Call `i` gives `i % 256` to their sum. */
export async function timeBatches(size: number, batch: (first: number) => Promise<number>): Promise<Timed> {
  let calls = 0;
  async function timeOne(): Promise<number> {
    const start = performance.now();
    let sum = await batch(calls);
    const spent = performance.now() - start;
    for (const end = calls + size; calls < end; calls++) sum -= calls % KEYS;
    assert.equal(sum, 0, 'the calls gave wrong results');
    await nextTurn();
    return spent;
  }

  const begun = performance.now();
  while (calls < WARM_UP.calls && performance.now() - begun < WARM_UP.ms) await timeOne();
  const times: number[] = [];
  const end = performance.now() + (timing.seconds * 1000) / 2;
  while (times.length < FEWEST_BATCHES || performance.now() < end) times.push(await timeOne());
  return { value: (median(times) * 1e6) / size, calls };
}

/** Times calls that are made one after another. Call `i` must give `i % 256`. */
export function timeInTurn(call: (i: number) => number | Promise<number>): Promise<Timed> {
  return timeBatches(BATCH, async (first) => {
    let sum = 0;
    for (let i = first; i < first + BATCH; i++) sum += await call(i);
    return sum;
  });
}
