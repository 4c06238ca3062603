// A queue is a ring of entries that is known by its oldest, so it takes no memory of its own.
import type { Resident } from './resident';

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
