import { invalidArgument } from '../../base/errors';
import { rememberCaller } from '../../context/caller';
import { currentFrame, type Frame } from '../../context/frame';
import { sharingOf } from '../../results/read-once';
import { runCallbacks } from '../../runtime/callbacks';
import { now } from '../../runtime/clock';
import { mode } from '../../runtime/mode';
import { report } from '../../runtime/settings';
import type { EntryVisit, Store, StoredValue } from '../../runtime/store';
import { reportStoreFailure } from '../../runtime/stores';
import { runEvictions } from '../../tracking/evicting';
import { copyEviction, storeEviction } from '../../tracking/groups';
import { LoadRecord } from '../../tracking/record';
import type { Eviction } from '../../tracking/scope';
import type { Call } from '../call';
import { Details } from '../entry';
import { askAgain } from '../join';
import { type Fetcher, type Labels, type Load, WHY } from '../load';
import { isRefusal, oldValueCovers } from '../stale/on-error';
import { guardsIn } from './stored-guards';
import { dropOutdatedCopies, factsToStore, followStored, isChangedByWrite } from './stored-sources';

/** An entry's groups, with its key in the store. */
export interface StoredLabels extends Labels {
  readonly entry: string;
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

/** Gets the result of one load: it asks a shared store before it runs the body, and tells the store afterwards. */
export class StoreFetcher implements Fetcher {
  isStored = false;
  isForOutage = false;
  firstRead: Promise<StoredValue | undefined> | undefined = undefined;
  /** True once the store has failed this load. */
  private hasFailed = false;
  /** Lifetimes from the store count from here, so that a copy can't outlive its entry however late it is made. */
  private readonly began = now();
  private readonly asCaller = rememberCaller();

  constructor(
    private readonly load: Load,
    private readonly labels: StoredLabels,
    private readonly store: Store,
    /** Hears of a value from the store that is stale, or may be verified, once it is in the table. */
    private readonly afterStoreHit: (load: Load, found: StoredValue) => void,
  ) {}

  async fetch(): Promise<unknown> {
    const { load, labels } = this;
    const { call, record, purpose } = load;
    const { plan, scope } = call;
    // A transaction or a verification still hits what it hasn't evicted, unless it has asked for a new value.
    const mayRead =
      purpose !== 'alone' || (scope?.isolates && !scope.coversAny(record.follower!.sources) && !call.frame?.refresh);
    if (!mayRead || isInsideOwnEntry(call, record)) return this.runBody(call.frame);
    const visit = this.store.visit({
      key: labels.entry,
      groups: labels.names,
      // A malformed principal has no identity, and gets here in a transaction.
      personal: call.identity !== undefined || plan.isPersonal,
      identity: plan.ignoresCaller ? '' : (load.identity ?? ''),
      serializer: plan.options.serializer,
      warn: plan.tellOnce,
    });
    try {
      let found: StoredValue | undefined;
      try {
        if (purpose === 'miss' || purpose === 'alone') found = await (this.firstRead = visit.read());
        if (found === undefined || !this.answers(found, visit)) found = await this.claim(visit);
      } catch (error) {
        found = undefined;
        this.fail(error);
      }
      // Only a value that follows this one has a use for them.
      if (mode.follow) record.follower!.stamp(visit.versions);
      return found !== undefined && this.adopt(found) ? found.value : await this.loadAndSave(visit);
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
    return storeEviction(this.store, [this.labels.names[0]!], this.load.record.name);
  }

  private fail(error: unknown): void {
    this.hasFailed = true;
    reportStoreFailure(error, this.load.record.name);
  }

  /** Takes the right to load the entry, or gives the value that another process has loaded meanwhile. */
  private async claim(visit: EntryVisit): Promise<StoredValue | undefined> {
    const { purpose, record } = this.load;
    if (purpose === 'alone') return undefined;
    if (purpose !== 'refresh') return visit.claim();
    if (visit.reclaim !== undefined) return void (await visit.reclaim());
    // A store that can't replace a value is left with a gap.
    await runEvictions([this.keyEviction()], `a refresh of ${record.name}`);
    return visit.claim();
  }

  /** True if the guards that a value's load met give the caller the same answers. */
  private passesGuards({ guards }: StoredValue): boolean {
    return guards === undefined || this.asCaller(() => askAgain(guardsIn(guards), false)) === true;
  }

  /** Whether a value answers the call. A stale one that doesn't is still kept if it may cover a failure of the load. */
  private answers(found: StoredValue, visit: EntryVisit): boolean {
    const { call, entry } = this.load;
    const overdue = -found.freshMs;
    if (overdue < 0) return true;
    if (!visit.watched || !this.load.mayWrite || !this.passesGuards(found)) return false;
    if (overdue < call.plan.whileRevalidating) return true;
    if (overdue < call.plan.ifError && !entry!.hasValue && !isChangedByWrite(call, this.store, found))
      this.keepStale(found);
    return false;
  }

  private keepStale(stale: StoredValue): void {
    const { load, labels } = this;
    const { plan, self, args } = load.call;
    const size = plan.sizeOf(stale.value, self, args);
    const record = new LoadRecord(plan, load.record.owner, load.record.began);
    record.label(labels.index, labels.names);
    followStored(record, this.store, stale, plan);
    record.end();
    if (record.outdatedAt !== undefined || size > plan.maxSize) return record.follower!.release();
    load.write(stale.value, this.accept(stale), new Details(stale.value, record, size), true);
    runCallbacks();
  }

  /** Takes on whether a stored value is personal, and gives its expiry by this process's clock. */
  private accept({ personal, freshMs, keptMs }: StoredValue): number {
    const { record, call } = this.load;
    if (personal) record.saw(record.owner);
    return this.began + Math.min(freshMs, keptMs - call.plan.grace);
  }

  /** Makes a stored value the load's result. It gives false if the caller can't have it. */
  private adopt(found: StoredValue): boolean {
    const { load, store } = this;
    const { call, record, entry } = load;
    const isAhead = isChangedByWrite(call, store, found);
    if (isAhead || !this.passesGuards(found)) {
      load.whyNotShared ??= isAhead ? WHY.write : "the stored value's guards gave its caller another verdict";
      return false;
    }
    call.count(found.freshMs > 0 ? 'store' : 'stale');
    followStored(record, store, found, call.plan);
    load.expires = this.accept(found);
    if (entry !== undefined) load.measure(found.value, load.expires);
    if (entry !== undefined && (found.freshMs <= 0 || mode.verify > 0))
      void load.whenEnded!.then(() => this.afterStoreHit(load, found));
    return (this.isStored = true);
  }

  /** Counts the miss and runs the rest of the chain, as the caller of `frame`. */
  private runBody(frame: Frame | undefined): Promise<unknown> {
    const { call, run } = this.load;
    call.count('miss', this.load);
    const result = run.run(() => Promise.resolve(call.plan.next(call.self, call.args, call.hint)), frame);
    run.continuesLater();
    return result;
  }

  private async loadAndSave(visit: EntryVisit): Promise<unknown> {
    const { load, asCaller } = this;
    const { plan, keyStillHolds } = load.call;
    if (!keyStillHolds) load.whyNotShared ??= WHY.arguments;
    try {
      const result = await asCaller(() => this.runBody(currentFrame()));
      if (load.purpose === 'alone') return result;
      await asCaller(() => this.save(result, visit));
      // An answer ends the stale value even if it doesn't take its place, or that would come back from the store.
      if (load.whyNotShared === undefined) await visit.dropStale?.();
      return result;
    } catch (error) {
      if (plan.pause > 0 && oldValueCovers(load, error)) visit.pause?.(plan.pause);
      // Under `strict`, the other processes lose their stale copies too.
      const dropsCopies = mode.strict && load.holdsEntry && load.entry!.hasValue;
      if (isRefusal(error)) await (dropsCopies ? this.keyEviction().run() : visit.dropStale?.());
      throw error;
    }
  }

  private async save(value: unknown, visit: EntryVisit): Promise<void> {
    const { load, store } = this;
    const { record } = load;
    const { plan } = load.call;
    load.measure(value);
    load.decideSharing();
    const { expires } = load;
    if (expires === Infinity) {
      load.expires = undefined;
      return report(invalidArgument(`${plan.name}: a stored value must expire. Give it a finite \`ttl\`.`), plan.name);
    }
    load.readOnce = sharingOf(value, plan.tellOfSpent);
    if (expires === undefined) return;
    if (this.hasFailed) return this.keepForOutage(expires);
    // A value that has to stay out of the store is still kept in this process.
    if (load.readOnce !== undefined || factsToStore(load, store) === undefined || !load.mayWrite) return;
    load.expires = undefined;
    load.whyNotKept = "the store didn't take it";
    try {
      const stored = this.toStore(value, Math.max(0, expires - now()));
      this.isStored = await load.run.run(() => visit.save(stored, () => load.mayWrite), currentFrame());
      if (!this.isStored) return void (load.mayWrite && dropOutdatedCopies(record, store, visit.outdatedSources));
      load.expires = expires;
      record.follower!.stamp(visit.versions);
    } catch (error) {
      load.whyNotKept = 'the serializer or the store failed on it';
      if (error === RULED_OUT) load.expires = expires;
      else if ((error as { code?: unknown } | null)?.code === 'NOT_SERIALIZABLE') plan.tellOnce(error as Error);
      else this.fail(error);
      if (this.hasFailed) this.keepForOutage(expires);
    }
  }

  /** Making a value's text runs its getters, and what they use counts. So the facts about it are found only when asked for. */
  private toStore(value: unknown, freshMs: number): StoredValue {
    let known: ReturnType<typeof factsToStore>;
    const facts = (): NonNullable<typeof known> => {
      if ((known ??= factsToStore(this.load, this.store)) === undefined) throw RULED_OUT;
      return known;
    };
    return {
      value,
      freshMs,
      keptMs: freshMs + this.load.call.plan.grace,
      get personal() {
        return facts().personal;
      },
      get sources() {
        return facts().sources;
      },
      get guards() {
        return facts().guards;
      },
    };
  }

  /** Has a value that the store couldn't be told of kept in memory alone, if the store allows that for a while. */
  private keepForOutage(expires: number): void {
    const { load } = this;
    const { record } = load;
    const { outageMs = 0 } = this.store;
    load.whyNotKept = "the store couldn't be reached";
    // It ends with any such value that it was made from, or the times would add up.
    const end = Math.min(expires, now() + outageMs, (record.mayMissEvictions && record.expires) || Infinity);
    this.isForOutage = outageMs > 0 && end > now();
    load.expires = this.isForOutage ? end : undefined;
    // So nothing that is made from it is kept for longer.
    record.mayMissEvictions ||= this.isForOutage;
  }
}
