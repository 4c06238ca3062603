import { isPromise } from '../base/promises';
import { listOf } from '../base/values';
import { noteEntries, noteOwnHit } from '../context/identity';
import type { Path } from '../keys/path';
import { runCallbacks } from '../runtime/callbacks';
import { now } from '../runtime/clock';
import { mode } from '../runtime/mode';
import { canAsk, type Check } from '../tracking/checks';
import type { LoadRecord } from '../tracking/record';
import { evictionClock, type Source, SourceIndex } from '../tracking/sources';
import { Details, EMPTY, Entry } from './entry';
import type { CacheEvents, Departure, EvictedBy } from './events';
import { Replacement } from './eviction/replacement';
import { FollowingEntries, type Reactions } from './following';
import { Branch, pathTo } from './tree';

/** What all the tables of one member have in common. */
export interface TableRules {
  readonly max: number;
  readonly maxSize: number;
  /** Whether entries expire. */
  readonly timed: boolean;
  /** Whether they end with the first entry that they read. */
  readonly inherits: boolean;
  /** How long past its expiry a value may still be of use. */
  readonly grace: number;
  /** Raised to empty every table of the member, which can't be listed without keeping their objects alive. */
  readonly epoch: number;
  /** What last raised it. */
  readonly emptiedBy: EvictedBy;
  /** Set once a promise in a result has asked who is calling. Later results with promises are then personal at once. */
  isPersonalLate: boolean;
  /** The index above those of the tables. */
  readonly sources: SourceIndex;
  readonly events: CacheEvents;
  /** The policies that a hit on a value with this record must ask. */
  checksOf(record: LoadRecord): readonly Check[] | undefined;
  reasonNotToKeep(record: LoadRecord): string | undefined;
  /** True once an entry's value is too old to be served even as a stale one. */
  isDead(entry: Entry): boolean;
}

/** An identity's own entry, among the personal ones of a key. */
export function ownIn(entries: Branch, identity: string | undefined): Entry | undefined {
  const entry = entries.get(identity) as Entry | undefined;
  if (entry !== undefined) noteOwnHit(identity!);
  return entry;
}

/** One cache. The table is itself the root of the tree of its shared entries. */
export class Table extends Branch implements Reactions {
  private changesSeen = mode.changes;
  /** The root of the personal entries, whose last step is an identity. */
  personal: Branch | undefined = undefined;
  /** The keys that other values were made from. */
  sources: SourceIndex | undefined = undefined;
  /** False if it is older than the first `per: 'tenant'`, before which no load records the roles that it needed. */
  readonly knowsGuards: boolean = mode.hasTenants;
  private epoch: number;
  private readonly queues: Replacement<Entry>;
  private untilSweep = 1;
  private totalSize = 0;
  private following: FollowingEntries | undefined = undefined;

  constructor(
    private readonly rules: TableRules,
    /** Whose counters take the evictions that no call causes. */
    private readonly owner: object,
  ) {
    super();
    this.epoch = rules.epoch + mode.epoch;
    this.queues = new Replacement(rules.max);
  }

  /** False if it may have to catch up. */
  get isCurrent(): boolean {
    return this.changesSeen === mode.changes;
  }

  /** The number of values that can still be served. */
  get size(): number {
    if (this.catchUp().rules.timed) this.sweep();
    runCallbacks();
    return this.queues.size;
  }

  /** The number of values that it holds, expired ones too, or 0 if it has been emptied. Reading this changes nothing. */
  get held(): number {
    return this.epoch === this.rules.epoch + mode.epoch ? this.queues.size : 0;
  }

  everyEntry(): Entry[] {
    return this.entries(this.personal?.entries()) as Entry[];
  }

  openSources(): SourceIndex {
    return (this.sources ??= new SourceIndex(this.rules.sources));
  }

  /** Carries out an eviction of the whole class, or a change of settings, if there has been one. */
  catchUp(): this {
    if (this.isCurrent) return this;
    this.changesSeen = mode.changes;
    const epoch = this.rules.epoch + mode.epoch;
    if (this.epoch === epoch) return this;
    this.epoch = epoch;
    for (const entry of this.everyEntry()) this.evictEntry(entry, this.owner, this.rules.emptiedBy, false);
    runCallbacks();
    return this;
  }

  /** The branch that has each identity's own entry for a path. */
  personalAt(path: Path): Branch | undefined {
    return this.personal?.at(path) as Branch | undefined;
  }

  find(path: Path, identity: string | undefined): Entry | undefined {
    return (identity === undefined ? this.at(path) : this.personalAt(path)?.get(identity)) as Entry | undefined;
  }

  /** Makes an entry at a vacant place, for a load to fill. */
  reserve(path: Path, identity: string | undefined): Entry {
    const entry = new Entry();
    this.put(entry, path, identity);
    return entry;
  }

  /** Takes an ended load off its entry. An entry that has no value goes too. */
  endLoad(entry: Entry): void {
    entry.load = undefined;
    if (!entry.hasValue) entry.parent?.detach(entry);
  }

  /** Moves an entry, in place of whatever is there. */
  move(entry: Entry, path: Path, identity: string | undefined): void {
    const occupant = this.find(path, identity);
    if (occupant === entry) return;
    if (occupant !== undefined) {
      occupant.load = undefined;
      this.dropValue(occupant, 'replaced');
    }
    entry.parent?.detach(entry);
    this.put(entry, path, identity);
  }

  /** Gives an entry a value, and makes room for it. `self` is the object whose counters take the evictions. */
  fill(entry: Entry, value: unknown, expires: number, details: Details | undefined, self: object): void {
    const { rules, queues } = this;
    const isNew = !entry.hasValue;
    if (!isNew) this.forgetValue(entry, 'replaced', self, undefined, details);
    entry.value = value;
    entry.details = details;
    entry.expires = expires;
    if (details !== undefined) this.addDetails(entry, details);
    if (isNew) {
      if (rules.timed) this.dropDead(entry);
      const victim = queues.admit(entry, rules.isDead);
      if (victim !== undefined) this.dropValue(victim, 'full', self);
    }
    while (this.totalSize > rules.maxSize) {
      const victim = queues.evictOne(rules.isDead, entry);
      if (victim === undefined) break;
      this.dropValue(victim, 'full', self);
    }
  }

  /** Takes an entry's value away. The entry itself stays only if a load is on its way. */
  dropValue(entry: Entry, departure: Departure, self = this.owner, by?: EvictedBy): void {
    if (entry.hasValue) {
      this.forgetValue(entry, departure, self, by, undefined);
      this.queues.remove(entry);
      entry.empty();
    }
    if (entry.load === undefined) entry.parent?.detach(entry);
  }

  /** Keeps loads of an entry from starting for this long. */
  pause(entry: Entry, ms: number): void {
    if (!entry.hasValue) return;
    (entry.details ??= new Details(undefined, undefined)).pausedUntil = now() + ms;
    this.reassess(entry);
  }

  /** Works out anew whether a hit on an entry needs more than its value. */
  reassess(entry: Entry): void {
    const { details, expires } = entry;
    if (details === undefined || details === EMPTY) return;
    details.isPlain = !details.checks && !details.readOnce && (details.lateWait?.isOver ?? true);
    entry.expires = expires;
  }

  /** Evicts every principal's entry for a path, or all entries. */
  evict(path: Path | undefined, self = this.owner): void {
    const entries = path === undefined ? this.everyEntry() : ((this.personalAt(path)?.entries() ?? []) as Entry[]);
    const shared = path && this.at(path);
    // A key with sort directions leads to a branch, which has an entry for each order of them.
    const found = (shared instanceof Branch ? shared.entries() : listOf(shared)) as Entry[];
    const by = { cause: evictionClock.cause };
    for (const entry of [...found, ...entries]) {
      this.evictEntry(entry, self, by, entry.load?.record.ownEvictionAt === evictionClock.now);
    }
  }

  /** Something that the entry's value was made from has been evicted. */
  onOutdated(entry: Entry, source: Source | undefined): void {
    // Under `follow`, a reload that is running may still fill the entry, since its record hears of its own sources.
    this.evictEntry(entry, this.owner, { cause: evictionClock.cause, source }, entry.load?.record.follows === true);
    runCallbacks();
  }

  /** Late work has added to the entry's record. */
  onAmended(entry: Entry): void {
    const { rules } = this;
    const details = entry.details!;
    const record = details.record!;
    const { root, path } = pathTo(entry);
    const turnsPersonal = root === this && record.sharedWith !== 'everyone';
    rules.isPersonalLate ||= turnsPersonal && record.isLate;
    details.checks = rules.checksOf(record);
    this.reassess(entry);
    if (rules.inherits) entry.expires = Math.min(entry.expires, record.expires ?? Infinity);
    const isRuledOut = record.sharedWith === 'nobody' || rules.reasonNotToKeep(record) !== undefined;
    if (isRuledOut || record.mayMissEvictions || !canAsk(details.checks, isPromise(entry.value))) {
      this.dropValue(entry, 'unusable');
    } else if (turnsPersonal) {
      this.move(entry, path, record.owner);
    }
    runCallbacks();
  }

  private put(entry: Entry, path: Path, identity: string | undefined): void {
    if (identity === undefined) return this.attach(entry, path);
    (this.personal ??= new Branch()).attach(entry, [...path, identity]);
    noteEntries(this.queues.size);
  }

  private addDetails(entry: Entry, details: Details): void {
    const { record } = details;
    this.totalSize += details.size;
    details.checks = record && this.rules.checksOf(record);
    this.reassess(entry);
    if (record?.follower !== undefined) (this.following ??= new FollowingEntries(this)).add(record.follower, entry);
  }

  /** Says that a value leaves, and lets go of all that it has a share in. */
  private forgetValue(
    entry: Entry,
    departure: Departure,
    self: object,
    by: EvictedBy | undefined,
    successor: Details | undefined,
  ): void {
    const { rules } = this;
    const { details } = entry;
    // A body that gives the same resource again hasn't let go of it.
    const stays =
      typeof details?.result === 'object' && details.result !== null && details.result === successor?.result;
    if (!stays) rules.events.left(entry, rules.timed && rules.isDead(entry) ? 'expired' : departure, self, by);
    if (details === undefined) return;
    this.totalSize -= details.size;
    if (details.record?.follower !== undefined) this.following!.delete(details.record.follower);
  }

  private evictEntry(entry: Entry, self: object, by: EvictedBy, loadMayGoOn: boolean): void {
    if (!loadMayGoOn) entry.load = undefined;
    this.dropValue(entry, 'evicted', self, by);
  }

  /** Lets expired values go as a new one arrives, so that no timer is needed. */
  private dropDead(arriving: Entry): void {
    // The oldest and the newest are the likeliest, and cost nothing to find.
    for (let dead; (dead = this.queues.findAtEnds(this.rules.isDead));) this.dropValue(dead, 'expired');
    // One sweep for as many new entries as survived the last finds the rest, at a constant cost for each.
    if (--this.untilSweep <= 0) this.sweep(arriving);
  }

  private sweep(except?: Entry): void {
    const deadBy = now() - this.rules.grace;
    let left = 0;
    for (const entry of this.everyEntry()) {
      if (entry.hasValue && entry.expires <= deadBy && entry !== except) this.dropValue(entry, 'expired');
      else left++;
    }
    this.untilSweep = Math.max(8, left);
  }
}
