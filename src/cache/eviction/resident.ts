// The entries of a table stand in queues. A queue is a ring that is known by its oldest entry, so it takes no memory of its own.

/** A node of a cache's tree, which knows the last step of its key. */
export interface Keyed {
  readonly parent: Keyed | undefined;
  readonly key: unknown;
}

/** What `Replacement` keeps on an entry. Nothing else reads or writes these fields. */
export abstract class Resident implements Keyed {
  abstract readonly parent: Keyed | undefined;
  abstract readonly key: unknown;
  /** Several things in one small integer, since each field costs every entry 8 bytes. replacement.ts lays them out. */
  standing = 0;
  /** Its neighbours in its queue, if it is in one. */
  older: Resident | undefined = undefined;
  newer: Resident | undefined = undefined;

  /** Notes a hit, in the lowest bit. Every hit runs this, so it moves nothing. */
  touch(): void {
    this.standing |= 1;
  }
}

/** Adds an entry as the newest, and gives the queue's oldest. */
export function enqueue(oldest: Resident | undefined, entry: Resident): Resident {
  if (oldest === undefined) return (entry.older = entry.newer = entry);
  const newest = oldest.older!;
  entry.older = newest;
  entry.newer = oldest;
  newest.newer = oldest.older = entry;
  return oldest;
}

/** Takes any entry out, and gives the queue's oldest. */
export function dequeue(oldest: Resident | undefined, entry: Resident): Resident | undefined {
  const { older, newer } = entry;
  older!.newer = newer;
  newer!.older = older;
  entry.older = entry.newer = undefined;
  if (entry !== oldest) return oldest;
  return newer === entry ? undefined : newer;
}

/** The oldest or the newest entry, if it passes the test. */
export function findEnd<Entry extends Resident>(
  oldest: Entry | undefined,
  test: (end: Entry) => boolean,
): Entry | undefined {
  if (oldest === undefined || test(oldest)) return oldest;
  return oldest.older !== oldest && test(oldest.older as Entry) ? (oldest.older as Entry) : undefined;
}
