import { shared } from './copies';

/** What a member's cache did for one call. The aspect that opens the note reads it when the call has settled. */
export interface CacheNote {
  readonly member: string;
  cache?: 'hit' | 'miss' | undefined;
}

interface Notes {
  /** The innermost note whose call is on the stack, and that call's arguments. */
  running: CacheNote | undefined;
  runningArgs: unknown[] | undefined;
  readonly byArguments: WeakMap<unknown[], CacheNote>;
}

// An aspect between the reader and the cache may wait, or swap the arguments. One way of finding the note survives each.
const notes = /* @__PURE__ */ shared('cache notes', (): Notes => ({
  running: undefined,
  runningArgs: undefined,
  byArguments: new WeakMap(),
}));

/** The note for a call: that of an aspect further out which watches the same call, or else a new one. */
export function cacheNoteFor(member: string, args: unknown[]): CacheNote {
  const open = notes.runningArgs === args ? notes.running : notes.byArguments.get(args);
  return open ?? { member, cache: undefined };
}

// Writing to the WeakMap costs more than a whole hit, so it is left until a note stops running without an answer.
function putAside(note: CacheNote | undefined, args: unknown[] | undefined): void {
  if (note !== undefined && note.cache === undefined) notes.byArguments.set(args!, note);
}

/** Calls `next` with `note` open for the member's cache. Once filled in, the note can no longer be looked up. */
export function callWithCacheNote<Self, Hint, Result>(
  note: CacheNote,
  next: (self: Self, args: unknown[], hint: Hint) => Result,
  self: Self,
  args: unknown[],
  hint: Hint,
): Result {
  const { running, runningArgs } = notes;
  putAside(running, runningArgs);
  notes.running = note;
  notes.runningArgs = args;
  try {
    return next(self, args, hint);
  } finally {
    notes.running = running;
    notes.runningArgs = runningArgs;
    putAside(note, args);
  }
}

/** Runs a call with `note` open for the member's cache to fill in. It can be looked up for as long as `args` lives. */
export function withCacheNote<T>(note: CacheNote, args: unknown[], call: () => T): T {
  notes.byArguments.set(args, note);
  return callWithCacheNote(note, call, undefined, args, undefined);
}

/** The note that is open for this call of `member`, if there is one. */
export function findCacheNote(member: string, args: unknown[]): CacheNote | undefined {
  const { running } = notes;
  if (notes.runningArgs === args) return running;
  return notes.byArguments.get(args) ?? (running?.member === member ? running : undefined);
}
