import { ensure } from '../../base/values';
import { allListings, type Listing } from '../../runtime/registry/directory';
import type { MemberState } from '../../runtime/registry/member-state';
import { statsOf } from '../../runtime/registry/stats';
import { report } from '../../runtime/settings';

/** The figures of all the members that have one name. */
export interface Reading {
  readonly counters: Map<string, number>;
  readonly gauges: Map<string, number>;
}

function add(figures: Map<string, number>, name: string, amount: number): void {
  figures.set(name, (figures.get(name) ?? 0) + amount);
}

/**
 * Reads the registry. Counters are summed from their growth, since they must never fall: not on `registry.reset()`,
 * nor when one of several members with the same name is collected.
 */
export class Reader {
  private readonly counted = new WeakMap<MemberState, Record<string, number>>();
  private last = new Map<string, Reading>();

  read(): ReadonlyMap<string, Reading> {
    const readings = new Map<string, Reading>();
    for (const listing of allListings()) {
      // Under standard decorators a member has no class name, and no calls, until the first instance is made.
      if (listing.home.holder === undefined) continue;
      const { name } = listing;
      const begin = (): Reading => ({ counters: new Map(this.last.get(name)?.counters), gauges: new Map() });
      try {
        this.addTo(ensure(readings, name, begin), listing);
      } catch (error) {
        report(error, name);
      }
    }
    return (this.last = readings);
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
