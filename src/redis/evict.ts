import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import type { Connection } from './connection';
import { DELETE, DRAIN, EVICT, type Step } from './scripts';

/** How many of a group's entries are deleted in one round trip. */
const PAGE = 200;

/** A group to evict. */
export interface Target {
  readonly key: string;
  /** If given, the group is evicted only while it has this version. */
  readonly version?: string;
  /** The start of the message that announces it, and the channels. */
  readonly announcement: readonly string[];
}

/** How an eviction went. */
export interface Evicted {
  /** The version that the group had, or "?". */
  readonly version: string;
  /** Resolves when the first page of its entries has been deleted, and with it their leases. It never rejects. */
  readonly deleted: Promise<unknown>;
  /** The same for all of them. What can't be deleted can't be read either, and expires. */
  readonly emptied: Promise<unknown>;
}

/** Outdates a group and announces that, in one step on one key, which even a slot that is being moved allows. */
export async function evictGroup(connection: Connection, { key, version, announcement }: Target): Promise<Evicted> {
  const args = [String(PAGE), version ?? '', ...(announcement.length > 0 ? announcement : [''])];
  let isLate = false;
  // Only this reply lists the entries: a second try would find the group gone, and leave them to expire.
  const deleteLate = ([reply]: unknown[] = []): void => {
    if (isLate && Array.isArray(reply)) connection.post(deletionsOf(connection, reply[1] as string[])).catch(ignore);
  };
  const asked = connection.insist<[string, string[]]>({ script: EVICT, keys: [key], args }, deleteLate);
  asked.catch(() => (isLate = true));
  const [reply] = await asked;
  const [had, members] = reply!;
  const deleted = deleteEntries(connection, members).catch(ignore);
  const rest = members.length === PAGE && drain(connection, key).catch(ignore);
  return { version: had, deleted, emptied: Promise.all([deleted, rest]) };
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
    .filter((entry) => entry !== '')
    .map((entry) => ({ script: DELETE, keys: [entry, names.lease(entry)], args: [] }));
}

async function deleteEntries(connection: Connection, members: readonly string[]): Promise<void> {
  const steps = deletionsOf(connection, members);
  if (steps.length === 0) return;
  if (connection.isDown) connection.post(steps).catch(ignore);
  else await connection.ask(steps);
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
      const targets = keys.map((key) => ({ key: key.slice(client.keyPrefix.length), announcement: [] }));
      await Promise.all(targets.map((target) => evictGroup(connection, target)));
    } while (cursor !== '0');
  }
  if (client.masters().some((master) => !masters.includes(master))) await evictEveryGroup(connection);
}
