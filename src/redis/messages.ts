import { isStringList } from '../base/values';

/*
 * A message is JSON: [sender, groups, outcome]. The first release reads only the first two, and the second no list
 * of versions.
 *
 *   groups   the evicted groups; null for all of them, and [] in a heartbeat
 *   outcome  the version that the one group had, or a list with each group's; false if Redis refused the eviction;
 *            or absent
 */

/** What a message says. */
export interface Message {
  readonly sender: unknown;
  /** `undefined` stands for every group. */
  readonly groups: readonly string[] | undefined;
  readonly outcome: unknown;
}

/** The text of a message. */
export function messageText(sender: string, groups: readonly string[] | undefined, outcome?: string | false): string {
  return JSON.stringify(outcome === undefined ? [sender, groups ?? null] : [sender, groups ?? null, outcome]);
}

/** The text up to the outcome, which a script adds. */
export function messageStart(sender: string, groups: readonly string[] | undefined): string {
  return `${messageText(sender, groups).slice(0, -1)},`;
}

/** Reads a message. One that can't be read may still be an eviction, so it counts as one of everything. */
export function readMessage(text: string): Message {
  try {
    const [sender, groups, outcome] = JSON.parse(text) as unknown[];
    return { sender, groups: isStringList(groups) ? groups : undefined, outcome };
  } catch {
    return { sender: undefined, groups: undefined, outcome: undefined };
  }
}
