import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import type { Check } from './checks';
import { currentFrame, enterFrame, type Frame, framesCrossAwaits } from './frame';
import { LoadRecord } from './record';
import type { SourceIndex } from './sources';

/**
 * Stands for every async load that no frame follows: in a browser, or begun before the program first needed frames.
 * Each of them must assume that whatever is used meanwhile was used by itself.
 */
class BlindLoads extends LoadRecord {
  readonly records = new Set<LoadRecord>();
  /** What all the records have seen, if it is known, so that a run of equal looks costs nothing. */
  private seenByAll: string | undefined = undefined;

  constructor() {
    super('', undefined, true, false);
  }

  add(record: LoadRecord): void {
    this.records.add(record);
    this.seenByAll = undefined;
  }

  override saw(identity: string | undefined): void {
    if (identity === undefined || identity !== this.seenByAll) this.records.forEach((record) => record.saw(identity));
    this.seenByAll = identity;
  }

  override asked(check: Check): void {
    this.records.forEach((record) => record.asked(check));
  }

  override dependOn(index: SourceIndex, name: unknown, version?: string): void {
    this.records.forEach((record) => record.read(index, name, version));
  }

  override tag(tags: readonly string[]): boolean {
    return [...this.records].filter((record) => !('callers' in record) && record.tag(tags)).length > 0;
  }

  override endsBy(expires: number | undefined): void {
    this.records.forEach((record) => record.endsBy(expires));
  }

  override takeSources(inner: LoadRecord): void {
    this.records.forEach((record) => record.takeSources(inner));
  }

  override ownEviction(): void {}

  override standsFor(): Iterable<LoadRecord> {
    return [...this.records].filter((record) => record.follows);
  }
}

/** Which loads are running, where frames don't say. */
export const recording = /* @__PURE__ */ shared('recording', () => ({
  /** Set by the first use of anything that needs frames. Until then, loads don't turn `AsyncLocalStorage` on. */
  needsFrames: false,
  /** True while code runs whose work can't reach a result. */
  muted: false,
  /** The frameless load that is on the stack. */
  onStack: undefined as LoadRecord | undefined,
  blind: new BlindLoads(),
}));

/** The record of the load that the running code is part of, if there is one. */
export function recordIn(frame: Frame | undefined): LoadRecord | undefined {
  if (recording.muted) return undefined;
  if (frame?.record !== undefined) return frame.record.isOpen ? frame.record : undefined;
  return recording.onStack ?? (recording.blind.records.size > 0 ? recording.blind : undefined);
}

/** The same, unless the code runs as a principal that the load chose, and so shows nothing of the load's caller. */
export function callersRecordIn(frame: Frame | undefined): LoadRecord | undefined {
  return frame !== undefined && frame.asOther ? undefined : recordIn(frame);
}

/** True if a load that starts now is followed by a frame. */
export function loadsAreFramed(frame: Frame | undefined): boolean {
  return (
    frame !== undefined || recording.needsFrames || mode.follow || mode.verify > 0 || settings.principal !== undefined
  );
}

/** What a load's frame has from its caller's. A load that others may share can't use the caller's abort signal. */
export type Inheritance = 'everything' | 'no signal' | 'principal only';

/** Runs a load's own code, so that what it uses goes into its record. */
export function runRecorded<T>(record: LoadRecord, frame: Frame | undefined, has: Inheritance, body: () => T): T {
  const { muted, onStack } = recording;
  recording.muted = false;
  try {
    if (!loadsAreFramed(frame)) {
      recording.onStack = record;
      return body();
    }
    const isDetached = has === 'principal only';
    return enterFrame(
      {
        pinned: frame?.pinned ?? false,
        principal: frame?.principal,
        record,
        asOther: false,
        scope: isDetached ? undefined : frame?.scope,
        verifying: frame?.verifying ?? false,
        refresh: undefined,
        signal: has === 'everything' ? frame?.signal : undefined,
        locks: isDetached ? undefined : frame?.locks,
      },
      body,
    );
  } finally {
    recording.muted = muted;
    recording.onStack = onStack;
  }
}

/** True if a load that starts now can be followed past an await. */
export function loadsAreSighted(frame: Frame | undefined): boolean {
  return framesCrossAwaits && loadsAreFramed(frame);
}

/** Runs code whose work can't reach a result, such as a logger. A load that it starts still keeps its own record. */
export function unrecorded<T>(body: () => T): T {
  const { muted } = recording;
  recording.muted = true;
  try {
    return body();
  } finally {
    recording.muted = muted;
  }
}

/** The record of the load that the running code is part of, if there is one. */
export function currentRecord(): LoadRecord | undefined {
  return recordIn(currentFrame());
}
