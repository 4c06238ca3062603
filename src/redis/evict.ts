import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import type { Connection } from './connection';
import type { Budget } from './batch';
import { DELETE, DRAIN, EVICT, type Step } from './scripts';

/** How many of a group's entries are deleted in one round trip. */
const PAGE = 200;

/** The most groups in one step. */
export const MOST_GROUPS = 1000;

/** Groups to evict in one step. */
export interface Targets {
  readonly keys: readonly string[];
  /** If given, the one group is evicted only while it has this version, or with `'any'`, while it exists. */
  readonly version?: string | undefined;
  /** The start of the message that announces them, and the channels. */
  readonly announcement: readonly string[];
}

/** How an eviction went. */
export interface Evicted {
  /** The version that each group had, or "?". */
  readonly versions: readonly string[];
  /** Resolves when the first page of the entries has been deleted, and with it their leases. It never rejects. */
  readonly deleted: Promise<unknown>;
  /** The same for all of them. What can't be deleted can't be read either, and expires. */
  readonly emptied: Promise<unknown>;
}

/** Cuts a list of groups into steps. Where slots matter a step has one key, which even a slot that is being moved allows. */
export function inSteps<T>({ isSharded }: Connection, groups: readonly T[]): T[][] {
  const size = isSharded ? 1 : MOST_GROUPS;
  return Array.from({ length: Math.ceil(groups.length / size) }, (_, at) => groups.slice(at * size, (at + 1) * size));
}

/** Outdates groups and announces that, in one step. */
export async function evictGroups(
  connection: Connection,
  { keys, version, announcement }: Targets,
  budget: Budget = connection.budget(),
): Promise<Evicted> {
  const args = [String(PAGE), version ?? '', ...(announcement.length > 0 ? announcement : [''])];
  let isLate = false;
  // Only this reply lists the entries: a second try would find the groups gone, and leave them to expire.
  const deleteLate = ([reply]: unknown[] = []): void => {
    if (isLate && Array.isArray(reply)) connection.post(deletionsOf(connection, reply[1] as string[])).catch(ignore);
  };
  const asked = connection.insist<[string[], string[], number[]]>({ script: EVICT, keys, args }, budget, {
    onEnd: deleteLate,
  });
  asked.catch(() => (isLate = true));
  const [versions, members, unfinished] = (await asked)[0]!;
  const deleted = deleteEntries(connection, members, budget).catch(ignore);
  const rest = unfinished.map((at) => drain(connection, keys[at]!).catch(ignore));
  return { versions, deleted, emptied: rest.length === 0 ? deleted : Promise.all([deleted, ...rest]) };
}

async function drain(connection: Connection, group: string): Promise<void> {
  const step = { script: DRAIN, keys: [group, `${group}:${randomUUID()}`], args: [String(PAGE)] };
  for (let isFull = true; isFull;) {
    const [members] = await connection.ask<string[]>([step]);
    isFull = members!.length === PAGE;
    await deleteEntries(connection, members!);
  }
}

/** The steps that delete entries with their leases, so that nobody waits for a load that can store nothing. */
function deletionsOf({ names }: Connection, members: readonly string[]): Step[] {
  return members
    .filter((entry) => names.isEntry(entry))
    .map((entry) => ({ script: DELETE, keys: [entry, names.lease(entry)], args: [] }));
}

async function deleteEntries(connection: Connection, members: readonly string[], budget?: Budget): Promise<void> {
  const steps = deletionsOf(connection, members);
  if (steps.length === 0) return;
  if (connection.isDown) connection.post(steps).catch(ignore);
  else await connection.ask(steps, budget);
}

/** Evicts every group of the store, and announces none. */
export async function evictEveryGroup(connection: Connection): Promise<void> {
  const { client, names } = connection;
  const pattern = names.everyGroup(client.keyPrefix);
  // While a Cluster's client connects, it takes the nodes that it started from for all the masters.
  const masters = client.state === 'ready' ? client.masters() : [];
  if (masters.length === 0) throw connection.failures.unreachable('the client knows of no master');
  for (const master of masters) {
    let cursor = '0';
    do {
      const scan = (): Promise<[string, string[]]> =>
        client.scan(master, cursor, pattern, PAGE).catch((cause: unknown) => Promise.reject(connection.failure(cause)));
      let keys: string[];
      [cursor, keys] = await connection.wait(connection.budget(), scan);
      const steps = inSteps(
        connection,
        keys.map((key) => key.slice(client.keyPrefix.length)),
      );
      await Promise.all(steps.map((each) => evictGroups(connection, { keys: each, announcement: [] })));
    } while (cursor !== '0');
  }
  if (client.masters().some((master) => !masters.includes(master))) await evictEveryGroup(connection);
}
