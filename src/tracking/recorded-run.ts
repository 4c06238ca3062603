import { mode } from '../runtime/mode';
import { identityIn } from '../context/caller-identity';
import { blindLoads } from './blind-loads';
import type { Frame } from '../context/frame';
import { lateWorkIn } from './late/search';
import type { LoadRecord } from './record';
import { type Inheritance, loadsAreSighted, runRecorded } from './recording';
import { clock } from './sources';

/** The life of one record, from the start of its load to the end of the late work. */
export class RecordedRun {
  /** While promises in the result are pending: resolves when they have settled. */
  lateWork: Promise<unknown> | undefined = undefined;
  private readonly isSighted: boolean;
  private isBlind = false;
  private alerts: boolean;

  constructor(
    readonly record: LoadRecord,
    /** The caller's frame. */
    private readonly frame: Frame | undefined,
    private readonly has: Inheritance,
    /** Whether hits must report to it although it doesn't follow. */
    listens = false,
  ) {
    this.isSighted = loadsAreSighted(frame);
    this.alerts = listens || record.follows;
    if (this.alerts) mode.alert++;
  }

  /** Runs a piece of the load's own code, in the given frame of the caller's if that has changed. */
  run<T>(body: () => T, frame = this.frame): T {
    return runRecorded(this.record, frame, this.has, body);
  }

  /** Notes that the load goes on after an await. */
  goesOn(): void {
    if (this.isSighted || this.isBlind) return;
    this.isBlind = true;
    blindLoads.add(this.record);
  }

  /** Ends the load, which has given `result`. `depth` is how deep that lies in what a caller gets. */
  end(result?: unknown, { depth = 0 } = {}): void {
    const { record } = this;
    if (this.alerts) mode.alert--;
    this.alerts = false;
    if (this.isBlind) blindLoads.delete(record);
    if (!this.isSighted) record.isExempt ||= clock.now !== record.began;
    this.lateWork = this.isSighted ? lateWorkIn(result, depth)?.then(() => record.close()) : undefined;
    record.end(this.lateWork);
  }
}

/** Tells a load that it has used the outcome of another, as the caller of `frame`, and so how it depends on them. */
export function takeCaller(outer: LoadRecord, inner: LoadRecord, frame: Frame | undefined): void {
  if (inner.audience !== 'everyone') outer.saw(inner.audience === 'owner' ? identityIn(frame) : undefined);
  outer.takeChecks(inner);
}
