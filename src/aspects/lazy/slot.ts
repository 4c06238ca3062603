import { isPromise, isThenable } from '../../base/promises';
import { identityIn } from '../../context/caller';
import { currentFrame } from '../../context/frame';
import { runEvictions } from '../../tracking/evicting';
import { lendTo } from '../../tracking/lending';
import type { LoadRecord } from '../../tracking/record';
import { callersRecordIn, recordIn, trackInside } from '../../tracking/track';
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
  if (mode.follow)
    void runEvictions([sourceEviction(lazyValues, sourceName(declaration, owner), name)], `the unloading of ${name}`);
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
    return this.record === undefined && !mode.follow;
  }

  /** Runs the load. Any thenable but a promise is a value, unless `awaits`: awaiting a query builder would run it. */
  load(body: () => unknown, awaits: boolean): void {
    const frame = currentFrame();
    // The value outlives a run of `verify`, which so must not keep anything from its load.
    const own = frame?.verifying === undefined ? frame : { ...frame, scope: undefined, verifying: undefined };
    const run = trackInside({ name: this.name, follows: false, searchesAll: true }, own, 'everything');
    const record = (this.record = run.record);
    const end = (result?: unknown): void => {
      run.end(result);
      record.follower?.release();
      this.loading = false;
      if (record.sharedWith === 'everyone' && !record.isOpen) this.record = undefined;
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
    run.continuesLater();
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
    if (outer !== undefined) record?.addWaiter(outer);
    const takeBack = record && lendTo(record, frame?.locks);
    return (this.value as Promise<unknown>).finally(takeBack).catch((error: unknown) => {
      if (!this.wasAborted || frame?.signal?.().aborted) throw error;
      return again();
    });
  }

  /** Tells the running load that it has used the value. If the value depends on who loaded it, that counts for them alone. */
  noteRead({ isFirst = false } = {}): void {
    const frame = currentFrame();
    const outer = recordIn(frame);
    if (outer === undefined) return;
    if (outer.follows) outer.read(lazyValues, (this.source ??= sourceName(this.declaration, this.owner)));
    const { record } = this;
    const listener = callersRecordIn(frame);
    if (record === undefined || listener === undefined || (!isFirst && record.owner !== identityIn(frame))) return;
    if (record.sharedWith !== 'everyone') listener.saw(record.sharedWith === 'owner' ? record.owner : undefined);
    listener.takeLateWork(record);
  }

  used(): void {
    if (!this.isNeutral) this.noteRead();
  }

  unloaded(): void {
    this.value = this.record = undefined;
    evictFollowers(this.name, this.declaration, this.owner);
  }
}
