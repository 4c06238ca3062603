/** The counters that every member has. An aspect's own follow them. */
export const BASE_COUNTERS = [
  'calls',
  'executions',
  'errors',
  'denied',
  'hits',
  'misses',
  'joined',
  'evictions',
] as const;

/** The counters that a hit or a miss raises. They are fields, which are quicker to make and to reach than a list. */
const FIELDS = ['calls', 'hits', 'misses', 'executions', 'evictions'] as const;

/** One set of counters. */
export class Counters {
  calls = 0;
  hits = 0;
  misses = 0;
  executions = 0;
  evictions = 0;
  /** The others, each at the place of its name among the member's. */
  others: number[] | undefined = undefined;

  raise(place: number, count = 1): void {
    const others = (this.others ??= []);
    others[place] = (others[place] ?? 0) + count;
  }

  add(more: Counters): this {
    for (const name of FIELDS) this[name] += more[name];
    more.others?.forEach((count, place) => this.raise(place, count));
    return this;
  }

  /** The counts by name. */
  label(names: readonly string[]): Record<string, number> {
    const counts = Object.fromEntries(names.map((name, place) => [name, this.others?.[place] ?? 0]));
    for (const name of FIELDS) counts[name] = this[name];
    return counts;
  }
}
