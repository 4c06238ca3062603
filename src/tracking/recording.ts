import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import { currentFrame, enterFrame, type Frame, framesCrossAwaits } from '../context/frame';
import { muting } from '../context/muting';
import type { LoadRecord } from './record';

/** Which loads are running, where frames don't say. */
export const recording = /* @__PURE__ */ shared('recording', () => ({
  /** Set by the first use of anything that needs frames. Until then, loads don't turn `AsyncLocalStorage` on. */
  needsFrames: false,
  /** How many async bodies are running that began while caching was switched off. */
  bypassing: 0,
  /** The frameless load that is on the stack. */
  onStack: undefined as LoadRecord | undefined,
  /** Counts the times that anything has asked for the record of a frameless load. */
  uses: 0,
  /** While async loads run that no frame follows: the record that stands for them all. */
  blind: undefined as LoadRecord | undefined,
}));

/** The record of the load that the running code is part of, if there is one. */
export function recordIn(frame: Frame | undefined): LoadRecord | undefined {
  if (muting.isOn) return undefined;
  if (frame?.record !== undefined) return frame.record.isOpen ? frame.record : undefined;
  if (recording.onStack === undefined) return recording.blind;
  recording.uses = (recording.uses + 1) & 0x3fffffff;
  return recording.onStack;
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
  const { onStack } = recording;
  const muted = muting.isOn;
  muting.isOn = false;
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
        verifying: frame?.verifying,
        // An override's load comes to its parent's cache, which is to be refreshed too.
        refresh: !isDetached && frame?.refresh?.size ? frame.refresh : undefined,
        signal: has === 'everything' ? frame?.signal : undefined,
        locks: isDetached ? undefined : frame?.locks,
      },
      body,
    );
  } finally {
    muting.isOn = muted;
    recording.onStack = onStack;
  }
}

/** True if a load that starts now can be followed past an await. */
export function loadsAreSighted(frame: Frame | undefined): boolean {
  return framesCrossAwaits && loadsAreFramed(frame);
}

/** The record of the load that the running code is part of, if there is one. */
export function currentRecord(): LoadRecord | undefined {
  return recordIn(currentFrame());
}
