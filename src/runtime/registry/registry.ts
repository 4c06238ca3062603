import { invalidArgument, ProxyweaveError } from '../../base/errors';
import { show } from '../../base/text';
import { isStringList } from '../../base/values';
import { allListings } from './directory';
import { matchesInSubclasses, requireMatches } from './look-up';
import { evictMatches, evictTags, isEvictable } from './evict';
import { forgetSharedState } from './shared-state';
import { type Stats, statsOf } from './stats';

/** The instances of a class, even one that is abstract or has a private constructor; otherwise `never`. */
export type InstanceOf<Target> = Target extends { prototype: infer Instance } ? Instance : never;

/** The member names of an object; for a class, those of its instances and its static ones. */
export type MemberName<Target> =
  keyof Target | ([InstanceOf<Target>] extends [never] ? never : keyof InstanceOf<Target>);

/** The counters and caches of every woven member. */
export interface Registry {
  /** A snapshot for one instance, or the totals of a class and its subclasses. */
  stats<Target extends object>(target: Target, member: MemberName<Target>): Stats;
  /** The totals of each woven member, fit for `console.table`. */
  all(): ({ name: string } & Stats)[];
  /**
   * Drops the entry for `args`, a member's entries, or all of the target's, for every principal. It takes effect in
   * this process at once; the promise resolves when shared stores have followed.
   */
  evict<Target extends object>(target: Target, member?: MemberName<Target>, args?: readonly unknown[]): Promise<void>;
  /** Drops the entries that have any of the tags, in every cache, with the same timing as `evict`. */
  evictTags(...tags: string[]): Promise<void>;
  /** Zeroes the counters and forgets this process's caches, limiters and breakers. Lazy values and settings stay. */
  reset(): void;
}

/**
 * The one registry of the process.
 *
 * @example
 * ```ts
 * expect(registry.stats(service, 'getUsers').hits).toBe(2);
 * ```
 */
export const registry: Registry = {
  stats(target, member) {
    const [{ listing, subject }] = requireMatches('registry.stats()', target, member ?? String(member));
    return statsOf(listing, subject);
  },

  all: () => allListings().map((listing) => ({ name: listing.name, ...statsOf(listing) })),

  evict(target, member, args) {
    if (args !== undefined && (!Array.isArray(args) || member === undefined)) {
      throw invalidArgument(
        `registry.evict() takes a member and a list of its arguments, such as [id], not ${show(args)}.`,
      );
    }
    const matches = requireMatches('registry.evict()', target, member);
    if (member !== undefined && !matches.some(isEvictable)) {
      const { name } = matches[0].listing;
      throw new ProxyweaveError('NOT_WOVEN', `registry.evict(): ${name} has no cache. Name a @Cached member.`);
    }
    const everywhere = [...matches, ...matchesInSubclasses(matches[0].subject, member)];
    return evictMatches(everywhere, args as unknown[] | undefined) ?? Promise.resolve();
  },

  evictTags(...tags) {
    if (!isStringList(tags)) throw invalidArgument("registry.evictTags() takes strings, as in evictTags('a', 'b').");
    return evictTags(tags) ?? Promise.resolve();
  },

  reset() {
    forgetSharedState();
    for (const listing of allListings()) listing.reset();
  },
};
