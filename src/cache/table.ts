import { isPromise } from '../base/promises';
import { type Check, MOST_CHECKS } from '../tracking/checks';
import type { LoadRecord } from '../tracking/record';
import { clock, SourceIndex } from '../tracking/sources';
import type { Path } from '../keys/path';
import { runCallbacks } from '../runtime/callbacks';
import { mode } from '../runtime/mode';
import { Details, EMPTY, Entry, type Loading } from './entry';
import { Policy } from './eviction/policy';
import { Followed, type Reactions } from './followed';
import { Branch, pathTo } from './tree';

/** Why a value left its cache. */
export type RemovalCause = 'evicted' | 'expired' | 'replaced' | 'full';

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
  epoch: number;
  /** Set once a promise in a result has looked at the principal. */
  looksLate: boolean;
  /** The index above those of the tables. */
  readonly sources: SourceIndex;
  /** Queues the member's `onRemove`, if it has one. */
  readonly removed: ((value: unknown, cause: RemovalCause) => void) | undefined;
  countEviction(self: object): void;
  /** The policies that a hit on a value with this record must ask. */
  checksOf(record: LoadRecord): readonly Check[] | undefined;
  isDead(entry: Entry): boolean;
}

const FIRST_SWEEP = 32;

/** Whether the policies can be asked on a hit: not too many, and none that is async under a sync member. */
export function canAsk(checks: readonly Check[] | undefined, isAsync: boolean): boolean {
  return checks === undefined || (checks.length <= MOST_CHECKS && (isAsync || !checks.some((check) => check.wasAsync)));
}

/** One cache, and the only one to change its entries. It is the root of the tree of those that everyone shares. */
export class Table extends Branch implements Reactions {
  private changesSeen = mode.changes;
  /** The root of the personal entries, whose last step is an identity. */
  personal: Branch | undefined = undefined;
  /** The keys that other values were made from. */
  sources: SourceIndex | undefined = undefined;
  /** False if it is older than the first `per: 'tenant'`, before which no load records the roles that it needed. */
  readonly knowsGuards: boolean = mode.hasTenants;
  private epoch: number;
  private readonly policy: Policy<Entry>;
  private untilSweep = FIRST_SWEEP;
  private totalSize = 0;
  private followed: Followed | undefined = undefined;

  constructor(
    private readonly rules: TableRules,
    /** Whose counters take the evictions that no call causes. */
    private readonly owner: object,
  ) {
    super();
    this.epoch = rules.epoch + mode.epoch;
    this.policy = new Policy(rules.max);
  }

  /** False if it may have to catch up. */
  get isCurrent(): boolean {
    return this.changesSeen === mode.changes;
  }

  /** The number of values that can still be served. */
  get size(): number {
    this.catchUp().sweep();
    runCallbacks();
    return this.policy.size;
  }

  openSources(): SourceIndex {
    return (this.sources ??= new SourceIndex(this.rules.sources));
  }

  /** Carries out an eviction of the whole class, if there has been one. */
  catchUp(): this {
    if (this.isCurrent) return this;
    this.changesSeen = mode.changes;
    const epoch = this.rules.epoch + mode.epoch;
    if (this.epoch === epoch) return this;
    this.epoch = epoch;
    for (const entry of this.everyEntry()) this.evictEntry(entry, this.owner);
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

  /** Gives a load the right to write, which any earlier one loses. */
  beginLoad(entry: Entry, load: Loading): void {
    entry.load = load;
  }

  /** Ends a load that has nothing to write. The old value, if there is one, stays. */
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

  /** Gives an entry a value, and makes room for it. With `isLoaded`, that ends its load. */
  fill(
    entry: Entry,
    value: unknown,
    expires: number,
    details: Details | undefined,
    self: object,
    isLoaded: boolean,
  ): void {
    const { rules, policy } = this;
    const isNew = !entry.hasValue;
    if (!isNew) this.forgetValue(entry, 'replaced', details);
    if (isLoaded) entry.load = undefined;
    entry.value = value;
    entry.details = details;
    entry.expires = expires;
    if (details !== undefined) this.addDetails(entry, details);
    if (isNew) {
      // One sweep for as many new entries as survived the last keeps the cost constant, and needs no timer.
      if (rules.timed && --this.untilSweep <= 0) this.sweep(entry);
      const victim = policy.admit(entry, rules.isDead);
      if (victim !== undefined) this.displace(victim, self);
    }
    while (this.totalSize > rules.maxSize) {
      const victim = policy.evictOne(rules.isDead, entry);
      if (victim === undefined) break;
      this.displace(victim, self);
    }
    if (rules.removed !== undefined) runCallbacks();
  }

  /** Takes an entry's value away. The entry itself stays only if a load is on its way. */
  dropValue(entry: Entry, cause: RemovalCause): void {
    if (entry.hasValue) {
      this.forgetValue(entry, cause);
      this.policy.remove(entry);
      entry.empty();
    }
    if (entry.load === undefined) entry.parent?.detach(entry);
  }

  /** Keeps loads of an entry from starting for a while. */
  pause(entry: Entry, until: number): void {
    if (!entry.hasValue) return;
    (entry.details ??= new Details(undefined, undefined)).pausedUntil = until;
    this.reassess(entry);
  }

  /** Works out anew whether a hit on an entry needs more than its value. */
  reassess(entry: Entry): void {
    const { details, expires } = entry;
    if (details === undefined || details === EMPTY) return;
    details.isPlain = !details.checks && !details.sharing && (details.settling?.isOver ?? true);
    entry.expires = expires;
  }

  /** Evicts every principal's entry for a path, or all entries. */
  evict(path: Path | undefined, self = this.owner): void {
    const entries = path === undefined ? this.everyEntry() : ((this.personalAt(path)?.entries() ?? []) as Entry[]);
    const shared = path && this.find(path, undefined);
    for (const entry of shared === undefined ? entries : [shared, ...entries]) {
      this.evictEntry(entry, self, entry.load?.record.isSpared(clock.now));
    }
  }

  onOutdated(entry: Entry): void {
    // A load that follows has sources of its own, and is overtaken by those.
    this.evictEntry(entry, this.owner, entry.load?.record.follows);
    runCallbacks();
  }

  onAmended(entry: Entry): void {
    const { rules } = this;
    const details = entry.details!;
    const record = details.record!;
    const { root, path } = pathTo(entry);
    const isWithdrawn = root === this && record.audience !== 'everyone';
    rules.looksLate ||= isWithdrawn && record.isLate;
    details.checks = rules.checksOf(record);
    this.reassess(entry);
    if (rules.inherits) entry.expires = Math.min(entry.expires, record.expires ?? Infinity);
    if (record.audience === 'nobody' || record.unwatched || !canAsk(details.checks, isPromise(entry.value))) {
      this.dropValue(entry, 'evicted');
    } else if (isWithdrawn) {
      this.move(entry, path, record.owner);
    }
    runCallbacks();
  }

  private put(entry: Entry, path: Path, identity: string | undefined): void {
    if (identity === undefined) this.attach(entry, path);
    else (this.personal ??= new Branch()).attach(entry, [...path, identity]);
  }

  private everyEntry(): Entry[] {
    return this.entries(this.personal?.entries()) as Entry[];
  }

  private addDetails(entry: Entry, details: Details): void {
    const { record } = details;
    this.totalSize += details.size;
    details.checks = record && this.rules.checksOf(record);
    this.reassess(entry);
    if (record?.reads !== undefined) (this.followed ??= new Followed(this)).add(record.reads, entry);
  }

  /** Lets go of all that an entry's value has a share in. */
  private forgetValue(entry: Entry, cause: RemovalCause, successor?: Details): void {
    const { details } = entry;
    if (details === undefined) return;
    const { rules } = this;
    const { record, result } = details;
    this.totalSize -= details.size;
    if (record?.reads !== undefined) this.followed!.delete(record.reads);
    // A body that gives the same resource again hasn't let go of it.
    if (typeof result === 'object' && result !== null && result === successor?.result) return;
    rules.removed?.(result, rules.isDead(entry) ? 'expired' : cause);
  }

  private displace(victim: Entry, self: object): void {
    const { rules } = this;
    if (!rules.timed || !rules.isDead(victim)) rules.countEviction(self);
    this.dropValue(victim, 'full');
  }

  /** Evicts an entry. Unless its load is spared, that loses the right to write. */
  private evictEntry(entry: Entry, self: object, sparesLoad = false): void {
    if (entry.hasValue && !this.rules.isDead(entry)) this.rules.countEviction(self);
    if (!sparesLoad) entry.load = undefined;
    this.dropValue(entry, 'evicted');
  }

  private sweep(spared?: Entry): void {
    if (!this.rules.timed) return;
    const deadBy = Date.now() - this.rules.grace;
    for (const entry of this.everyEntry()) {
      if (entry.hasValue && entry.expires <= deadBy && entry !== spared) this.dropValue(entry, 'expired');
    }
    this.untilSweep = Math.max(FIRST_SWEEP, this.policy.size);
  }
}
