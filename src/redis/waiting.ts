import { pause } from './clock';
import type { Connection } from './connection';
import { HOLDER } from './scripts';

/** The longest pause between two looks at a lease while few calls wait, and the longest of all. */
const USUAL_POLL = 50;
const LONGEST_POLL = 800;

/** The pause grows with the number of waiters, so that together they look at only so many leases a second. */
function nextPoll(poll: number, { waiters, isSharded }: Connection): number {
  if (poll < USUAL_POLL) return Math.min(poll * 2, USUAL_POLL);
  // Where slots matter, each look is a command of its own.
  const looksPerMs = isSharded ? 4 : 40;
  return poll < Math.min(waiters / looksPerMs, LONGEST_POLL) ? poll * 2 : poll;
}

/** Resolves once another process's load of an entry has ended, however it did, or `isOver` says so. */
export async function waitForHolder(
  connection: Connection,
  entry: string,
  holder: string,
  isOver: () => boolean,
): Promise<void> {
  const steps = [{ script: HOLDER, keys: [connection.names.lease(entry)], args: [] }];
  connection.waiters++;
  try {
    for (let poll = 2; !isOver(); poll = nextPoll(poll, connection)) {
      await pause(poll);
      if ((await connection.ask(steps))[0] !== holder) return;
    }
  } finally {
    connection.waiters--;
  }
}
