import { type TagHolder, type TagIndex, TagSubscription } from '../../runtime/registry/tags';
import { ensure } from '../../base/values';
import { Policy } from './eviction/policy';
import type { Path } from '../../keys/path';
import { Branch, type Entry, personalBranch } from './tree';

/** What all the tables of one member have in common. */
export interface TableRules {
  readonly max: number;
  /** Whether entries expire. */
  readonly timed: boolean;
  /** How long past its expiry a value may still be of use. */
  readonly grace: number;
  /** Raised to empty every table of the member, which can't be listed without keeping their objects alive. */
  epoch: number;
  countEviction(self: object): void;
}

const FIRST_SWEEP = 32;

/** One cache: the root of a tree of entries, with their eviction order and their tags. */
export class Table extends Branch implements TagHolder {
  epoch: number;
  private readonly policy: Policy<Entry>;
  private untilSweep = FIRST_SWEEP;
  private tagged: { entries: Map<string, Set<Entry>>; subscription: TagSubscription } | undefined = undefined;

  constructor(
    private readonly rules: TableRules,
    /** Whose counters take the evictions that no call causes. */
    private readonly owner: object,
    private readonly index: TagIndex,
  ) {
    super();
    this.epoch = rules.epoch;
    this.policy = new Policy(rules.max);
  }

  /** The number of values that can still be served. */
  get size(): number {
    this.catchUp().sweep();
    return this.policy.size;
  }

  /** Carries out an eviction of the whole class, if there has been one. */
  catchUp(): this {
    if (this.epoch === this.rules.epoch) return this;
    this.epoch = this.rules.epoch;
    this.evict(undefined);
    return this;
  }

  /** Gives an entry its value, and makes room for it. */
  fill(entry: Entry, value: unknown, expires: number, self: object): void {
    entry.value = value;
    entry.expires = expires;
    if (entry.hasValue) return;
    entry.hasValue = true;
    // One sweep for as many new entries as survived the last keeps the cost constant, and needs no timer.
    if (this.rules.timed && --this.untilSweep <= 0) this.sweep(entry);
    const deadBy = this.policy.size >= this.rules.max ? this.deadBy() : -Infinity;
    const victim = this.policy.admit(entry, ({ expires }) => expires <= deadBy);
    if (victim === undefined) return;
    if (victim.expires > deadBy) this.rules.countEviction(self);
    this.empty(victim);
  }

  /** Takes an entry's value away. The entry itself stays only if a load is on its way. */
  empty(entry: Entry): void {
    this.policy.remove(entry);
    entry.hasValue = false;
    entry.value = undefined;
    if (entry.load !== undefined) return;
    entry.parent?.detach(entry);
    this.tag(entry, undefined);
  }

  /** Moves an entry, in place of whatever is there. */
  move(entry: Entry, path: Path): void {
    const occupant = this.at(path) as Entry | undefined;
    if (occupant === entry) return;
    if (occupant !== undefined) this.remove(occupant);
    entry.parent!.detach(entry);
    this.attach(entry, path);
  }

  /** Evicts every principal's entry for a path, or all entries. */
  evict(path: Path | undefined, self = this.owner): void {
    const entries = path === undefined ? this.entries() : (personalBranch(this, path)?.entries() ?? []);
    const shared = path && (this.at(path) as Entry | undefined);
    this.evictEach(shared === undefined ? entries : [shared, ...entries], self);
  }

  dropTag(tag: string): void {
    this.evictEach([...(this.tagged?.entries.get(tag) ?? [])], this.owner);
  }

  /** Replaces an entry's tags. */
  tag(entry: Entry, tags: readonly string[] | undefined): void {
    if (entry.tags === tags) return;
    const { entries, subscription } = (this.tagged ??= {
      entries: new Map<string, Set<Entry>>(),
      subscription: new TagSubscription(this.index, this),
    });
    for (const tag of entry.tags ?? []) {
      const peers = entries.get(tag);
      if (!peers?.delete(entry) || peers.size > 0) continue;
      entries.delete(tag);
      subscription.delete(tag);
    }
    for (const tag of (entry.tags = tags) ?? []) {
      if (ensure(entries, tag, () => new Set()).add(entry).size === 1) subscription.add(tag);
    }
  }

  private evictEach(entries: readonly Entry[], self: object): void {
    const deadBy = this.deadBy();
    for (const entry of entries) {
      if (entry.hasValue && entry.expires > deadBy) this.rules.countEviction(self);
      this.remove(entry);
    }
  }

  /** Removes an entry, and with it the right of its load to write. */
  private remove(entry: Entry): void {
    entry.load = undefined;
    this.empty(entry);
  }

  /** The latest expiry of an entry that is of no more use. */
  private deadBy(): number {
    return this.rules.timed ? Date.now() - this.rules.grace : -Infinity;
  }

  private sweep(spared?: Entry): void {
    if (!this.rules.timed) return;
    const deadBy = this.deadBy();
    for (const entry of this.entries()) {
      if (entry.hasValue && entry.expires <= deadBy && entry !== spared) this.empty(entry);
    }
    this.untilSweep = Math.max(FIRST_SWEEP, this.policy.size);
  }
}
