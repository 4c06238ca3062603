import type { MemberHistory } from '../history/member';
import type { CacheSummary } from './members';

interface Reading {
  readonly time: number;
  readonly hits: number;
  readonly misses: number;
}

/** How many steps a trend has. */
export const STEPS = 24;
const SHORTEST_STEP_MS = 1500;

const readings = new WeakMap<MemberHistory, Reading[]>();

/**
 * A cache's hits and misses between one look at the page and the next, oldest first. It takes a reading when it is
 * asked, so there is no timer, and it costs nothing while nobody looks.
 */
export function trendOf({ histories: [first], hitCount, missCount }: CacheSummary): { hits: number; misses: number }[] {
  if (first === undefined) return [];
  const time = Date.now();
  let known = readings.get(first) ?? [];
  const sinceLast = time - (known.at(-1)?.time ?? -Infinity);
  // After a long gap, one step would dwarf the rest.
  if (sinceLast > 60_000 || sinceLast < 0) known = [];
  if (sinceLast >= SHORTEST_STEP_MS || known.length === 0) known.push({ time, hits: hitCount, misses: missCount });
  readings.set(first, (known = known.slice(-STEPS - 1)));
  return known.slice(1).map(({ hits, misses }, at) => ({
    hits: Math.max(0, hits - known[at]!.hits),
    misses: Math.max(0, misses - known[at]!.misses),
  }));
}
