import type { Entry } from '../cache/entry';
import type { Table } from '../cache/table';
import { pathTo } from '../cache/tree';
import { BY_COUNT } from '../keys/path';
import { now } from '../runtime/clock';
import { isObject } from '../base/values';
import type { Cache } from './caches';
import { keepArguments, showArguments } from './history/arguments';
import { addUp, type Counts, covers, labelled } from './history/counts';
import { describeAim } from './history/evictions';
import { hashOf, numberOf } from './history/hash';
import type { KeptCall, MemberHistory } from './history/member';
import { MOST_SHOWN } from './history/limits';
import { showId } from './history/principals';
import { isNoise, showTag, tagsOf } from './history/tags';
import type { InspectedCall, InspectedEntry, InspectedEviction, Inspection } from './inspection';
import type { View } from './start';

const HITS = {
  memory: 'It was served from memory.',
  store: 'It was served from the store.',
  stale: 'It was given an expired value, as the stale options allow.',
  joined: "It shared another call's load.",
};

/** One call, as a reader may see it. */
export function showCall({ showsText }: View, member: MemberHistory, call: KeptCall): InspectedCall {
  const { outcome, cause } = call;
  return {
    args: showArguments(call.args, member.secretNames, showsText),
    principal: showId(call.principal),
    outcome,
    reason: cause?.reason,
    detail: outcome === 'miss' ? cause!.detail : HITS[outcome],
  };
}

/** The latest calls of the caches, oldest first. */
export function callsOf(view: View, caches: readonly Cache[]): InspectedCall[] {
  return caches
    .flatMap(({ plan, subject }) => {
      const member = view.history.find(plan.events);
      const calls = member?.calls.filter(({ on }) => covers(member.counts, subject, on)) ?? [];
      return calls.map((call) => ({ member: member!, call }));
    })
    .sort((a, b) => a.call.serial - b.call.serial)
    .slice(-MOST_SHOWN)
    .map(({ member, call }) => showCall(view, member, call));
}

/** The tables of a cache, as far as they can be found. Nothing lists a class's instances but the history itself. */
export function tablesOf({ history }: View, { plan, backend, subject }: Cache): Table[] {
  const known = backend.tablesOf(subject ?? { self: undefined, prototype: Object.prototype });
  if (subject?.self !== undefined || plan.options.store !== undefined) return known;
  return [...new Set([...known, ...(history.find(plan.events)?.tablesFor(subject) ?? [])])];
}

/** The arguments that a path was made of, if they are its steps. */
function argumentsIn({ plan }: Cache, path: unknown[]): unknown[] | undefined {
  if (plan.options.key !== undefined || typeof plan.options.name === 'function') return undefined;
  const args = BY_COUNT.includes(path[0] as object) ? path.slice(1) : path;
  return args.some(isObject) ? undefined : args;
}

function showEntry({ history, showsText }: View, cache: Cache, table: Table, entry: Entry): InspectedEntry {
  const { root, path } = pathTo(entry);
  const owner = root === table ? undefined : history.principals.of(path.pop() as string);
  const member = history.find(cache.plan.events);
  const held = member?.notes.find({ key: hashOf(path), table: numberOf(table) }, owner)?.held;
  const steps = argumentsIn(cache, path);
  const args = held?.args ?? (steps && keepArguments(steps, member?.secretNames ?? [], showsText));
  return {
    args: args && showArguments(args, member?.secretNames ?? [], showsText),
    principal: owner && showId(owner.id ?? (owner.isTenant ? undefined : held?.principal)),
    ageMs: held && Math.max(0, Date.now() - held.since),
    freshForMs: entry.expires === Infinity ? undefined : entry.expires - now(),
    tags: tagsOf(entry.details?.record)
      .filter((tag) => !isNoise(tag))
      .map(showTag),
    madeFrom: [...(held?.madeFrom ?? [])],
  };
}

/** The values that can still be served, up to a number. Unlike a table's own `size`, it lets nothing go. */
function entriesOf(view: View, caches: readonly Cache[], most: number): InspectedEntry[] {
  const shown: InspectedEntry[] = [];
  for (const cache of caches) {
    for (const table of tablesOf(view, cache)) {
      for (const entry of table.held === 0 ? [] : table.everyEntry()) {
        if (shown.length >= most) return shown;
        if (entry.hasValue && !cache.plan.isDead(entry)) shown.push(showEntry(view, cache, table, entry));
      }
    }
  }
  return shown;
}

function evictionsOf({ history, showsText }: View, members: readonly MemberHistory[]): InspectedEviction[] {
  return members
    .flatMap((member) => history.evictions.of(member).map((eviction) => ({ member, ...eviction })))
    .sort((a, b) => a.aim.at - b.aim.at)
    .slice(-MOST_SHOWN)
    .map(({ member, aim, reached, through }) => ({
      by: aim.cause,
      of: describeAim(aim, member.name, showsText) ?? through ?? 'its entries',
      reached,
      ageMs: Math.max(0, Date.now() - aim.time),
    }));
}

/** The histories of those caches that have one. */
export function membersOf({ history }: View, caches: readonly Cache[]): MemberHistory[] {
  return caches.flatMap(({ plan }) => history.find(plan.events) ?? []);
}

/** The hits and misses of the caches, added up. */
export function countsOf({ history }: View, caches: readonly Cache[]): Counts {
  return addUp(caches.flatMap(({ plan, subject }) => history.find(plan.events)?.counts.of(subject) ?? []));
}

/** The paths that have made calls differ, each with its number of misses, commonest first. */
export function splitsOf(members: readonly MemberHistory[]): [path: string, misses: number][] {
  const counts = new Map<string, number>();
  for (const { splits } of members) splits.forEach((count, path) => counts.set(path, (counts.get(path) ?? 0) + count));
  return [...counts].sort((a, b) => b[1] - a[1]).slice(0, 5);
}

/** All that the history knows of some caches of one name, as plain data. */
export function inspectionOf(view: View, caches: readonly Cache[], mostEntries = 1000): Inspection {
  const members = membersOf(view, caches);
  return {
    name: caches[0]!.plan.name,
    ...labelled(countsOf(view, caches)),
    splitBy: splitsOf(members).map(([path]) => path),
    entries: entriesOf(view, caches, mostEntries),
    calls: callsOf(view, caches),
    evictions: evictionsOf(view, members),
  };
}
