/** What a member's cache did for one call. The aspect that opens the note reads it when the call has settled. */
export interface CacheNote {
  readonly member: string;
  cache?: 'hit' | 'miss';
}

// An aspect between the reader and the cache may wait, or swap the arguments. One way of finding the note survives each.
const byArguments = new WeakMap<unknown[], CacheNote>();
let running: CacheNote | undefined;

/** Runs a call with `note` open for the member's cache to fill in. */
export function withCacheNote<T>(note: CacheNote, args: unknown[], call: () => T): T {
  const outer = running;
  byArguments.set(args, (running = note));
  try {
    return call();
  } finally {
    running = outer;
  }
}

/** The note that is open for this call of `member`, if there is one. */
export function findCacheNote(member: string, args: unknown[]): CacheNote | undefined {
  return byArguments.get(args) ?? (running?.member === member ? running : undefined);
}
