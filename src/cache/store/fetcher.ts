import { invalidArgument } from '../../base/errors';
import { rememberCaller } from '../../context/caller';
import { runEvictions } from '../../tracking/evicting';
import { currentFrame } from '../../context/frame';
import { LoadRecord } from '../../tracking/record';
import type { Eviction } from '../../tracking/scope';
import { runCallbacks } from '../../runtime/callbacks';
import { now } from '../../runtime/clock';
import { mode } from '../../runtime/mode';
import { copyEviction, storeEviction } from '../../tracking/groups';
import { report } from '../../runtime/settings';
import type { EntryVisit, Store, StoredValue } from '../../runtime/store';
import { reportStoreFailure } from '../../runtime/stores';
import type { Call } from '../call';
import { Details } from '../entry';
import type { Fetcher, Labels, Load } from '../load';
import { isRefusal, oldValueCovers } from '../stale/on-error';
import { sharingOf } from '../../results/read-once';
import { factsToStore, followStored, isChangedByWrite } from './stored-sources';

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

/** Gets the result of one load: it asks a shared store before it runs the body, and tells the store afterwards. */
export class StoreFetcher implements Fetcher {
  /** The value that the store had, if that is the result. */
  found: StoredValue | undefined = undefined;
  isStored = false;
  firstRead: Promise<unknown> | undefined = undefined;
  /** Lifetimes from the store count from here, so that a copy can't outlive its entry however late it is made. */
  private readonly began = now();

  constructor(
    private readonly load: Load,
    private readonly labels: Labels,
    private readonly store: Store,
  ) {}

  async fetch(): Promise<unknown> {
    const { load, labels, store } = this;
    const { call, record, purpose } = load;
    const { plan } = call;
    const isAlone = purpose === 'alone';
    if (isInsideOwnEntry(call, record) || (isAlone && !mayReadAlone(call, record))) return load.runBody();
    const asCaller = rememberCaller();
    const visit = store.visit({
      key: labels.names[0]!,
      groups: labels.names,
      // A malformed principal has no identity, and gets here in a transaction.
      personal: call.identity !== undefined || plan.isPersonal,
      identity: plan.options.per === 'everyone' ? '' : (this.load.identity ?? ''),
      serializer: plan.options.serializer,
    });
    try {
      let found: StoredValue | undefined;
      try {
        if (purpose === 'miss' || isAlone) found = await (this.firstRead = visit.read());
        if (found === undefined || !this.answers(found, visit)) found = isAlone ? undefined : await this.claim(visit);
      } catch (error) {
        found = undefined;
        reportStoreFailure(error, plan.name);
      }
      record.reads!.stamp(visit.versions);
      if (found !== undefined && !isChangedByWrite(call, store, found)) return this.adopt(found);
      if (found !== undefined) load.whyNotShared ??= 'it read what the write around it evicts';
      if (!call.keyStillHolds) load.whyNotShared ??= 'its arguments were changed while it ran';
      const result = await asCaller(() => load.runBody(currentFrame()));
      if (isAlone) return result;
      await asCaller(() => this.save(result, visit));
      // An answer ends the stale value even if it doesn't take its place, or that would come back from the store.
      if (load.whyNotShared === undefined) await visit.dropStale?.();
      return result;
    } catch (error) {
      if (plan.pause > 0 && oldValueCovers(load, error)) visit.pause?.(plan.pause);
      if (isRefusal(error)) {
        // Under `strict`, the other processes lose their stale copies too.
        if (mode.strict && this.load.holdsEntry && this.load.entry!.hasValue) await this.keyEviction().run();
        else await visit.dropStale?.();
      }
      throw error;
    } finally {
      record.mayMissEvictions ||= !visit.watched;
      visit.release();
    }
  }

  /** For a refresh: what evicts all that was made from the old value. */
  replacement(): Eviction {
    return this.isStored ? copyEviction(this.store, [this.labels.names[0]!]) : this.keyEviction();
  }

  private keyEviction(): Eviction {
    return storeEviction(this.store, [this.labels.names[0]!], this.load.call.plan.name);
  }

  private async claim(visit: EntryVisit): Promise<StoredValue | undefined> {
    if (this.load.purpose !== 'refresh') return visit.claim();
    if (visit.reclaim !== undefined) return void (await visit.reclaim());
    // A store that can't replace a value is left with a gap.
    await runEvictions([this.keyEviction()], `a refresh of ${this.load.record.name}`);
    return visit.claim();
  }

  /** Whether a value answers the call. A stale one that doesn't may still be kept, in case the load fails. */
  private answers(found: StoredValue, visit: EntryVisit): boolean {
    const { plan } = this.load.call;
    if (found.freshMs > 0) return true;
    if (!visit.watched || !this.load.mayWrite) return false;
    if (-found.freshMs < plan.whileRevalidating) return true;
    if (
      -found.freshMs < plan.ifError &&
      !this.load.entry!.hasValue &&
      !isChangedByWrite(this.load.call, this.store, found)
    )
      this.keepStale(found);
    return false;
  }

  private keepStale(stale: StoredValue): void {
    const { plan, self, args } = this.load.call;
    const { rules, owner, began } = this.load.record;
    const size = plan.sizeOf(stale.value, self, args);
    const record = new LoadRecord(rules, owner, began);
    record.label(this.labels.index, this.labels.names);
    followStored(record, this.store, stale, plan);
    record.end();
    if (record.outdatedAt !== undefined || size > plan.maxSize) return record.reads!.release();
    this.load.write(stale.value, this.accept(stale), new Details(stale.value, record, size), true);
    runCallbacks();
  }

  /** Takes on whether a stored value is personal, and gives its expiry by this process's clock. */
  private accept({ personal, freshMs, keptMs }: StoredValue): number {
    if (personal) this.load.record.saw(this.load.record.owner);
    return this.began + Math.min(freshMs, keptMs - this.load.call.plan.grace);
  }

  private adopt(found: StoredValue): unknown {
    this.load.call.count(found.freshMs > 0 ? 'store' : 'stale');
    followStored(this.load.record, this.store, found, this.load.call.plan);
    const expires = this.accept(found);
    if (this.load.entry === undefined) this.load.expires = expires;
    else this.load.measure(found.value, expires);
    this.found = found;
    this.isStored = true;
    return found.value;
  }

  private async save(value: unknown, visit: EntryVisit): Promise<void> {
    const { plan } = this.load.call;
    this.load.measure(value);
    this.load.decideSharing();
    const { expires } = this.load;
    if (expires === Infinity) {
      this.load.expires = undefined;
      return report(invalidArgument(`${plan.name}: a stored value must expire. Give it a finite \`ttl\`.`), plan.name);
    }
    // A value that has to stay out of the store is still kept in this process.
    this.load.sharing = sharingOf(value, plan.tellOfSpent);
    if (
      expires === undefined ||
      this.load.sharing !== undefined ||
      factsToStore(this.load, this.store) === undefined ||
      !this.load.mayWrite
    )
      return;
    this.load.expires = undefined;
    this.load.whyNotKept = "the store didn't take it";
    const freshMs = Math.max(0, expires - now());
    let facts: ReturnType<typeof factsToStore>;
    // Making the text runs the value's getters, and what they use counts, so the facts are given only after that.
    const factsNow = (): NonNullable<typeof facts> => {
      if ((facts ??= factsToStore(this.load, this.store)) === undefined) throw RULED_OUT;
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
      this.isStored = await this.load.run.run(() => visit.save(stored, () => this.load.mayWrite), currentFrame());
      if (!this.isStored) return;
      this.load.expires = expires;
      this.load.record.reads!.stamp(visit.versions);
    } catch (error) {
      if (error === RULED_OUT) this.load.expires = expires;
      else reportStoreFailure(error, plan.name);
      this.load.whyNotKept = 'the serializer or the store failed on it';
    }
  }
}
