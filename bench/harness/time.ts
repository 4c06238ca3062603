import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';

export const KEYS = 256;
const SUM_OF_IDS = (KEYS * (KEYS - 1)) / 2;
const BATCH_MS = 4;
const WARM_UP_MS = 250;

/** How long a subject is measured for. `--seconds` changes it. */
export const timing = { seconds: 0.3 };

/** Makes `calls` calls and returns the sum of their results, call `i` giving `i % 256`. */
export type Batch = (calls: number) => number | Promise<number>;

/** Nanoseconds for one call, and the number of calls made, the warm-up's too. */
export type Timed = { value: number; calls: number };

/** The milliseconds of CPU that this process has used, on all its threads. It stands still while other programs run. */
export function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export interface TimeOptions {
  /** Default: CPU time. A call that waits for another process needs the wall clock. */
  clock?: () => number;
  /** Lengthens the run, for calls so slow that V8 would otherwise see too few to optimise them. */
  stretch?: number;
  /** The warm-up goes on until it has made this many calls, or has taken five times its usual length. */
  warmUpCalls?: number;
  /** A batch's calls are a multiple of this, which is a multiple of 256. */
  lap?: number;
}

/** Warms a batch up and times it. The figure is a mean, so that garbage collection, which comes in bursts, counts. */
export async function time(
  batch: Batch,
  { clock = cpuTime, stretch = 1, warmUpCalls = 0, lap = KEYS }: TimeOptions = {},
): Promise<Timed> {
  let laps = 1;
  let calls = 0;

  async function runBatch(): Promise<void> {
    const sum = await batch(laps * lap);
    // Work that a library puts off until the next tick is part of its cost.
    await nextTurn();
    assert.equal(sum, ((laps * lap) / KEYS) * SUM_OF_IDS, 'the calls gave wrong results');
    calls += laps * lap;
  }

  const begun = clock();
  while (clock() - begun < WARM_UP_MS * stretch * (calls < warmUpCalls ? 5 : 1)) {
    const start = clock();
    await runBatch();
    if (clock() - start < BATCH_MS) laps = Math.ceil(laps * 1.5);
  }
  const before = calls;
  const start = clock();
  while (clock() - start < timing.seconds * 1000 * stretch) await runBatch();
  return { value: ((clock() - start) * 1e6) / (calls - before), calls };
}
