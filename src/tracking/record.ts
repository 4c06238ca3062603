import { ignore } from '../base/promises';
import type { Callable } from '../base/values';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { beginCheck, type Check, MOST_CHECKS } from './checks';
import { identityOf } from '../context/identity';
import type { Principal } from '../base/principal';
import { ALL, clock, everything, Follower, type Listener, type Source, SourceIndex, userTags } from './sources';

/** Who may be given the result of a load, besides the caller who started it. */
export type Audience = 'everyone' | 'owner' | 'nobody';

/** Who holds a record after its load, and so hears of late work in its place. */
export interface Keeper extends Listener {
  /** Applies a change to the follower's record, and draws the consequences. */
  amend(change: (record: LoadRecord) => void, follower: Follower): void;
}

/**
 * A record whose result still holds pending promises is itself a source, in two parts, since a load may take on what
 * another reads and not whom it looks at, or the reverse. Late work is passed on to the followers of each.
 */
const late = /* @__PURE__ */ shared('late work', () => ({
  reads: new SourceIndex(everything),
  looks: new SourceIndex(everything),
  open: new Set<number>(),
  lastId: 0,
}));

function endLateWork(id: number): void {
  if (late.open.delete(id)) mode.alert--;
}

/** Ends the late work whose promises were dropped without ever settling. */
const abandoned = /* @__PURE__ */ new FinalizationRegistry(endLateWork);

/** True for a source that stands for late work, and can't be evicted. */
export function isLateWork({ index }: Source): boolean {
  return index === late.reads || index === late.looks;
}

/** What one load used. It is kept with the value, and handed to each load that uses the value. */
export class LoadRecord implements Keeper {
  audience: Audience = 'everyone';
  reads: Follower | undefined = undefined;
  /** The policies that were asked. */
  checks: Set<Check> | undefined = undefined;
  /** When the first of the entries that it read expires. */
  expires: number | undefined = undefined;
  /** The time of the first eviction of something that it read. */
  outdatedAt: number | undefined = undefined;
  /** Whether the load did what `verify` must not do again: it evicted, or took a lock that can refuse others. */
  isExempt = false;
  /** Whether the value came from a store, which doesn't say so. */
  isFromStore = false;
  /** Whether it used a stored value whose eviction this process might not hear of. */
  unwatched = false;
  /** True while the load runs, and while promises in its result are pending. */
  isOpen = true;
  /** While it runs: the load that started it. */
  parent: LoadRecord | undefined = undefined;
  /** While it runs: the loads that wait for it. */
  waiters: Set<LoadRecord> | undefined = undefined;
  /** While it runs inside a write: the unshared loads of the outermost cached call. */
  memo: { readonly scope: object; readonly loads: Map<string, object> } | undefined = undefined;
  /** Whether it has used another load's value while a promise in that might still look. */
  hasLateLooks = false;
  private sparedAt = -1;
  private heardAt = -1;
  /** While promises in its result are pending: its name as a source. */
  private lateId = 0;

  constructor(
    /** The member that loads. */
    readonly name: string,
    /** The identity of the caller who started the load. */
    readonly owner: string | undefined,
    /** Whether it takes on the sources and policies of what it uses. */
    readonly follows: boolean,
    /** Whether it is declared that the caller doesn't matter. */
    readonly isSealed: boolean,
    public began: number = clock.now,
  ) {}

  /** True if the load used nothing that a hit would have to pass on. */
  get isBlank(): boolean {
    return this.reads === undefined && this.checks === undefined && !this.isExempt && !this.isOpen;
  }

  /** True while promises in its result are pending. */
  get isLate(): boolean {
    return this.lateId !== 0;
  }

  /** Notes a look at the principal. */
  lookedAt(principal: Principal | undefined): void {
    let identity: string | undefined;
    try {
      if (!this.isSealed) identity = identityOf(principal);
    } finally {
      this.saw(identity);
    }
  }

  /** The same by the principal's identity, which is `undefined` if they have none. */
  saw(identity: string | undefined): void {
    if (this.isSealed || this.audience === 'nobody') return;
    const audience = identity !== undefined && identity === this.owner ? 'owner' : 'nobody';
    if (audience === this.audience) return;
    this.audience = audience;
    if (this.isLate) this.passOn(late.looks, (record) => record.saw(identity));
  }

  /** True if it takes note of the policies that its load meets. */
  private get keepsChecks(): boolean {
    return !this.isSealed && (this.follows || mode.hasTenants);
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
    if (this.isLate) this.passOn(late.looks, (record) => record.asked(check));
  }

  /** Notes a source of something that the load used. */
  read(index: SourceIndex, name: unknown, version?: string): void {
    if (this.follows) this.dependOn(index, name, version);
  }

  /** Adds a source, whether or not the load follows what it uses. */
  dependOn(index: SourceIndex, name: unknown, version?: string): void {
    const isNew = (this.reads ??= new Follower(this)).add(index, name, version);
    if (isNew && this.isLate) this.passOn(late.reads, (record) => record.read(index, name));
  }

  /** Adds a source that the load has used for some time, so that an eviction since it began counts too. */
  dependSinceStart(index: SourceIndex, name: string, version?: string): void {
    this.dependOn(index, name, version);
    const at = index.evictedAfter(name, this.began);
    if (at !== undefined) this.outdate(at);
  }

  /** Gives the value its own tags, or its groups in a store. */
  label(index: SourceIndex, names: readonly string[]): void {
    if (names.length > 0) (this.reads ??= new Follower(this)).addOwn(index, names);
  }

  /** Notes the versions that a store has for the value's own groups. */
  stamp(versions: readonly string[] | undefined): void {
    const { reads } = this;
    versions?.forEach((version, at) => (reads!.versions ??= new Map()).set(reads!.sources[at]!, version));
  }

  /** Tags the value by what its body found. It gives false if there is no entry to tag. */
  tag(tags: readonly string[]): boolean {
    for (const tag of tags) this.dependSinceStart(userTags, tag);
    return true;
  }

  /** Notes the load that started this one. */
  startedBy(outer: LoadRecord): void {
    this.parent = outer;
    this.joinedBy(outer);
  }

  /** Notes a load that waits for this one. It is overtaken when this one is, and takes on its sources at the end. */
  joinedBy(outer: LoadRecord): void {
    if (!this.isOpen || this.isLate) outer.takeSources(this);
    else if (mode.follow) (this.waiters ??= new Set()).add(outer);
  }

  /** Notes when an entry that the load used expires. */
  endsBy(expires: number | undefined): void {
    if (expires === undefined || expires >= (this.expires ?? Infinity)) return;
    this.expires = expires;
    if (this.isLate) this.passOn(late.reads, (record) => record.endsBy(expires));
  }

  /** Takes on what a value was made from. */
  takeSources(inner: LoadRecord): void {
    if (!this.follows) return;
    this.unwatched ||= inner.unwatched;
    if (inner.outdatedAt !== undefined) this.outdate(inner.outdatedAt);
    for (const source of inner.reads?.sources ?? []) {
      if (source.index === late.looks || (source.index === late.reads && !isPending(source))) continue;
      this.dependOn(source.index, source.name, inner.reads!.versions?.get(source));
    }
  }

  /** Takes on how a value depends on its caller, other than by a look that has been made already. */
  takeChecks(inner: LoadRecord): void {
    if (this.isSealed) return;
    inner.checks?.forEach((check) => this.asked(check));
    this.takeLateLooks(inner);
  }

  /** Has the looks of a value's pending promises count here too. */
  takeLateLooks(inner: LoadRecord): void {
    if (this.isSealed || late.open.size === 0) return;
    for (const source of inner.reads?.sources ?? []) {
      if (source.index !== late.looks || !isPending(source)) continue;
      this.hasLateLooks = true;
      this.dependOn(late.looks, source.name);
    }
  }

  /** Notes that the eviction which is under way is the load's own, and that of the loads around it. */
  ownEviction(): void {
    for (let record: LoadRecord | undefined = this as LoadRecord; record !== undefined; record = record.parent) {
      record.isExempt = true;
      if (!record.follows || record.isLate) continue;
      record.spare();
      // The store may hold newer versions now, which are as good.
      if (record.reads !== undefined) record.reads.versions = undefined;
    }
  }

  /** Keeps the eviction that is under way from reaching this record's value. */
  spare(): void {
    this.sparedAt = clock.now;
  }

  /** True if the eviction at this time was the load's own, and so doesn't overtake it. */
  isSpared(at: number): boolean {
    return this.sparedAt === at;
  }

  outdate(at: number): void {
    // A list, since a chain of waiting loads may be longer than the stack.
    const records: LoadRecord[] = [this];
    for (const record of records) {
      if (record.isSpared(at) || record.heardAt === at) continue;
      // One that is outdated already passes it on too, since a waiter may have been spared the earlier eviction.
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

  /** Ends the load. With `lateWork`, the record stays open until `close`. */
  end(lateWork?: Promise<unknown>): void {
    if (lateWork !== undefined) {
      const id = ++late.lastId;
      abandoned.register(lateWork, id);
      late.open.add(id);
      mode.alert++;
      this.dependOn(late.reads, id);
      if (!this.isSealed) this.dependOn(late.looks, id);
      this.lateId = id;
    }
    this.isOpen = lateWork !== undefined;
    const { waiters } = this;
    this.parent = this.waiters = this.memo = undefined;
    waiters?.forEach((waiter) => waiter.isOpen && waiter.takeSources(this));
  }

  /** Ends the late work. */
  close(): void {
    endLateWork(this.lateId);
    this.lateId = 0;
    this.isOpen = false;
  }

  /** Tells the records of all that was made from this one, and this one's own keeper. */
  private passOn(index: SourceIndex, change: (record: LoadRecord) => void, outdatedAt?: number): void {
    for (const follower of [...(index.find(this.lateId)?.followers ?? [])]) {
      if (outdatedAt !== undefined) follower.listener.outdate(outdatedAt, follower);
      else (follower.listener as Keeper).amend(change, follower);
    }
    // Those who read too much to tell whose late work this is.
    clock.now++;
    index.evictWhole();
  }
}

function isPending({ name }: Source): boolean {
  return name === ALL || late.open.has(name as number);
}
