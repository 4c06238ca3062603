import { fingerprint } from './fingerprint';
import type { Keyed } from './resident';

// A ghost has 16 bits: 9 of its key's fingerprint, one that says that it left the main queue, and 6 of time, in ticks.
const KEY = 0xff80;
const LEFT_MAIN = 0x40;
const TIME = 0x3f;

const TICKS_FOR_CAPACITY = 8;
/** A load is remembered for twice the cache's capacity in loads. */
const LIFETIME = 2 * TICKS_FOR_CAPACITY;
/** Leaving the main queue is remembered for a quarter of the capacity in such departures. */
const MAIN_AGEING = 6;
const YOUNG = TICKS_FOR_CAPACITY / 2;

/** A key's ghost is in one of the four slots of its bucket. */
const SLOTS = 4;
/** For a small cache, in which a few crowded buckets would lose much of what there is to know. */
const SPARE_BUCKETS = 32;
const MOST_BUCKETS = 1 << 23;

/** Clocks wrap here, which leaves room for a reading in an entry's `standing`. */
export const CLOCK = (1 << 26) - 1;

/** What `noteLoad` gives for a key that has only just been evicted from the main queue. */
export const JUST_LEFT_MAIN = -1;

/** Remembers roughly when keys were last loaded, in four bytes for each entry of the cache. It keeps no key alive. */
export class Ghosts {
  private readonly slots: Uint16Array;
  private readonly buckets: number;
  /** How finely time is told. */
  readonly tick: number;
  private departures = 0;
  // Both clocks in ticks.
  private loadTicks = 0;
  private departureTicks = 0;

  constructor(
    readonly capacity: number,
    /** The time, which is counted in loads. */
    public now: number,
  ) {
    this.buckets = Math.min(Math.ceil((2 * capacity) / SLOTS) + SPARE_BUCKETS, MOST_BUCKETS);
    this.slots = new Uint16Array(this.buckets * SLOTS);
    this.tick = Math.ceil(capacity / TICKS_FOR_CAPACITY);
  }

  /** Gives the time since the key's last load, up to a tick too long; or `JUST_LEFT_MAIN`; or Infinity if it is unknown. */
  noteLoad(entry: Keyed): number {
    this.now = (this.now + 1) & CLOCK;
    const sinceTick = this.now % this.tick;
    if (sinceTick === 0) this.loadTicks = (this.loadTicks + 1) & TIME;
    const ghost = this.replace(entry, this.loadTicks);
    const age = this.ageOf(ghost);
    if (age > LIFETIME) return Infinity;
    return ghost & LEFT_MAIN ? JUST_LEFT_MAIN : age * this.tick + sinceTick;
  }

  /** Notes that an entry is evicted from the main queue. */
  noteLeftMain(entry: Keyed): void {
    this.departures = (this.departures + 1) % this.tick;
    if (this.departures === 0) this.departureTicks = (this.departureTicks + 1) & TIME;
    this.replace(entry, LEFT_MAIN | this.departureTicks);
  }

  /** In ticks. An empty slot is older than any ghost. */
  private ageOf(ghost: number): number {
    if (ghost === 0) return TIME * MAIN_AGEING;
    return ghost & LEFT_MAIN ? ((this.departureTicks - ghost) & TIME) * MAIN_AGEING : (this.loadTicks - ghost) & TIME;
  }

  /** Writes a key's ghost, and gives the one that it had, or 0. */
  private replace(entry: Keyed, details: number): number {
    const { slots } = this;
    const hash = fingerprint(entry);
    const key = (hash << 7) & KEY || KEY;
    const first = ((hash >>> 9) % this.buckets) * SLOTS;
    let oldest = first;
    let oldestAge = 0;
    for (let at = first; at < first + SLOTS; at++) {
      const ghost = slots[at]!;
      if ((ghost & KEY) === key) {
        slots[at] = key | details;
        return ghost;
      }
      const age = this.ageOf(ghost);
      if (age <= oldestAge) continue;
      oldest = at;
      oldestAge = age;
    }
    // In a crowded bucket, the oldest ghost of a loop is the next one wanted. Chance lets each through in some lap.
    if (oldestAge < YOUNG) oldest = first + (Math.imul(this.now, 0x9e3779b1) >>> 30);
    slots[oldest] = key | details;
    return 0;
  }
}
