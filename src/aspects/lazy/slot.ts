import { isPromise, isThenable } from '../../base/promises';
import { identityIn } from '../../context/caller-identity';
import { runEvictions } from '../../tracking/evicting';
import { currentFrame } from '../../context/frame';
import { lendTo } from '../../tracking/lending';
import { PassingRecord } from '../../tracking/passing-record';
import type { LoadRecord } from '../../tracking/record';
import { RecordedRun } from '../../tracking/recorded-run';
import { callersRecordIn, recordIn } from '../../tracking/recording';
import { everything, SourceIndex } from '../../tracking/sources';
import { idOf } from '../../keys/identity';
import { shared } from '../../runtime/copies';
import { mode } from '../../runtime/mode';
import { sourceEviction } from '../../tracking/groups';
import type { Watcher } from '../../runtime/stand-in';

const lazyValues = /* @__PURE__ */ shared('lazy values', () => new SourceIndex(everything));

/** A lazy value's name as a source. It goes by the place, and so outlasts a failure and an unload. */
const sourceName = (declaration: object, owner: object): string => `${idOf(declaration)}.${idOf(owner)}`;

/** Evicts what was made from the value that a declaration has for one object. */
export function evictFollowers(name: string, declaration: object, owner: object): void {
  if (mode.follow) void runEvictions([sourceEviction(lazyValues, sourceName(declaration, owner), name)]);
}

/** One lazy value. It follows nothing, but a load that uses it must learn whether it depends on the caller. */
export class Slot implements Watcher {
  /** While `loading`, it is the promise that callers share. */
  value: unknown = undefined;
  loading = false;
  /** True if the load failed after its caller's `currentSignal()` had aborted. */
  private wasAborted = false;
  /** What its load used, for as long as that can matter. */
  private record: LoadRecord | undefined = undefined;
  /** Its name as a source, once something has been made from it. */
  private source: string | undefined = undefined;

  constructor(
    private readonly name: string,
    private readonly declaration: object,
    private readonly owner: object,
  ) {}

  /** True if no load needs to know of a read. */
  get isNeutral(): boolean {
    return this.record === undefined && mode.alert === 0;
  }

  /** Runs the load. Any thenable but a promise is a value, unless `awaits`: awaiting a query builder would run it. */
  load(body: () => unknown, awaits: boolean): void {
    const frame = currentFrame();
    const outer = recordIn(frame);
    const record = (this.record = new PassingRecord(this.name, identityIn(frame), false, false));
    if (outer !== undefined) record.runFor(outer);
    // The value outlives a run of `verify`, which so must not keep anything from its load.
    const own = frame?.verifying === undefined ? frame : { ...frame, scope: undefined, verifying: undefined };
    const run = new RecordedRun(record, own, 'everything');
    const end = (result?: unknown): void => {
      run.end(result);
      record.reads?.release();
      this.loading = false;
      if (record.audience === 'everyone' && !record.isOpen) this.record = undefined;
    };
    try {
      this.value = run.run(() => {
        const result = body();
        return isPromise(result) || (awaits && isThenable(result)) ? Promise.resolve(result) : result;
      });
    } catch (error) {
      end();
      this.noteRead({ isFirst: true });
      throw error;
    }
    if (!isPromise(this.value)) return end(this.value);
    this.loading = true;
    run.goesOn();
    this.value.then(end, () => {
      this.wasAborted = frame?.signal?.().aborted ?? false;
      end();
    });
  }

  /** Waits for the load that another call has started. If that call's timeout ended it, `again` answers instead. */
  join(again: () => unknown): Promise<unknown> {
    const frame = currentFrame();
    const outer = recordIn(frame);
    const { record } = this;
    if (outer !== undefined) record?.joinedBy(outer);
    const takeBack = record && lendTo(record, frame?.locks);
    return (this.value as Promise<unknown>).finally(takeBack).catch((error: unknown) => {
      if (!this.wasAborted || frame?.signal?.().aborted) throw error;
      return again();
    });
  }

  /** Tells the running load that it has used the value. A look counts for the principal who was looked at. */
  noteRead({ isFirst = false } = {}): void {
    const frame = currentFrame();
    const outer = recordIn(frame);
    if (outer === undefined) return;
    if (outer.follows) outer.read(lazyValues, (this.source ??= sourceName(this.declaration, this.owner)));
    const { record } = this;
    const listener = callersRecordIn(frame);
    if (record === undefined || listener === undefined || (!isFirst && record.owner !== identityIn(frame))) return;
    if (record.audience !== 'everyone') listener.saw(record.audience === 'owner' ? record.owner : undefined);
    listener.takeLateLooks(record);
  }

  used(): void {
    if (!this.isNeutral) this.noteRead();
  }

  unloaded(): void {
    this.value = this.record = undefined;
    evictFollowers(this.name, this.declaration, this.owner);
  }
}
