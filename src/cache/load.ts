import { isThenable } from '../base/promises';
import { identityIn } from '../context/caller';
import { outsideAnyRequest } from '../context/frame';
import { type Sharing, sharingOf } from '../results/read-once';
import { holdingCallbacks, runCallbacks } from '../runtime/callbacks';
import { now } from '../runtime/clock';
import { report } from '../runtime/settings';
import { canAsk } from '../tracking/checks';
import { runEvictions } from '../tracking/evicting';
import { listenToStores } from '../tracking/groups';
import { comingGuardsOf, LateWait, userIn } from '../tracking/late/wait';
import type { LoadRecord, SharedWith } from '../tracking/record';
import type { Eviction } from '../tracking/scope';
import { evictionClock, type SourceIndex } from '../tracking/sources';
import { type Inherited, type Run, track } from '../tracking/track';
import type { Invoke } from '../weaver/aspect';
import type { Ending } from '../weaver/execution';
import type { Call } from './call';
import { Details, type Entry } from './entry';
import { isRefusal, oldValueCovers } from './stale/on-error';

/** The tags of an entry in memory, or its groups in a store. */
export interface Labels {
  readonly index: SourceIndex;
  readonly names: readonly string[];
}

/**
 * Why a load runs: for a `miss`; to `revalidate` a stale value, with nobody waiting; to `refresh` a value on request;
 * or `alone`, for one caller, to be neither stored nor shared.
 */
export type Purpose = 'miss' | 'revalidate' | 'refresh' | 'alone';

/** Gets a load's result in place of a plain run of the body. A cache with a store hands one in. */
export interface Fetcher {
  /** Gives the result. If that is to be kept, it has set the load's `expires` and `size`. */
  fetch(): Promise<unknown>;
  /** Resolves when a stale value from elsewhere, if there is one, is in the table. */
  readonly firstRead: Promise<unknown> | undefined;
  /** True once the store holds the result. */
  readonly isStored: boolean;
  /** True if the store is down, and lets the result be kept briefly although no eviction is heard. */
  readonly isForOutage: boolean;
}

/** The reasons for not sharing a result that are found in more than one place. */
export const WHY = {
  arguments: 'its arguments were changed while it ran',
  write: 'it read what the write around it evicts',
} as const;

const inheritedFor = (purpose: Purpose): Inherited =>
  purpose === 'alone' ? 'everything' : purpose === 'revalidate' ? 'principal only' : 'no signal';

/**
 * One attempt to fill an entry. In order: `begin`, `enter`, the body and `leave`; once the result has settled, `succeed`
 * and `keep`, or else `threw`; then `deliver`, for each caller. It stores its result only if `entry.load` is still this
 * load, and none of its sources has been evicted.
 */
export class Load {
  readonly run: Run;
  readonly record: LoadRecord;
  /** Whose entry it fills, if its result is personal. That is its caller, `record.owner`, or under `per: 'tenant'` their tenant. */
  readonly identity: string | undefined;
  state: 'running' | 'returned' | 'threw' = 'running';
  /** The result, or the error. */
  outcome: unknown = undefined;
  /** Set once the body has returned a promise. It resolves when the load has ended, however it did. */
  whenEnded: Promise<void> | undefined = undefined;
  /** The entry that it is to fill; `undefined` if it runs for its caller alone. */
  entry: Entry | undefined = undefined;
  /** The value that its entry had when it began. */
  oldValue: unknown = undefined;
  /** Until when the result is fresh; `undefined` if it isn't to be kept. */
  expires: number | undefined = undefined;
  size = 0;
  /** Set for a result that can be read only once, such as a stream. */
  readOnce: Sharing | undefined = undefined;
  lateWait: LateWait | undefined = undefined;
  /** If the outcome is for the first call alone, so that joiners must load for themselves: why. */
  whyNotShared: string | undefined = undefined;
  /** If its outcome isn't kept: why, as the end of a sentence. */
  whyNotKept: string | undefined = undefined;
  fetcher: Fetcher | undefined = undefined;
  /** For a refresh: gives what evicts all that was made from the old value. */
  replacement: (() => Eviction | undefined) | undefined = undefined;
  /** The very user who started it. This differs from `record.owner` only where `principalKey` gives several users one identity. */
  private readonly user: string | undefined;

  constructor(
    readonly call: Call,
    labels: Labels | undefined,
    readonly purpose: Purpose,
    /** The run, if the body has begun already. */
    run?: Run,
  ) {
    const { plan, frame } = call;
    const isForTenant = plan.per === 'tenant';
    const owner = (isForTenant ? undefined : call.identity) ?? identityIn(frame);
    this.identity = isForTenant ? plan.identityIn(frame) : owner;
    this.user = userIn(frame, owner);
    this.run = run ?? track(plan, frame, inheritedFor(purpose), owner);
    this.record = this.run.record;
    if (labels !== undefined) this.record.label(labels.index, labels.names);
  }

  /** Who may share the outcome, by what the load has done so far. */
  get sharedWith(): SharedWith {
    if (this.whyNotShared !== undefined) return 'nobody';
    const { sharedWith } = this.record;
    return sharedWith === 'everyone' && this.call.plan.isPersonal ? 'owner' : sharedWith;
  }

  /** True until an eviction takes the entry away, or another load takes it over. */
  get holdsEntry(): boolean {
    this.call.table.catchUp();
    return this.entry?.load === this;
  }

  /** True until its key, or anything that it read, is evicted. */
  get mayWrite(): boolean {
    return this.holdsEntry && this.record.outdatedAt === undefined;
  }

  /** Takes the right to fill an entry, if it is given one, and has the load around the call wait for it. */
  begin(entry: Entry | undefined): this {
    const { outer } = this.call;
    this.entry = entry;
    this.oldValue = entry?.value;
    if (entry !== undefined) entry.load = this;
    if (outer === undefined || this.purpose === 'revalidate') return this;
    this.record.parent = outer;
    this.record.addWaiter(outer);
    return this;
  }

  /** Runs the body, or has the fetcher get the result. It never throws. */
  start(): void {
    if (this.fetcher !== undefined) return this.returned(this.fetcher.fetch());
    const { plan, self, args, hint } = this.call;
    let result: unknown;
    try {
      result = this.enter()(self, args, hint);
    } catch (error) {
      return this.leave(plan.steps.threw, error);
    }
    this.leave(plan.steps.returned, result);
  }

  /** Counts the miss and starts to record. Call the function that it gives, which runs the body, and then `leave`. */
  enter(): Invoke {
    const { call } = this;
    const { steps } = call.plan;
    call.count('miss', this);
    steps.begin(call.self, call.hint);
    return this.run.enter(steps.run, call.frame);
  }

  /** Takes what the body returned or threw, once it has left the stack. It never throws. */
  leave(ending: Ending, outcome: unknown): void {
    this.run.leave();
    try {
      this.returned(ending(this.call.self, this.call.args, outcome));
    } catch (error) {
      this.threw(error);
    }
  }

  /** Takes the result. The load ends now, or for a promise, when that settles. */
  returned(result: unknown): void {
    if (!isThenable(result)) return this.succeed(result, false);
    // A query builder does its work in `then`, which must be recorded as the body is.
    const promise =
      result.constructor === Promise ? (result as Promise<unknown>) : this.run.run(() => Promise.resolve(result));
    // A fetcher says so itself, if it comes to run the body.
    if (this.fetcher === undefined) this.run.continuesLater();
    this.whenEnded = promise.then(
      (value) => this.succeed(value, true),
      (error) => this.threw(error),
    );
  }

  /** Ends the load with an error. Under `staleIfError`, the entry's old value becomes the outcome instead. */
  threw(error: unknown): void {
    const { entry, record } = this;
    const { plan, table } = this.call;
    const isCovered = oldValueCovers(this, error);
    const givesOld = isCovered && entry!.overdue < plan.ifError && entry!.details?.readOnce === undefined;
    const old = entry?.details?.record;
    if (givesOld && old !== undefined) {
      record.takeSources(old);
      record.takeChecks(old);
      record.takeLimits(old, undefined);
    }
    this.decideSharing();
    this.run.end();
    this.state = givesOld ? 'returned' : 'threw';
    this.outcome = givesOld ? entry!.value : error;
    if (givesOld) this.expires = entry!.expires;
    if (isCovered && plan.pause > 0) table.pause(entry!, plan.pause);
    if (this.holdsEntry && (isRefusal(error) || plan.isDead(entry!))) table.dropValue(entry!, 'unusable');
    this.finish('it failed');
    if (givesOld) report(error, plan.name);
  }

  /** What one caller gets, once the load has ended. The load around the call learns what that depends on. */
  deliver(call: Call): unknown {
    const { record, outcome, readOnce } = this;
    if (call.outer !== undefined) {
      if (record.sharedWith === 'owner') call.tellPersonal();
      else if (record.sharedWith === 'nobody') call.outerUnlessRunAs?.saw(undefined);
      // A result that isn't kept counts as expiring now, or under `ttl: 'inherit'` when the entries that it read did.
      const inherited = call.plan.inherits ? record.expires : undefined;
      call.tellOuter(record, this.expires ?? Math.min(now(), inherited ?? Infinity));
    }
    if (this.state === 'threw') throw outcome;
    return readOnce === undefined ? call.plan.copyOf(outcome) : readOnce.take();
  }

  /** The same: at once, or as a promise if the load is async. */
  answer(call: Call): unknown {
    return this.whenEnded === undefined ? this.deliver(call) : this.whenEnded.then(() => this.deliver(call));
  }

  /** Works out how long the result is kept, and what room it takes. */
  measure(result: unknown, expires?: number): void {
    const { plan, self, args } = this.call;
    try {
      this.expires = expires ?? plan.expiryOf(result, self, args, this.record);
      if (this.expires !== undefined) this.size = plan.sizeOf(result, self, args);
    } catch (error) {
      this.expires = undefined;
      this.whyNotKept = "an option's function failed";
      report(error, plan.name);
    }
  }

  /** Forbids sharing the outcome if the arguments have changed, if the write around it will evict what it read, or if `dontKeep` says so. */
  decideSharing(): void {
    const { call, record, purpose } = this;
    // A caller who has had an answer is free to reuse the arguments that the body still reads.
    const isAnswered = purpose === 'revalidate' || call.patience?.isAnswered;
    if (isAnswered && !call.keyStillHolds) this.whyNotShared ??= WHY.arguments;
    if (purpose !== 'revalidate' && call.scope?.coversAny(record.follower?.sources)) this.whyNotShared ??= WHY.write;
    if (record.dontKeep !== undefined) this.whyNotShared ??= call.plan.reasonNotToKeep(record);
  }

  /** Puts a value where those who may share it will find it. */
  write(result: unknown, expires: number, details: Details | undefined, isAsync: boolean): void {
    const { table, path, self } = this.call;
    const entry = this.entry!;
    const wanted = this.sharedWith === 'everyone' ? undefined : this.identity;
    // An entry moves while its load runs only if that turns out to be personal.
    if (wanted !== undefined || this.call.identity !== undefined) table.move(entry, path, wanted);
    const value = isAsync ? outsideAnyRequest(() => Promise.resolve(result)) : result;
    table.fill(entry, value, expires, details, self);
  }

  private succeed(result: unknown, isAsync: boolean): void {
    const { record, run } = this;
    const { plan } = this.call;
    const readOnce = (this.readOnce ??= sharingOf(result, plan.tellOfSpent));
    try {
      // The body may hold on to what it returned, and change it later. Copying runs getters, whose work counts too.
      this.outcome = plan.copy === undefined || readOnce !== undefined ? result : run.run(() => plan.copy!(result));
    } catch (error) {
      return this.threw(error);
    }
    if (this.entry !== undefined && this.fetcher === undefined) this.measure(result);
    this.decideSharing();
    run.end(this.outcome);
    this.state = 'returned';
    if ((run.lateWork ?? record.searchRest) !== undefined && !plan.ignoresCaller) this.guardLateWork(isAsync);
    if (this.replacement === undefined) this.keep(isAsync);
    else holdingCallbacks(() => this.replace(isAsync));
  }

  /** Keeps other users from a result whose pending promises may yet ask who is calling, or meet a guard. */
  private guardLateWork(isAsync: boolean): void {
    const { record, user } = this;
    const { lateWork } = this.run;
    const { plan } = this.call;
    // The users of one tenant, or of one `principalKey`, share an entry whatever it asks. Only guards keep them apart.
    const isForSeveral = plan.per === 'tenant' || user !== record.owner;
    if (lateWork !== undefined && plan.isPersonalLate && this.sharedWith === 'everyone') record.saw(record.owner);
    if (lateWork !== undefined && isForSeveral) record.asked(comingGuardsOf(record, user));
    if ((isAsync || lateWork === undefined) && (isForSeveral || this.sharedWith === 'everyone'))
      this.lateWait = new LateWait(record, lateWork, user);
  }

  private replace(isAsync: boolean): void {
    const eviction = this.whyNotShared === undefined ? this.replacement!() : undefined;
    this.keep(isAsync);
    if (eviction === undefined) return;
    const run = (): Promise<void> | undefined => {
      this.record.ownEvictionAt = evictionClock.now;
      return eviction.run();
    };
    void runEvictions([{ targets: eviction.targets, run }], `a refresh of ${this.record.name}`);
  }

  /** Stores the result, if nothing stands against that. */
  private keep(isAsync: boolean): void {
    const { record, size, readOnce, outcome } = this;
    const { plan, table } = this.call;
    if (this.whyNotShared !== undefined) return this.finish(this.whyNotShared);
    if (!this.mayWrite) return this.finish('it was evicted while it ran');
    const objection = this.objectionToKeeping(isAsync);
    if (objection !== undefined) {
      table.dropValue(this.entry!, 'replaced');
      return this.finish(objection);
    }
    // A value that is only in memory may outlive the versions that its sources had in their store.
    if (record.follower !== undefined && !this.fetcher?.isStored) record.follower.versions = undefined;
    if (record.follower !== undefined) listenToStores();
    const kept = record.isBlank ? undefined : record;
    const isBare = kept === undefined && readOnce === undefined && size === 0 && plan.events.onRemove === undefined;
    const details = isBare ? undefined : new Details(outcome, kept, size, readOnce, this.lateWait);
    this.write(outcome, this.expires!, details, isAsync);
    this.finish(undefined);
  }

  private objectionToKeeping(isAsync: boolean): string | undefined {
    const { record } = this;
    const { plan } = this.call;
    if (this.expires === undefined) return this.whyNotKept ?? '`when` or `ttl` ruled its result out';
    if (this.size > plan.maxSize) return 'its result is larger than `maxSize`';
    if (this.sharedWith === 'nobody') return "it depends on a principal who is malformed, or isn't its caller";
    if (record.mayMissEvictions && !this.fetcher?.isForOutage) return "the store's evictions couldn't be heard";
    if (record.checks && !canAsk(plan.checksOf(record), isAsync)) return "its policies can't all be asked on a hit";
    return undefined;
  }

  private finish(whyNotKept: string | undefined): void {
    const { table, plan } = this.call;
    this.whyNotKept = whyNotKept;
    if (whyNotKept !== undefined) this.record.follower?.release();
    if (this.holdsEntry) table.endLoad(this.entry!);
    plan.events.loaded(this);
    runCallbacks();
  }
}

/** The entry's load, unless something that it read has been evicted. */
export function loadOf(entry: Entry | undefined): Load | undefined {
  const load = entry?.load as Load | undefined;
  return load?.record.outdatedAt === undefined ? load : undefined;
}
