import { allListings, type Listing } from '../../registry/directory';
import type { MemberState } from '../../registry/member-state';
import { statsOf } from '../../registry/stats';
import { report } from '../../runtime/settings';

/** The figures of all the members that have one name. */
export interface Reading {
  readonly counters: Map<string, number>;
  readonly gauges: Map<string, number>;
}

/** How many names are remembered after their last member has been collected. */
const MAX_GONE = 10_000;

function add(figures: Map<string, number>, name: string, amount: number): void {
  figures.set(name, (figures.get(name) ?? 0) + amount);
}

function isBlank({ counters, gauges }: Reading): boolean {
  return [...counters.values(), ...gauges.values()].every((value) => value === 0);
}

/**
 * Reads the registry. Counters are summed from their growth, since they must never fall: not on `registry.reset()`,
 * nor when a member is collected and another has its name.
 */
export class Reader {
  private readonly counted = new WeakMap<MemberState, Record<string, number>>();
  private readonly readings = new Map<string, Reading>();

  /** The figures of every name that has ever had one other than 0. */
  read(): ReadonlyMap<string, Reading> {
    const gone = new Set(this.readings.keys());
    // The SDK repeats a level that it no longer hears of, so that of a collected pool is brought to 0.
    for (const { gauges } of this.readings.values()) for (const stat of gauges.keys()) gauges.set(stat, 0);
    for (const listing of allListings()) {
      // Under standard decorators a member has no class name, and no calls, until the first instance is made.
      if (listing.wovenClass.holder === undefined) continue;
      const { name } = listing;
      gone.delete(name);
      const reading = this.readings.get(name) ?? { counters: new Map(), gauges: new Map() };
      try {
        this.addTo(reading, listing);
      } catch (error) {
        report(error, name);
      }
      if (!isBlank(reading)) this.readings.set(name, reading);
    }
    for (const name of [...gone].slice(0, -MAX_GONE)) this.readings.delete(name);
    return this.readings;
  }

  private addTo({ counters, gauges }: Reading, listing: Listing): void {
    const { hitRate, ...stats } = statsOf(listing);
    const { state } = listing.open();
    const counts = state.totalsOf();
    const before = this.counted.get(state);
    this.counted.set(state, counts);
    for (const [name, value] of Object.entries(stats)) {
      if (Object.hasOwn(counts, name)) add(counters, name, counts[name]! - (before?.[name] ?? 0));
      else add(gauges, name, value);
    }
  }
}
