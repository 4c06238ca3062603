// Which load the running code is part of. Its frame usually says. But frames slow every promise of the process, so loads
// do without them until the program uses something that needs them, and a browser has none after an await.
import { shared } from '../runtime/copies';
import type { Frame, Recorder } from './frame';

/** Which loads are running, where frames don't say. */
export const recording = /* @__PURE__ */ shared('recording', () => ({
  /** Set by the first use of anything that needs frames. From then on, each load gets one. */
  needsFrames: false,
  /** The load without a frame whose body is on the stack; `null` inside `unrecorded`. */
  onStack: undefined as { readonly record: Recorder } | undefined | null,
  /** While async loads without a frame are waiting: the record that stands for them all. */
  unframed: undefined as Recorder | undefined,
}));

/** The record of the load that the running code is part of, if there is one. */
export function recorderIn(frame: Frame | undefined): Recorder | undefined {
  if (recording.onStack === null) return undefined;
  const record = frame?.record;
  if (record === undefined) return recording.onStack?.record ?? recording.unframed;
  if (record.isOpen) return record;
  // Code that an ended load began is still running, perhaps for a promise in its result.
  record.searchRest?.();
  return undefined;
}

/** Runs code whose work can't reach a result, such as a logger. A load that it starts still keeps its own record. */
export function unrecorded<T, Argument = undefined>(body: (argument: Argument) => T, argument?: Argument): T {
  const { onStack } = recording;
  recording.onStack = null;
  try {
    return body(argument!);
  } finally {
    recording.onStack = onStack;
  }
}
