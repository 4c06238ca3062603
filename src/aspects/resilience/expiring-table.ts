import { outsideAnyRequest } from '../../context/frame';
import { startTimer } from '../../base/timers';

/** A record that is of no more use `life` milliseconds after the time `since`. */
export interface Expiring {
  since: number;
  life: number;
}

// A table this small is left alone. It then needs no timer, which `jest.runAllTimers()` would wind the clock on to.
const KEPT = 1000;
const SHORTEST_PAUSE = 50;

/** The milliseconds since a record's time began. If the clock has been set back, its time begins again. */
export function ageOf(record: Expiring, now: number): number {
  if (now < record.since) record.since = now;
  return now - record.since;
}

/** Records by key, oldest first. Past 1,000 of them it drops those that have expired, with one timer for all. */
export class ExpiringTable<Entry extends Expiring> {
  private readonly entries = new Map<unknown, Entry>();
  private sweepAt = Infinity;
  private stopTimer: (() => void) | undefined = undefined;

  /** The record under `key`, which may have expired. */
  get(key: unknown): Entry | undefined {
    return this.entries.get(key);
  }

  delete(key: unknown): void {
    this.entries.delete(key);
  }

  /** Adds a record whose time has just begun, or moves it to the young end. */
  put(key: unknown, entry: Entry): void {
    this.entries.delete(key);
    this.entries.set(key, entry);
    // A busy loop gives the timer no turn, so adding sweeps too.
    const isDue = this.stopTimer === undefined || entry.since >= this.sweepAt;
    if (isDue && this.entries.size > KEPT) this.sweep();
  }

  private sweep(): void {
    this.stopTimer?.();
    this.stopTimer = undefined;
    const now = Date.now();
    let left = Infinity;
    for (const [key, entry] of this.entries) {
      if (this.entries.size <= KEPT) break;
      const isFromFuture = entry.since > now;
      const remaining = entry.life - ageOf(entry, now);
      if (remaining <= 0) this.entries.delete(key);
      else left = Math.min(left, remaining);
      // One from before the clock was set back must not hold up the younger ones behind it.
      if (remaining > 0 && !isFromFuture) break;
    }
    if (this.entries.size <= KEPT) return;
    const ms = Math.max(left, SHORTEST_PAUSE);
    this.sweepAt = now + ms;
    this.stopTimer = outsideAnyRequest(() => startTimer(ms, () => this.sweep(), true));
  }
}
