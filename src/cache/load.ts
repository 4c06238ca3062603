import { isCallersAbort } from '../runtime/abort';
import { AccessDeniedError } from '../base/errors';
import { isPromise, isThenable } from '../base/promises';
import { identityIn } from '../context/caller-identity';
import { runEvictions } from '../tracking/evicting';
import { outsideAnyRequest } from '../context/frame';
import { type Audience, LoadRecord } from '../tracking/record';
import { RecordedRun } from '../tracking/recorded-run';
import type { Inheritance } from '../tracking/recording';
import type { Eviction } from '../tracking/scope';
import type { SourceIndex } from '../tracking/sources';
import { holdingCallbacks, runCallbacks } from '../runtime/callbacks';
import { mode } from '../runtime/mode';
import { report } from '../runtime/settings';
import type { Call } from './call';
import { Details, type Entry } from './entry';
import { type Sharing, sharingOf } from '../results/read-once';
import { comingGuardsOf, Settling, userIn } from './settling';
import { canAsk } from './table';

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

const INHERITANCE: Record<Purpose, Inheritance> = {
  miss: 'no signal',
  refresh: 'no signal',
  revalidate: 'principal only',
  alone: 'everything',
};

/** True for an error that is an answer, so that an old value must not stand in for it. */
export function isRefusal(error: unknown): boolean {
  if (error instanceof AccessDeniedError) return true;
  if (!mode.strict || typeof error !== 'object' || error === null) return false;
  const { status, statusCode } = error as { status?: unknown; statusCode?: unknown };
  return [status, statusCode].some(
    (code) => typeof code === 'number' && code >= 400 && code < 500 && code !== 408 && code !== 429,
  );
}

/** One attempt to fill an entry. It may write only while the entry still names it, and nothing that it read is evicted. */
export class Load {
  readonly record: LoadRecord;
  /** The identity whose own entry it fills, if its result is personal. */
  readonly identity: string | undefined;
  /** Resolves when an async load has ended, however it did. */
  ended: Promise<void> | undefined = undefined;
  /** The result, or with `failed` the error. */
  outcome: unknown = undefined;
  failed = false;
  hasEnded = false;
  /** Until when the result is fresh; `undefined` if it isn't to be kept. */
  expires: number | undefined = undefined;
  sharing: Sharing | undefined = undefined;
  settling: Settling | undefined = undefined;
  /** True if the outcome is for the first caller alone, whoever they are. */
  isWithheld: boolean;
  /** True once the first caller has had an answer, and is free to reuse the arguments that the body still reads. */
  isUnattended: boolean;
  /** Who started it. */
  private readonly user: string | undefined;
  protected entry: Entry | undefined = undefined;
  protected readonly run: RecordedRun;
  protected size = 0;
  /** The value that its entry had when it began. */
  private oldValue: unknown = undefined;

  constructor(
    readonly call: Call,
    labels: Labels | undefined,
    readonly purpose: Purpose,
    /** The run, if the body has begun already. */
    begun?: RecordedRun,
  ) {
    const { plan, frame } = call;
    const { per } = plan;
    const owner = per === undefined || per === 'principal' ? (call.identity ?? identityIn(frame)) : identityIn(frame);
    this.identity = per === 'tenant' ? plan.identityIn(frame) : owner;
    this.record = begun?.record ?? new LoadRecord(plan.name, owner, plan.follows, per === 'everyone');
    if (labels !== undefined) this.record.label(labels.index, labels.names);
    this.user = userIn(frame, owner);
    this.isWithheld = purpose === 'alone';
    this.isUnattended = purpose === 'revalidate';
    this.run = begun ?? new RecordedRun(this.record, frame, INHERITANCE[purpose], plan.inherits);
  }

  /** Who may share the outcome, by what the load has done so far. */
  get audience(): Audience {
    if (this.isWithheld) return 'nobody';
    const { audience } = this.record;
    return audience === 'everyone' && this.call.plan.isPersonal ? 'owner' : audience;
  }

  /** Resolves when a stale value from elsewhere, if there is one, is in the table. */
  get looked(): Promise<unknown> | undefined {
    return undefined;
  }

  /** Runs the load for an entry, or with none for its caller alone. It never throws. */
  start(entry: Entry | undefined): void {
    const { call, record } = this;
    this.entry = entry;
    this.oldValue = entry?.value;
    if (entry !== undefined) call.table.beginLoad(entry, this);
    if (call.outer !== undefined && this.purpose !== 'revalidate') record.startedBy(call.outer);
    let result: unknown;
    try {
      result = this.fetch();
      if (!isThenable(result)) return this.succeed(result, false);
    } catch (error) {
      return this.fail(error);
    }
    this.run.goesOn();
    this.ended = Promise.resolve(result).then(
      (value) => this.succeed(value, true),
      (error) => this.fail(error),
    );
  }

  /** Runs a load that no caller waits for. */
  startUnattended(entry: Entry): void {
    const { plan, args } = this.call;
    const tell = (): void => {
      if (this.failed && !isCallersAbort(this.outcome, args)) report(this.outcome, plan.name);
    };
    this.start(entry);
    if (this.ended === undefined) tell();
    else void this.ended.then(tell);
  }

  /** Gets the result. */
  protected fetch(): unknown {
    return this.run.run(this.execute);
  }

  /** Runs the rest of the chain. */
  protected readonly execute = (): unknown => {
    const { call } = this;
    call.count('miss');
    const outcome = call.plan.next(call.self, call.args, call.hint);
    // A query builder does its work in `then`, which must be recorded as the body is.
    return isThenable(outcome) ? Promise.resolve(outcome) : outcome;
  };

  /** Works out how long the result is kept, and what room it takes. */
  protected measure(result: unknown): void {
    const { plan, self, args } = this.call;
    try {
      this.expires = plan.expiryOf(result, self, args, this.record);
      if (this.expires !== undefined) this.size = plan.sizeOf(result, self, args);
    } catch (error) {
      this.expires = undefined;
      report(error, plan.name);
    }
  }

  /** Keeps the outcome from others if it may be another key's, or shows what a write has yet to announce. */
  protected withholdIfDue(): void {
    const { call, record } = this;
    if (this.isUnattended && !call.keyStillHolds) this.isWithheld = true;
    if (this.purpose !== 'revalidate' && call.scope?.namesAny(record.reads?.sources)) this.isWithheld = true;
  }

  /** For a refresh: what evicts all that was made from the old value. */
  protected replacement(): Eviction | undefined {
    return undefined;
  }

  /** True until an eviction takes the entry away, or another load takes it over. */
  protected get holdsEntry(): boolean {
    this.call.table.catchUp();
    return this.entry?.load === this;
  }

  /** True until an eviction overtakes the load. */
  protected get mayWrite(): boolean {
    return this.holdsEntry && this.record.outdatedAt === undefined;
  }

  /** True if callers are spared this failure by the entry's old value, now or until a refresh is over. */
  protected isHidden(error: unknown): boolean {
    const { plan, args } = this.call;
    // Another load, such as a refresh, may have taken the entry over and left its value as it was.
    const hasOld = this.holdsEntry || (this.oldValue !== undefined && this.entry!.value === this.oldValue);
    if (this.purpose === 'refresh' || !hasOld || this.entry!.overdue >= plan.grace) return false;
    return !isRefusal(error) && !isCallersAbort(error, args);
  }

  /** Puts a value where the load's audience will find it. */
  protected write(result: unknown, expires: number, details: Details | undefined, isAsync: boolean): void {
    const { table, path, self, identity } = this.call;
    const entry = this.entry!;
    const wanted = this.audience === 'everyone' ? undefined : this.identity;
    // An entry moves while its load runs only if that turns out to be personal.
    if (wanted !== undefined || identity !== undefined) table.move(entry, path, wanted);
    const value = isAsync ? outsideAnyRequest(() => Promise.resolve(result)) : result;
    table.fill(entry, value, expires, details, self, this.hasEnded);
  }

  private succeed(result: unknown, isAsync: boolean): void {
    const { call, record, run } = this;
    const { plan } = call;
    const sharing = (this.sharing ??= sharingOf(result, plan.tellOfSpent));
    try {
      // The body may hold on to what it returned, and change it later. Copying runs getters, which may look too.
      this.outcome = plan.copy === undefined || sharing !== undefined ? result : run.run(() => plan.copy!(result));
    } catch (error) {
      return this.fail(error);
    }
    if (this.entry !== undefined) this.measure(result);
    this.withholdIfDue();
    run.end(this.outcome);
    this.hasEnded = true;
    if (run.lateWork !== undefined && !record.isSealed) {
      if (plan.looksLate && this.audience === 'everyone') record.saw(record.owner);
      // Colleagues share an entry whatever it looks at, and only its guards keep them apart.
      const hasColleagues = plan.per === 'tenant' || this.user !== record.owner;
      if (hasColleagues) record.asked(comingGuardsOf(record, this.user));
      if (isAsync && (hasColleagues || this.audience === 'everyone'))
        this.settling = new Settling(run.lateWork, this.user);
    }
    if (this.purpose === 'refresh') holdingCallbacks(() => this.replace(isAsync));
    else this.keep(isAsync);
  }

  private replace(isAsync: boolean): void {
    const replacement = this.isWithheld ? undefined : this.replacement();
    this.keep(isAsync);
    if (replacement === undefined) return;
    void runEvictions([{ targets: replacement.targets, run: () => (this.record.spare(), replacement.run()) }]);
  }

  private keep(isAsync: boolean): void {
    const { record, expires, size, sharing, settling, outcome, entry } = this;
    const { plan, table } = this.call;
    if (!this.mayWrite || this.isWithheld) return this.giveUp();
    const isKept =
      expires !== undefined &&
      size <= plan.maxSize &&
      this.audience !== 'nobody' &&
      !record.unwatched &&
      canAsk(record.checks && plan.checksOf(record), isAsync);
    if (!isKept) {
      table.dropValue(entry!, 'replaced');
      return this.giveUp();
    }
    const isBare = record.isBlank && !sharing && size === 0 && plan.removed === undefined;
    this.beforeKeeping();
    this.write(
      outcome,
      expires,
      isBare ? undefined : new Details(outcome, record.isBlank ? undefined : record, size, sharing, settling),
      isAsync,
    );
  }

  /** A value in memory may outlive the versions that its sources had in their store. */
  protected beforeKeeping(): void {
    if (this.record.reads !== undefined) this.record.reads.versions = undefined;
  }

  private giveUp(): void {
    this.record.reads?.release();
    if (this.holdsEntry) this.call.table.endLoad(this.entry!);
    runCallbacks();
  }

  private fail(error: unknown): void {
    const { entry, record } = this;
    const { plan, table } = this.call;
    const isHidden = this.isHidden(error);
    const standsIn = isHidden && entry!.overdue < plan.ifError && entry!.details?.sharing === undefined;
    const old = entry?.details?.record;
    if (standsIn && old !== undefined) {
      record.takeSources(old);
      record.takeChecks(old);
    }
    this.withholdIfDue();
    this.run.end();
    this.hasEnded = true;
    this.failed = !standsIn;
    this.outcome = standsIn ? entry!.value : error;
    if (standsIn) this.expires = entry!.expires;
    if (isHidden && plan.pause > 0) table.pause(entry!, Date.now() + plan.pause);
    if (this.holdsEntry && (isRefusal(error) || plan.isDead(entry!))) table.dropValue(entry!, 'evicted');
    this.giveUp();
    if (standsIn) report(error, plan.name);
  }

  /** What one caller gets: at once, or as a promise if the load is async. */
  answer(call: Call): unknown {
    return this.ended === undefined ? this.deliver(call) : this.ended.then(() => this.deliver(call));
  }

  /** What one caller gets, once the load has ended. The load around the call learns what that depends on. */
  deliver(call: Call): unknown {
    const { record, outcome, sharing } = this;
    if (record.audience === 'owner') call.look();
    else if (record.audience === 'nobody') call.listener?.saw(undefined);
    // A result that isn't kept ends now, or has ended with what it inherits from.
    const inherited = call.plan.inherits ? record.expires : undefined;
    if (call.outer !== undefined) call.receive(record, this.expires ?? Math.min(Date.now(), inherited ?? Infinity));
    if (this.failed) throw outcome;
    if (sharing !== undefined) return sharing.take();
    const { copy } = call.plan;
    if (copy === undefined) return outcome;
    return isPromise(outcome) ? outcome.then((result) => copy(result)) : copy(outcome);
  }
}
