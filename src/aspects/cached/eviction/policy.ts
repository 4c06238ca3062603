import { Ghosts } from './ghosts';
import type { Resident } from './resident';

/** A ring of entries, first in, first out. */
class Queue {
  oldest: Resident | undefined = undefined;
  length = 0;

  push(entry: Resident): void {
    const oldest = (this.oldest ??= entry);
    entry.older = oldest.older;
    entry.newer = oldest;
    oldest.older = entry.older.newer = entry;
    entry.queue = this;
    this.length++;
  }

  remove(entry: Resident): void {
    if (this.oldest === entry) this.oldest = this.length === 1 ? undefined : entry.newer;
    entry.older.newer = entry.newer;
    entry.newer.older = entry.older;
    entry.older = entry.newer = entry;
    entry.queue = undefined;
    this.length--;
  }
}

/**
 * Chooses what to evict: S3-FIFO, with a small queue that sizes itself. A new entry waits in the small queue, and
 * moves to the main one if it is hit there or was evicted lately. A hit only counts, and moves nothing.
 */
export class Policy<Entry extends Resident> {
  private readonly small = new Queue();
  private readonly main = new Queue();
  private ghosts: Ghosts | undefined = undefined;
  private smallTarget = 0;
  /** The number of entries at the first eviction, which is `max` unless the cache is bounded by size. */
  private room = 0;

  constructor(private readonly max: number) {}

  get size(): number {
    return this.small.length + this.main.length;
  }

  /** Queues an entry, and returns the one that must go to make room for it, if any. */
  admit(entry: Entry, isDead: (entry: Entry) => boolean): Entry | undefined {
    entry.uses = 0;
    const { ghosts, room: max } = this;
    const age = ghosts?.recall(entry) ?? Infinity;
    // A key that only just left shows that its queue was a little too short.
    if (age < max / 10) {
      const target = this.smallTarget + (ghosts!.wasInMain ? -1 : 1);
      if (target >= max * 0.05 && target <= max * 0.9) this.smallTarget = target;
    }
    const victim = this.size >= this.max ? this.pickVictim(isDead) : undefined;
    (age < max * 2 ? this.main : this.small).push(entry);
    return victim;
  }

  /** Takes out the next victim other than `spared`, for a cache that is bounded by size. `undefined` if there is none. */
  evictOne(isDead: (entry: Entry) => boolean, spared?: Entry): Entry | undefined {
    const queue = spared?.queue as Queue | undefined;
    queue?.remove(spared!);
    const victim = this.size > 0 ? this.pickVictim(isDead) : undefined;
    queue?.push(spared!);
    return victim;
  }

  /** Forgets an entry that leaves for another reason. */
  remove(entry: Entry): void {
    entry.queue?.remove(entry);
  }

  private pickVictim(isDead: (entry: Entry) => boolean): Entry {
    const { small, main } = this;
    if (this.ghosts === undefined) {
      this.room = this.size;
      this.smallTarget = Math.ceil(this.room / 4);
      this.ghosts = new Ghosts(this.room);
    }
    for (;;) {
      const queue = small.length >= this.smallTarget || main.length === 0 ? small : main;
      const entry = queue.oldest as Entry;
      queue.remove(entry);
      if (entry.uses === 0 || isDead(entry)) {
        this.ghosts.remember(entry, queue === main);
        return entry;
      }
      entry.uses = queue === small ? 0 : entry.uses - 1;
      main.push(entry);
    }
  }
}
