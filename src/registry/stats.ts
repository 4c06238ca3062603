import { mode } from '../runtime/mode';
import { isCache } from './caches';
import type { Subject } from './controls';
import type { Listing } from './directory';

/** A snapshot of one member's counters. An aspect with counters of its own adds them by augmenting this interface. */
export interface Stats {
  calls: number;
  /** Times that the body ran. */
  executions: number;
  /** Executions that threw or rejected. */
  errors: number;
  /** Calls that a guard refused. */
  denied: number;
  hits: number;
  misses: number;
  /** Hits that shared a load in flight. */
  joined: number;
  /** Values dropped to make room or on request. Expiry doesn't count. */
  evictions: number;
  /** `hits / (hits + misses)`, and 0 before the first of either. */
  hitRate: number;
  /** Values in an instance's cache, or in a cache that the class shares. */
  size?: number;
  /** Under `verify`: hits whose value was compared with a new run of the body. */
  verified?: number;
  /** Under `verify`: those whose value differed. */
  mismatches?: number;
}

/** One member's stats: for one object, for one class with its subclasses, or with no subject for all. */
export function statsOf(listing: Listing, subject?: Subject): Stats {
  const { state, controls } = listing.open();
  const { holder, isStatic } = listing.wovenClass;
  const about = subject ?? (holder && { self: isStatic ? holder : undefined, prototype: holder });
  // Gauges come first, since reading one may settle evictions that are still to be counted.
  const gauges = about === undefined ? [] : controls.map((control) => control.gauges?.(about));
  const whole = subject === undefined || subject.prototype === holder;
  const counts = subject?.self ? state.countsOf(subject.self) : state.totalsOf(whole ? undefined : subject.prototype);
  if (controls.some((control) => isCache(control) && control.verifies)) {
    for (const name of ['verified', 'mismatches']) {
      if (mode.verify > 0) counts[name] ??= 0;
      else delete counts[name];
    }
  }
  return Object.assign(withHitRate(counts), ...gauges) as Stats;
}

function withHitRate(counts: Record<string, number>): object {
  const { hits = 0, misses = 0 } = counts;
  return Object.assign(counts, { hitRate: hits && hits / (hits + misses) });
}

/** The totals of several members, added up. */
export function statsOfAll(listings: readonly Listing[]): Stats {
  const sum: Record<string, number> = {};
  for (const listing of listings) {
    for (const [name, value] of Object.entries(statsOf(listing))) sum[name] = (sum[name] ?? 0) + (value as number);
  }
  return withHitRate(sum) as Stats;
}
