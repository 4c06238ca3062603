import type { Principal } from '../base/principal';
import { ignore } from '../base/promises';
import type { Callable } from '../base/values';
import type { Recorder } from '../context/frame';
import { identityOf } from '../context/identity';
import { mode } from '../runtime/mode';
import { beginCheck, type Check, MOST_CHECKS } from './checks';
import { isPending, late, nameLateWork } from './late/sources';
import { evictionClock, Follower, type Listener, nextEviction, type SourceIndex, userTags } from './sources';

/** Who may be given the result of a load: anybody, only the principal who started it, or no other call at all. */
export type SharedWith = 'everyone' | 'owner' | 'nobody';

/** Holds a record, and acts on what late work adds to it. That is the record itself, until a table stores its value. */
export interface RecordHolder extends Listener {
  amend(change: (record: LoadRecord) => void, follower: Follower): void;
}

/** What one kind of load records. */
export interface RecordRules {
  /** The member that loads. */
  readonly name: string;
  /** Whether it takes on the sources and policies of what it uses. */
  readonly follows: boolean;
  /** True if it is declared that the result is the same for every caller. */
  readonly ignoresCaller?: boolean;
  /** True for a cache that has its own `follow: false`. */
  readonly optsOut?: boolean;
}

/** The reasons given to `dontKeep`: one that `always` holds, and one for each value of its `unless`. */
export type ReasonsNotToKeep = Readonly<Partial<Record<'always' | 'ttl' | 'perCaller', string>>>;

/** What one load used. It is kept with the value, and handed to each load that uses the value. */
export class LoadRecord implements Recorder, RecordHolder {
  readonly follows: boolean;
  sharedWith: SharedWith = 'everyone';
  /** Its subscription to its sources, which lists them. */
  follower: Follower | undefined = undefined;
  /** The policies that were asked. */
  checks: Set<Check> | undefined = undefined;
  /** When the first of the entries that it read expires. */
  expires: number | undefined = undefined;
  /** The eviction clock's reading when something that it read was first evicted. */
  outdatedAt: number | undefined = undefined;
  /** True if the load evicted, or took a lock that can refuse others. `verify` must not run such a body again. */
  hasSideEffects = false;
  /** True if the value came from a store, which doesn't say whether its load had side effects. */
  isFromStore = false;
  /** True if it used a stored value while this process couldn't hear the store's evictions. */
  mayMissEvictions = false;
  dontKeep: ReasonsNotToKeep | undefined = undefined;
  isOpen = true;
  /** Set while part of its result hasn't been searched for promises. */
  searchRest: (() => void) | undefined = undefined;
  /** While it runs: the load that started it. */
  parent: LoadRecord | undefined = undefined;
  /** While it runs, under `follow`: the loads that wait for it. */
  waiters: Set<LoadRecord> | undefined = undefined;
  /** Set for work that fills no entry itself, such as a batch: the loads that it runs for. */
  callers: Iterable<LoadRecord> | undefined = undefined;
  /** While it runs inside a write: the unshared loads of the outermost cached call. */
  memo: { readonly scope: object; readonly loads: Map<string, object> } | undefined = undefined;
  /** What `currentLoad()` has given for it. */
  handle: object | undefined = undefined;
  /** True if it has used a value whose pending promises might yet ask who is calling. */
  usedLateWork = false;
  /** The eviction clock's reading at the load's latest own eviction. That doesn't outdate it, or it could never be kept. */
  ownEvictionAt = -1;
  private heardAt = -1;
  /** While promises in its result are pending: the name of that work as a source. */
  private lateId = 0;

  constructor(
    readonly rules: RecordRules,
    /** The identity of the caller who started the load. */
    readonly owner: string | undefined,
    readonly began: number = evictionClock.now,
  ) {
    this.follows = rules.follows;
  }

  get name(): string {
    return this.rules.name;
  }

  /** True if the load used nothing that a hit would have to pass on. */
  get isBlank(): boolean {
    return !(this.follower || this.checks || this.dontKeep || this.hasSideEffects || this.isOpen);
  }

  /** True while promises in its result are pending. */
  get isLate(): boolean {
    return this.lateId !== 0;
  }

  /** The records of the entries that this work ends up in. Some may have ended, as after a timeout. */
  entryRecords(): LoadRecord[] {
    if (this.callers === undefined) return [this];
    const records = [...this.callers].flatMap((caller) => (caller.isOpen ? caller.entryRecords() : [caller]));
    // Late work also counts for whatever has been made from the result since.
    return this.isLate ? [this, ...records] : records;
  }

  sawPrincipal(principal: Principal | undefined): void {
    let identity: string | undefined;
    try {
      if (!this.rules.ignoresCaller) identity = identityOf(principal);
    } finally {
      this.saw(identity);
    }
  }

  saw(identity: string | undefined): void {
    if (this.rules.ignoresCaller || this.sharedWith === 'nobody') return;
    const sharedWith = identity !== undefined && identity === this.owner ? 'owner' : 'nobody';
    if (sharedWith === this.sharedWith) return;
    this.sharedWith = sharedWith;
    if (this.isLate) this.passOn(late.principals, (record) => record.saw(identity));
  }

  private get keepsChecks(): boolean {
    return !this.rules.ignoresCaller && (this.follows || mode.hasTenants);
  }

  /** Notes that a policy is about to be asked. The function that it gives takes the verdict. */
  asking(policy: Callable, self: object, args: unknown[]): (admitted: boolean, wasAsync: boolean) => void {
    if (!this.keepsChecks) return ignore;
    const checkOf = beginCheck(policy, self, args);
    return (admitted, wasAsync) => void (this.isOpen && this.asked(checkOf(admitted, wasAsync)));
  }

  /** Notes a policy's verdict. */
  asked(check: Check): void {
    if (!this.keepsChecks) return;
    const checks = (this.checks ??= new Set());
    if (checks.has(check) || checks.size > MOST_CHECKS) return;
    checks.add(check);
    if (this.isLate) this.passOn(late.principals, (record) => record.asked(check));
  }

  /** Notes a source of something that the load used. */
  read(index: SourceIndex, name: unknown, version?: string): void {
    if (this.follows) this.dependOn(index, name, version);
  }

  /** Adds a source, whether or not the load follows what it uses. */
  dependOn(index: SourceIndex, name: unknown, version?: string): void {
    const isNew = (this.follower ??= new Follower(this)).add(index, name, version);
    if (isNew && this.isLate) this.passOn(late.reads, (record) => record.read(index, name));
  }

  /** Adds a source that the load has used for some time, so that an eviction since it began counts too. */
  dependSinceStart(index: SourceIndex, name: string, version?: string): void {
    this.dependOn(index, name, version);
    const at = index.evictedAfter(name, this.began);
    if (at !== undefined) this.outdate(at);
  }

  /** Gives the value its declared tags, or its groups in a store, before it has any other source. */
  label(index: SourceIndex, names: readonly string[]): void {
    if (names.length > 0) (this.follower = new Follower(this)).addOwn(index, names);
  }

  /** Tags the value by what its body found. A stored cache's value follows the tag in its store as well. */
  tag(tags: readonly string[]): void {
    const own = this.follower?.own ? this.follower.sources[0]!.index : undefined;
    for (const tag of tags) if (own?.nameOfTag) this.dependSinceStart(own, own.nameOfTag(tag));
    for (const tag of tags) this.dependSinceStart(userTags, tag);
  }

  /** Notes reasons not to keep the value. Whether they rule it out depends on its cache. */
  ruleOut(reasons: ReasonsNotToKeep): void {
    if (Object.keys(reasons).every((kind) => kind in (this.dontKeep ?? {}))) return;
    // If an exception lets the value be kept, each load that hits it must learn of the reasons too.
    mode.hitsCheckContext = true;
    this.dontKeep = { ...reasons, ...this.dontKeep };
    if (this.isLate) this.passOn(late.reads, (record) => record.ruleOut(reasons));
  }

  /** Notes when an entry that the load used expires. */
  endsBy(expires: number | undefined): void {
    if (expires === undefined || expires >= (this.expires ?? Infinity)) return;
    this.expires = expires;
    if (this.isLate) this.passOn(late.reads, (record) => record.endsBy(expires));
  }

  /** Notes a load that waits for this one. It is outdated when this one is, and takes on its sources at the end. */
  addWaiter(outer: LoadRecord): void {
    if (!this.isOpen || this.isLate) outer.takeSources(this);
    else if (mode.follow) (this.waiters ??= new Set()).add(outer);
  }

  /** Takes on what a value was made from. */
  takeSources(inner: LoadRecord): void {
    if (!this.follows) return;
    this.mayMissEvictions ||= inner.mayMissEvictions;
    if (inner.outdatedAt !== undefined) this.outdate(inner.outdatedAt);
    for (const source of inner.follower?.sources ?? []) {
      if (source.index === late.principals || (source.index === late.reads && !isPending(source))) continue;
      this.dependOn(source.index, source.name, inner.follower!.versions?.get(source));
    }
  }

  /** Takes on what limits the keeping of a value that the load has used: when it expires, and what its own load did. */
  takeLimits(inner: LoadRecord | undefined, expires: number | undefined): void {
    this.endsBy(expires);
    if (inner === undefined) return;
    this.hasSideEffects ||= inner.hasSideEffects;
    if (inner.dontKeep !== undefined) for (const record of this.reachedRecords()) record.ruleOut(inner.dontKeep);
  }

  /** Those of `entryRecords` that are open, and haven't opted out of following what they use. */
  reachedRecords(): LoadRecord[] {
    return this.entryRecords().filter(({ isOpen, rules }) => isOpen && !rules.optsOut);
  }

  /** Takes on the policies that a value's load met, and those that its pending promises will. */
  takeChecks(inner: LoadRecord): void {
    inner.checks?.forEach((check) => this.asked(check));
    this.takeLateWork(inner);
  }

  /** If a value's pending promises ask who is calling, has that count here too. */
  takeLateWork(inner: LoadRecord): void {
    if (this.rules.ignoresCaller) return;
    for (const source of inner.follower?.sources ?? []) {
      if (source.index !== late.principals || !isPending(source)) continue;
      this.usedLateWork ||= typeof source.name !== 'string';
      this.dependOn(late.principals, source.name);
    }
  }

  /** Notes that the eviction which is under way is the load's own, and that of the loads around it. */
  ownEviction(): void {
    for (let record: LoadRecord | undefined = this as LoadRecord; record !== undefined; record = record.parent) {
      record.hasSideEffects = true;
      if (!record.follows || record.isLate) continue;
      record.ownEvictionAt = evictionClock.now;
      // The store may hold newer versions now, which are as good.
      if (record.follower !== undefined) record.follower.versions = undefined;
    }
  }

  outdate(at: number): void {
    // A list, since a chain of waiting loads may be longer than the stack.
    const records: LoadRecord[] = [this];
    for (const record of records) {
      if (record.ownEvictionAt === at || record.heardAt === at) continue;
      // Waiters are told even if this record was outdated before: one may have ignored the earlier eviction as its own.
      record.heardAt = at;
      record.outdatedAt = Math.min(at, record.outdatedAt ?? Infinity);
      // Its value has been handed on already, and may be kept, as may others that were made from it.
      if (record.isLate) record.passOn(late.reads, ignore, at);
      record.waiters?.forEach((waiter) => waiter.follows && waiter.isOpen && records.push(...waiter.standsFor()));
    }
  }

  amend(change: (record: LoadRecord) => void): void {
    change(this);
  }

  /** The records that are outdated when this one is. */
  standsFor(): Iterable<LoadRecord> {
    return [this];
  }

  /** Has the value, and all that is made from it, hear of the late work that has this name. */
  followLateWork(name: number | string): void {
    this.dependOn(late.reads, name);
    if (!this.rules.ignoresCaller) this.dependOn(late.principals, name);
  }

  /** Ends the load. With `lateWork`, the record stays open until `close`. */
  end(lateWork?: Promise<unknown>): void {
    if (lateWork === undefined) {
      this.close();
    } else {
      const id = nameLateWork(lateWork);
      this.followLateWork(id);
      this.lateId = id;
    }
    const { waiters } = this;
    this.parent = this.waiters = this.memo = undefined;
    waiters?.forEach((waiter) => waiter.isOpen && waiter.takeSources(this));
  }

  /** Stops recording. */
  close(): void {
    if (this.isLate) late.pending.delete(this.lateId);
    this.lateId = 0;
    this.isOpen = false;
    this.callers &&= [];
  }

  /** Applies what late work has done to this record's holder, and to the records of all that was made from its value. */
  private passOn(index: SourceIndex, change: (record: LoadRecord) => void, outdatedAt?: number): void {
    for (const follower of index.find(this.lateId)?.followers ?? []) {
      if (outdatedAt !== undefined) follower.listener.outdate(outdatedAt, follower);
      else (follower.listener as RecordHolder).amend(change, follower);
    }
    // A value with very many sources follows this index as a whole. It may be one of those, so it has to go.
    nextEviction(`the late work of ${this.name}`);
    index.outdateWholeFollowers();
  }
}
