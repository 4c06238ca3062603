import { CLOCK, Ghosts, JUST_LEFT_MAIN } from './ghosts';
import { dequeue, enqueue, findEnd, type Resident } from './resident';

// The parts of an entry's `standing`, from the lowest bit up.
/** It has been hit since the queue last looked. */
const HIT = 1;
const IN_MAIN = 2;
/** Up to three turns of the main queue that it may pass without a hit. Each turn with a hit earns one. */
const CREDIT = 4;
const CREDITS = 3 * CREDIT;
/** The rest is the time when it joined its queue, or was last seen to have been used. */
const TIME_SHIFT = 4;

// The small queue's share of the entries.
const FIRST_SHARE = 0.1;
const LEAST_SHARE = 0.08;
const MOST_SHARE = 0.9;

// How many entries the small queue gains when a key comes back, by how narrowly it was missed.
const JUST_LEFT_SMALL = 3;
const LEFT_SMALL_LATELY = 0.5;
/** How many it loses when a key has only just left the main queue. */
const LOSS = 2;

type IsDead<Entry> = (entry: Entry) => boolean;

/** How many loads there have been since an entry's time. */
const ageOf = (entry: Resident, now: number): number => (now - (entry.standing >> TIME_SHIFT)) & CLOCK;

/**
 * Chooses what to evict. As in S3-FIFO, a new entry waits in a small queue and moves to the main one if it is hit there.
 * As in LIRS, a key that comes back after its eviction displaces only an entry that has waited longer than it did, so
 * a loop that is too long for the cache keeps most of its entries. Keys that come back also move the line between
 * the queues.
 */
export class Replacement<Entry extends Resident> {
  size = 0;
  private small: Resident | undefined = undefined;
  private main: Resident | undefined = undefined;
  private smallLength = 0;
  /** Made at the first eviction. Until then, every entry joins the main queue. */
  private ghosts: Ghosts | undefined = undefined;
  private smallTarget = 0;

  constructor(private readonly max: number) {}

  /** Queues an entry, and returns the one that must go to make room for it, if any. That is never the entry itself. */
  admit(entry: Entry, isDead: IsDead<Entry>): Entry | undefined {
    const isFull = this.size >= this.max;
    const ghosts = this.ghosts ?? (isFull ? this.measure() : undefined);
    if (ghosts === undefined) {
      this.add(entry, IN_MAIN);
      return undefined;
    }
    const waited = ghosts.noteLoad(entry);
    const toMain = waited !== Infinity && this.welcomeBack(waited, ghosts, isDead);
    const victim = isFull ? this.takeVictim(ghosts, isDead) : undefined;
    this.add(entry, (ghosts.now << TIME_SHIFT) | (toMain ? IN_MAIN : 0));
    return victim;
  }

  /** Takes out the next victim other than `except`, for a cache that is bounded by size. `undefined` if there is none. */
  evictOne(isDead: IsDead<Entry>, except?: Entry): Entry | undefined {
    const isQueued = except?.newer !== undefined;
    if (this.size === (isQueued ? 1 : 0)) return undefined;
    let { ghosts } = this;
    // Such a cache is full at any number of entries, as its values grow and shrink.
    if (!ghosts || this.size > 2 * ghosts.capacity || 2 * this.size < ghosts.capacity) ghosts = this.measure();
    if (isQueued) this.remove(except);
    const victim = this.takeVictim(ghosts, isDead);
    if (isQueued) this.add(except, except.standing);
    return victim;
  }

  /** An entry that passes the test, if the oldest or the newest of either queue does. */
  findAtEnds(test: IsDead<Entry>): Entry | undefined {
    return findEnd(this.small as Entry, test) ?? findEnd(this.main as Entry, test);
  }

  /** Forgets an entry that leaves for another reason. */
  remove(entry: Entry): void {
    if (entry.newer === undefined) return;
    this.size--;
    if (entry.standing & IN_MAIN) {
      this.main = dequeue(this.main, entry);
    } else {
      this.small = dequeue(this.small, entry);
      this.smallLength--;
    }
  }

  private add(entry: Entry, standing: number): void {
    entry.standing = standing;
    this.size++;
    if (standing & IN_MAIN) {
      this.main = enqueue(this.main, entry);
    } else {
      this.small = enqueue(this.small, entry);
      this.smallLength++;
    }
  }

  /** Takes the present number of entries as the cache's capacity. */
  private measure(): Ghosts {
    this.smallTarget = this.size * FIRST_SHARE;
    return (this.ghosts = new Ghosts(this.size, this.ghosts?.now ?? 0));
  }

  /** Learns from a key that has come back, and says whether it joins the main queue. */
  private welcomeBack(waited: number, ghosts: Ghosts, isDead: IsDead<Entry>): boolean {
    const { capacity, tick, now } = ghosts;
    if (waited === JUST_LEFT_MAIN) this.resizeSmall(-LOSS, capacity);
    if (this.main === undefined || this.smallLength > this.smallTarget + 1) return true;
    if (waited === JUST_LEFT_MAIN) return false;

    const pastSmall = waited - (this.small === undefined ? this.smallTarget : ageOf(this.small, now));
    // A key that is back sooner than the small queue could have dropped it left for another reason.
    if (waited >= this.smallTarget && pastSmall < capacity / 2) {
      this.resizeSmall(pastSmall < 1.75 * tick ? JUST_LEFT_SMALL : LEFT_SMALL_LATELY, capacity);
    }
    const rival = this.weakestInMain(now, isDead);
    // On average, a ghost makes the wait half a tick too long.
    if (ageOf(rival, now) > waited - tick / 2 || isDead(rival)) return true;
    // The next key gets another rival, or one new entry would shield all the idle ones behind it.
    this.main = rival.newer;
    return false;
  }

  private resizeSmall(change: number, capacity: number): void {
    this.smallTarget = Math.min(Math.max(this.smallTarget + change, capacity * LEAST_SHARE), capacity * MOST_SHARE);
  }

  /** Turns the main queue until its oldest entry has no claim to stay. Each step spends a hit, or what one earned. */
  private weakestInMain(now: number, isDead: IsDead<Entry>): Entry {
    let entry = this.main as Entry;
    for (; (entry.standing & (HIT | CREDITS)) !== 0 && !isDead(entry); entry = entry.newer as Entry) {
      const { standing } = entry;
      if (standing & HIT)
        entry.standing = (now << TIME_SHIFT) | Math.min((standing & CREDITS) + CREDIT, CREDITS) | IN_MAIN;
      else entry.standing -= CREDIT;
    }
    return (this.main = entry);
  }

  private takeVictim(ghosts: Ghosts, isDead: IsDead<Entry>): Entry {
    while (this.smallLength >= this.smallTarget || this.main === undefined) {
      const entry = this.small as Entry;
      this.remove(entry);
      if ((entry.standing & HIT) === 0 || isDead(entry)) return entry;
      this.add(entry, (ghosts.now << TIME_SHIFT) | IN_MAIN);
    }
    const entry = this.weakestInMain(ghosts.now, isDead);
    this.remove(entry);
    ghosts.noteLeftMain(entry);
    return entry;
  }
}
