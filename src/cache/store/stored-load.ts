import { invalidArgument } from '../../base/errors';
import { rememberCaller } from '../../context/caller';
import { runEvictions } from '../../tracking/evicting';
import { currentFrame } from '../../context/frame';
import { LoadRecord } from '../../tracking/record';
import type { Eviction } from '../../tracking/scope';
import { mode } from '../../runtime/mode';
import { copyEviction, storeEviction } from '../../tracking/groups';
import { report } from '../../runtime/settings';
import type { EntryVisit, Store, StoredValue } from '../../runtime/store';
import { reportStoreFailure } from '../../runtime/stores';
import type { Call } from '../call';
import { Details } from '../entry';
import { isRefusal, type Labels, Load, type Purpose } from '../load';
import { sharingOf } from '../../results/read-once';
import { factsToStore, followStored, isBehindWrite } from './stored-sources';

/** Thrown at the store, to stop it from saving a value whose getters turned out to rule that out. */
const RULED_OUT = /* @__PURE__ */ new Error('The value is not to be stored.');

/**
 * True if a load around the call is filling the record's entry, as an override with its parent's `name` does. That load's
 * lease would never end, and the value that it is replacing is no answer.
 */
export function isInsideOwnEntry(call: Call, record: LoadRecord): boolean {
  for (let { outer } = call; outer !== undefined; outer = outer.parent) {
    const isSameKey = outer !== record && outer.reads?.own && outer.reads.sources[0] === record.reads!.sources[0];
    if (isSameKey && (call.identity === undefined || outer.owner === record.owner)) return true;
  }
  return false;
}

/** A transaction or a verification still hits what it hasn't evicted, unless it has asked for a new value. */
function mayReadAlone({ scope, frame }: Call, record: LoadRecord): boolean {
  return !!scope?.isolates && !scope.namesAny(record.reads?.sources) && !frame?.refresh;
}

/** A load that asks a shared store before it runs the body, and tells the store afterwards. */
export class StoredLoad extends Load {
  /** The value that the store had, if that is the result. */
  found: StoredValue | undefined = undefined;
  /** Whether the store holds the result. */
  private isStored = false;
  private reading: Promise<unknown> | undefined = undefined;
  /** Lifetimes from the store count from here, so that a copy can't outlive its entry however late it is made. */
  private readonly began = Date.now();

  constructor(
    call: Call,
    private readonly labels: Labels,
    purpose: Purpose,
    private readonly store: Store,
  ) {
    super(call, labels, purpose);
  }

  override get looked(): Promise<unknown> | undefined {
    return this.reading;
  }

  protected override async fetch(): Promise<unknown> {
    const { call, labels, record, store, purpose } = this;
    const { plan } = call;
    const isAlone = purpose === 'alone';
    if (isInsideOwnEntry(call, record) || (isAlone && !mayReadAlone(call, record))) return super.fetch();
    const asCaller = rememberCaller();
    const visit = store.visit({
      key: labels.names[0]!,
      groups: labels.names,
      // A malformed principal has no identity, and gets here in a transaction.
      personal: call.identity !== undefined || plan.isPersonal,
      identity: plan.options.per === 'everyone' ? '' : (this.identity ?? ''),
      serializer: plan.options.serializer,
    });
    try {
      let found: StoredValue | undefined;
      try {
        if (purpose === 'miss' || isAlone) found = await (this.reading = visit.read());
        if (found === undefined || !this.answers(found, visit)) found = isAlone ? undefined : await this.claim(visit);
      } catch (error) {
        found = undefined;
        reportStoreFailure(error, plan.name);
      }
      record.stamp(visit.versions);
      if (found !== undefined && !isBehindWrite(call, store, found)) return this.adopt(found);
      this.isWithheld ||= found !== undefined || !call.keyStillHolds;
      const result = await asCaller(() => this.run.run(this.execute, currentFrame()));
      if (isAlone) return result;
      await asCaller(() => this.save(result, visit));
      // An answer ends the stale value even if it doesn't take its place, or that would come back from the store.
      if (!this.isWithheld) await visit.dropStale?.();
      return result;
    } catch (error) {
      if (plan.pause > 0 && this.isHidden(error)) visit.pause?.(plan.pause);
      if (isRefusal(error)) {
        // Under `strict`, the other processes lose their stale copies too.
        if (mode.strict && this.holdsEntry && this.entry!.hasValue) await this.keyEviction().run();
        else await visit.dropStale?.();
      }
      throw error;
    } finally {
      record.unwatched ||= !visit.watched;
      visit.release();
    }
  }

  /** The lifetime was worked out before the store was told, or came from it. */
  protected override measure(result: unknown): void {
    const { plan, self, args } = this.call;
    if (this.found === undefined || this.expires === undefined) return;
    try {
      this.size = plan.sizeOf(result, self, args);
    } catch (error) {
      this.expires = undefined;
      report(error, plan.name);
    }
  }

  protected override beforeKeeping(): void {
    if (!this.isStored) super.beforeKeeping();
  }

  protected override replacement(): Eviction {
    return this.isStored ? copyEviction(this.store, [this.labels.names[0]!]) : this.keyEviction();
  }

  private keyEviction(): Eviction {
    return storeEviction(this.store, [this.labels.names[0]!], this.call.plan.name);
  }

  private async claim(visit: EntryVisit): Promise<StoredValue | undefined> {
    if (this.purpose !== 'refresh') return visit.claim();
    if (visit.reclaim !== undefined) return void (await visit.reclaim());
    // A store that can't replace a value is left with a gap.
    await runEvictions([this.keyEviction()]);
    return visit.claim();
  }

  /** Whether a value answers the call. A stale one that doesn't may still be kept, in case the load fails. */
  private answers(found: StoredValue, visit: EntryVisit): boolean {
    const { plan } = this.call;
    if (found.freshMs > 0) return true;
    if (!visit.watched || !this.mayWrite) return false;
    if (-found.freshMs < plan.whileRevalidating) return true;
    if (-found.freshMs < plan.ifError && !this.entry!.hasValue && !isBehindWrite(this.call, this.store, found))
      this.keepStale(found);
    return false;
  }

  private keepStale(stale: StoredValue): void {
    const { plan, self, args } = this.call;
    const { name, owner, follows, isSealed, began } = this.record;
    const size = plan.sizeOf(stale.value, self, args);
    const record = new LoadRecord(name, owner, follows, isSealed, began);
    record.label(this.labels.index, this.labels.names);
    followStored(record, this.store, stale, plan);
    record.end();
    if (record.outdatedAt !== undefined || size > plan.maxSize) return record.reads!.release();
    this.write(stale.value, this.accept(stale), new Details(stale.value, record, size), true);
  }

  /** Takes on a stored value's audience, and gives its expiry by this process's clock. */
  private accept({ personal, freshMs, keptMs }: StoredValue): number {
    if (personal) this.record.saw(this.record.owner);
    return this.began + Math.min(freshMs, keptMs - this.call.plan.grace);
  }

  private adopt(found: StoredValue): unknown {
    this.call.count('hit');
    followStored(this.record, this.store, found, this.call.plan);
    this.expires = this.accept(found);
    this.found = found;
    this.isStored = true;
    return found.value;
  }

  private async save(value: unknown, visit: EntryVisit): Promise<void> {
    const { plan } = this.call;
    super.measure(value);
    this.withholdIfDue();
    const { expires } = this;
    if (expires === Infinity) {
      this.expires = undefined;
      return report(invalidArgument(`${plan.name}: a stored value must expire. Give it a finite \`ttl\`.`), plan.name);
    }
    // A value that has to stay out of the store is still kept in this process.
    this.sharing = sharingOf(value, plan.tellOfSpent);
    if (
      expires === undefined ||
      this.sharing !== undefined ||
      factsToStore(this, this.store) === undefined ||
      !this.mayWrite
    )
      return;
    this.expires = undefined;
    const freshMs = Math.max(0, expires - Date.now());
    let facts: ReturnType<typeof factsToStore>;
    // Making the text runs the value's getters, and what they use counts, so the facts are given only after that.
    const factsNow = (): NonNullable<typeof facts> => {
      if ((facts ??= factsToStore(this, this.store)) === undefined) throw RULED_OUT;
      return facts;
    };
    const stored: StoredValue = {
      value,
      freshMs,
      keptMs: freshMs + plan.grace,
      get personal() {
        return factsNow().personal;
      },
      get sources() {
        return factsNow().sources;
      },
    };
    try {
      this.isStored = await this.run.run(() => visit.save(stored, () => this.mayWrite), currentFrame());
      if (!this.isStored) return;
      this.expires = expires;
      this.record.stamp(visit.versions);
    } catch (error) {
      if (error === RULED_OUT) this.expires = expires;
      else reportStoreFailure(error, plan.name);
    }
  }
}
