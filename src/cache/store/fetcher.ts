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
import { askAgain } from '../join';
import type { Fetcher, Labels, Load } from '../load';
import { isRefusal, oldValueCovers } from '../stale/on-error';
import { sharingOf } from '../../results/read-once';
import { guardsIn } from './stored-guards';
import { dropOutdatedCopies, factsToStore, followStored, isChangedByWrite } from './stored-sources';

/** An entry's groups, with its key in the store. */
export interface StoredLabels extends Labels {
  readonly entry: string;
}

/** What all the loads of one stored member have in common. */
export interface StoreRules {
  /** Reports a fault in the member's results, unless one with that code has been reported. */
  readonly warn: (error: Error) => void;
  /** Hears of a value from the store that is stale, or may be verified, once it is in the table. */
  afterStoreHit(load: Load, found: StoredValue): void;
}

type AsCaller = ReturnType<typeof rememberCaller>;

/** True if the guards that a value's load met give the caller the same answers. */
function passesGuards({ guards }: StoredValue, asCaller: AsCaller): boolean {
  return guards === undefined || asCaller(() => askAgain(guardsIn(guards), false)) === true;
}

/** Thrown at the store, to stop it from saving a value whose getters turned out to rule that out. */
const RULED_OUT = /* @__PURE__ */ new Error('The value is not to be stored.');

/**
 * True if a load around the call is filling the record's entry, as an override with its parent's `name` does. That load's
 * lease would never end, and the value that it is replacing is no answer.
 */
export function isInsideOwnEntry(call: Call, record: LoadRecord): boolean {
  for (let { outer } = call; outer !== undefined; outer = outer.parent) {
    const isSameKey =
      outer !== record && outer.follower?.own && outer.follower.sources[0] === record.follower!.sources[0];
    if (isSameKey && (call.identity === undefined || outer.owner === record.owner)) return true;
  }
  return false;
}

/** A transaction or a verification still hits what it hasn't evicted, unless it has asked for a new value. */
function mayReadAlone({ scope, frame }: Call, record: LoadRecord): boolean {
  return !!scope?.isolates && !scope.namesAny(record.follower?.sources) && !frame?.refresh;
}

/** Gets the result of one load: it asks a shared store before it runs the body, and tells the store afterwards. */
export class StoreFetcher implements Fetcher {
  isStored = false;
  isForOutage = false;
  firstRead: Promise<unknown> | undefined = undefined;
  /** True once the store has failed this load. */
  private hasFailed = false;
  /** Lifetimes from the store count from here, so that a copy can't outlive its entry however late it is made. */
  private readonly began = now();

  constructor(
    private readonly load: Load,
    private readonly labels: StoredLabels,
    private readonly store: Store,
    private readonly rules: StoreRules,
  ) {}

  async fetch(): Promise<unknown> {
    const { load, labels, store } = this;
    const { call, record, purpose } = load;
    const { plan } = call;
    const isAlone = purpose === 'alone';
    if (isInsideOwnEntry(call, record) || (isAlone && !mayReadAlone(call, record))) return load.runBody();
    const asCaller = rememberCaller();
    const visit = store.visit({
      key: labels.entry,
      groups: labels.names,
      // A malformed principal has no identity, and gets here in a transaction.
      personal: call.identity !== undefined || plan.isPersonal,
      identity: plan.options.per === 'everyone' ? '' : (this.load.identity ?? ''),
      serializer: plan.options.serializer,
      warn: this.rules.warn,
    });
    try {
      let found: StoredValue | undefined;
      try {
        if (purpose === 'miss' || isAlone) found = await (this.firstRead = visit.read());
        if (found === undefined || !this.answers(found, visit, asCaller))
          found = isAlone ? undefined : await this.claim(visit);
      } catch (error) {
        found = undefined;
        this.fail(error);
      }
      // Only a value that follows this one has a use for them.
      if (mode.follow) record.follower!.stamp(visit.versions);
      if (found !== undefined) {
        if (isChangedByWrite(call, store, found)) load.whyNotShared ??= 'it read what the write around it evicts';
        else if (passesGuards(found, asCaller)) return this.adopt(found);
        else load.whyNotShared ??= "the stored value's guards gave its caller another verdict";
      }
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

  private fail(error: unknown): void {
    this.hasFailed = true;
    reportStoreFailure(error, this.load.call.plan.name);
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
  private answers(found: StoredValue, visit: EntryVisit, asCaller: AsCaller): boolean {
    const { plan } = this.load.call;
    if (found.freshMs > 0) return true;
    if (!visit.watched || !this.load.mayWrite || !passesGuards(found, asCaller)) return false;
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
    if (record.outdatedAt !== undefined || size > plan.maxSize) return record.follower!.release();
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
    const { load } = this;
    if (load.entry !== undefined && (found.freshMs <= 0 || mode.verify > 0)) {
      void load.ended!.then(() => this.rules.afterStoreHit(load, found));
    }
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
    this.load.readOnce = sharingOf(value, plan.tellOfSpent);
    if (this.hasFailed) return this.keepForOutage(expires);
    if (
      expires === undefined ||
      this.load.readOnce !== undefined ||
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
      get guards() {
        return factsNow().guards;
      },
    };
    try {
      this.isStored = await this.load.run.run(() => visit.save(stored, () => this.load.mayWrite), currentFrame());
      if (!this.isStored && this.load.mayWrite) dropOutdatedCopies(this.load.record, this.store, visit.outdatedSources);
      if (!this.isStored) return;
      this.load.expires = expires;
      this.load.record.follower!.stamp(visit.versions);
    } catch (error) {
      this.load.whyNotKept = 'the serializer or the store failed on it';
      if (error === RULED_OUT) this.load.expires = expires;
      else if ((error as { code?: unknown } | null)?.code === 'NOT_SERIALIZABLE') this.rules.warn(error as Error);
      else this.fail(error);
      if (this.hasFailed) this.keepForOutage(expires);
    }
  }

  /** Has a value that the store couldn't be told of kept in memory alone, if the store allows that for a while. */
  private keepForOutage(expires: number | undefined): void {
    const { load } = this;
    const { record } = load;
    const { outageMs = 0 } = this.store;
    if (expires === undefined) return;
    load.whyNotKept = "the store couldn't be reached";
    // It ends with any such value that it was made from, or the times would add up.
    const end = Math.min(expires, now() + outageMs, (record.mayMissEvictions && record.expires) || Infinity);
    this.isForOutage = outageMs > 0 && end > now();
    load.expires = this.isForOutage ? end : undefined;
    // So nothing that is made from it is kept for longer.
    record.mayMissEvictions ||= this.isForOutage;
  }
}
