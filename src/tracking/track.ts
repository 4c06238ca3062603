import { identityIn } from '../context/caller';
import { boundTo, type Frame, framesCrossAwaits } from '../context/frame';
import { recorderIn, recording } from '../context/recording';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import { nesting } from '../runtime/stack';
import { lateWorkIn, quickLateWorkIn } from './late/search';
import { searchedInFull, searchLater } from './late/unsearched';
import { LoadRecord, type RecordRules } from './record';
import { evictionClock } from './sources';
import { unframedLoads } from './unframed';

/** The record of the load that the running code is part of, if there is one. */
export const recordIn = recorderIn as (frame: Frame | undefined) => LoadRecord | undefined;

/** The same, unless the code runs as a principal that the load chose, and so shows nothing of the load's caller. */
export function callersRecordIn(frame: Frame | undefined): LoadRecord | undefined {
  return frame !== undefined && frame.asOther ? undefined : recordIn(frame);
}

/** What a load's frame takes from its caller's. A load that others may share can't use the caller's abort signal. */
export type Inherited = 'everything' | 'no signal' | 'principal only';

/** What to record, and how. */
export interface TrackRules extends RecordRules {
  /** True if it must learn when the entries that it reads expire, even without `follow`. */
  readonly inherits?: boolean;
  /** True if its result is searched for promises in full, however large it is. */
  readonly searchesAll?: boolean;
}

function frameFor(record: LoadRecord, outer: Frame | undefined, takes: Inherited): Frame {
  const kept = takes === 'principal only' ? undefined : outer;
  return {
    pinned: outer?.pinned ?? false,
    principal: outer?.principal,
    record,
    asOther: false,
    scope: kept?.scope,
    verifying: outer?.verifying,
    // An override's load comes to its parent's cache, which is to be refreshed too.
    refresh: kept?.refresh?.size ? kept.refresh : undefined,
    reloading: kept?.reloading,
    signal: takes === 'everything' ? outer?.signal : undefined,
    locks: kept?.locks,
  };
}

/** True if a load that begins now, for the caller of this frame, gets a frame of its own. */
export function needsFrame(outer: Frame | undefined): boolean {
  return (
    outer !== undefined || recording.needsFrames || mode.follow || mode.verify > 0 || settings.principal !== undefined
  );
}

/** One run of a body whose uses are recorded: a cache's load, a lazy or computed value, a batch, or a run of `verify`. */
export class Run {
  /** While promises in the result are pending: resolves when they have settled. */
  lateWork: Promise<unknown> | undefined = undefined;
  private isWaitingUnframed = false;
  /** What `recording.onStack` was before `enter`. */
  private below: typeof recording.onStack = undefined;

  constructor(
    readonly record: LoadRecord,
    private readonly callersFrame: Frame | undefined,
    private readonly takes: Inherited,
    private readonly isFramed = needsFrame(callersFrame),
  ) {}

  /** Starts to record. Call the function that it gives in place of `body`, at once, and then `leave`. */
  enter<Body extends (...args: never[]) => unknown>(body: Body, callersFrame = this.callersFrame): Body {
    const isFramed = this.isFramed || callersFrame !== undefined || recording.needsFrames;
    const entered = isFramed ? boundTo(frameFor(this.record, callersFrame, this.takes), body) : body;
    nesting.depth++;
    this.below = recording.onStack;
    recording.onStack = isFramed ? undefined : this;
    return entered;
  }

  /** Says that the body has left the stack. */
  leave(): void {
    nesting.depth--;
    recording.onStack = this.below;
    this.below = undefined;
  }

  /** Runs a piece of the load's own code, in the given frame of the caller's if that has changed. */
  run<T>(body: () => T, callersFrame?: Frame): T {
    const entered = this.enter(body, callersFrame);
    try {
      return entered();
    } finally {
      this.leave();
    }
  }

  /** Says that the body has returned a promise, and so goes on after an await. */
  continuesLater(): void {
    if (this.isFramed && framesCrossAwaits) return;
    const { record } = this;
    this.isWaitingUnframed = true;
    const needsReads = record.follows || mode.hasTenants || (record.rules as TrackRules).inherits === true;
    unframedLoads.add(record, needsReads && !framesCrossAwaits);
  }

  /** Ends the run, which has given `result`. `depth` is how deep that lies in what a caller gets. */
  end(result?: unknown, depth = 0): void {
    const { record } = this;
    if (this.isWaitingUnframed) unframedLoads.delete(record);
    // With no frame, there is no telling whether an eviction was this load's own.
    if (!this.isFramed || !framesCrossAwaits) record.hasSideEffects ||= evictionClock.now !== record.began;
    else if (typeof result === 'object' && result !== null) this.findLateWork(result, depth);
    record.end(this.lateWork);
  }

  private findLateWork(result: object, depth: number): void {
    const { record } = this;
    const isInFull = (record.rules as TrackRules).searchesAll || searchedInFull.has(record.name);
    const found = isInFull ? lateWorkIn(result, depth) : quickLateWorkIn(result, depth);
    if (found === 'unknown') searchLater(record, result, depth);
    else this.lateWork = found?.then(() => record.close());
  }
}

/** Begins a run for the caller of `frame`. Run the body through it, and then end it. */
export function track(rules: TrackRules, frame: Frame | undefined, takes: Inherited, owner = identityIn(frame)): Run {
  return new Run(new LoadRecord(rules, owner), frame, takes);
}

/** Begins a run that fills no entry of its own, on behalf of the loads that wait for its value. */
export function trackFor(
  callers: Iterable<LoadRecord>,
  rules: TrackRules,
  frame: Frame | undefined,
  takes: Inherited,
): Run {
  const run = track(rules, frame, takes);
  run.record.callers = callers;
  for (const caller of callers) if (caller.isOpen) run.record.addWaiter(caller);
  return run;
}

/** The same for the one load, if any, that the caller of `frame` is part of. */
export function trackInside(rules: TrackRules, frame: Frame | undefined, takes: Inherited): Run {
  const outer = recordIn(frame);
  const run = trackFor(outer === undefined ? [] : [outer], rules, frame, takes);
  run.record.parent = outer;
  return run;
}

/** Tells a load that it has used the outcome of another, as the caller of `frame`, and so how it depends on them. */
export function takeCaller(outer: LoadRecord, inner: LoadRecord, frame: Frame | undefined): void {
  if (inner.sharedWith !== 'everyone') outer.saw(inner.sharedWith === 'owner' ? identityIn(frame) : undefined);
  outer.takeChecks(inner);
}
