import { ensure } from '../../base/values';
import { allListings, type Listing } from '../../registry/directory';
import { type Stats, statsOfAll } from '../../registry/stats';
import { aspectsOf } from '../../weaver/explain';
import { type Cache, cachesIn } from '../caches';
import { labelled, REASONS } from '../history/counts';
import type { MemberHistory } from '../history/member';
import type { Inspection, MissReason } from '../inspection';
import { countsOf, membersOf, splitsOf, tablesOf } from '../report';
import type { View } from '../start';

/** What the page knows of the caches of one name, without listing their entries. */
export interface CacheSummary extends Pick<Inspection, 'hits' | 'misses'> {
  readonly caches: readonly Cache[];
  readonly histories: readonly MemberHistory[];
  /** Since the history began. */
  readonly hitCount: number;
  readonly missCount: number;
  /** The reasons that it has had, commonest first. */
  readonly reasons: readonly MissReason[];
  readonly splits: readonly [path: string, misses: number][];
  /** The values in its tables, and the most that those tables could hold. */
  readonly held: number;
  readonly room: number;
}

/** The members that have one name in the registry. */
export interface Member {
  readonly name: string;
  readonly aspects: readonly string[];
  readonly stats: Stats;
  readonly cache: CacheSummary | undefined;
}

/** One of those that has a cache. */
export type CachedMember = Member & { readonly cache: CacheSummary };

export const isCached = (member: Member): member is CachedMember => member.cache !== undefined;

/** The sum of some numbers. */
export const sum = (numbers: readonly number[]): number => numbers.reduce((total, number) => total + number, 0);

function summaryOf(view: View, caches: readonly Cache[]): CacheSummary {
  const { hits, misses } = labelled(countsOf(view, caches));
  const histories = membersOf(view, caches);
  const tables = caches.flatMap((cache) => tablesOf(view, cache).map(({ held }) => ({ held, max: cache.plan.max })));
  return {
    caches,
    histories,
    hits,
    misses,
    hitCount: sum(Object.values(hits)),
    missCount: sum(Object.values(misses)),
    reasons: REASONS.filter((reason) => misses[reason] > 0).sort((a, b) => misses[b] - misses[a]),
    splits: splitsOf(histories),
    held: sum(tables.map(({ held }) => held)),
    room: sum(tables.map(({ max }) => max)),
  };
}

/** Every decorated member of the process. */
export function allMembers(view: View): Member[] {
  const byName = new Map<string, Listing[]>();
  for (const listing of allListings()) ensure(byName, listing.name, () => []).push(listing);
  return [...byName].map(([name, listings]) => {
    const stats = statsOfAll(listings);
    const caches = cachesIn(listings.map((listing) => ({ listing })));
    const aspects = [...new Set(listings.flatMap(aspectsOf).map(({ aspect }) => aspect))];
    return { name, aspects, stats, cache: caches.length === 0 ? undefined : summaryOf(view, caches) };
  });
}
