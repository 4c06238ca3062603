import { invalidArgument, ProxyweaveError } from '../base/errors';
import { show } from '../base/text';
import { isStringList } from '../base/values';
import { hideFromTransactions, runEvictions } from '../tracking/evicting';
import { beforeReset, isCache } from './caches';
import { allListings, aspectStates, type Listing } from './directory';
import { evictionsOf, evictionsOfTags, isEvictable } from './evict';
import { type Match, matchesInSubclasses, requireMatches, requireNamed } from './look-up';
import { refresh } from './refresh';
import { type Stats, statsOf, statsOfAll } from './stats';

/** The instances of a class, even one that is abstract or has a private constructor; otherwise `never`. */
export type InstanceOf<Target> = Target extends { prototype: infer Instance } ? Instance : never;

/** The member names of an object; for a class, those of its instances and its static ones. */
export type MemberName<Target> =
  keyof Target | ([InstanceOf<Target>] extends [never] ? never : keyof InstanceOf<Target>);

/** Indexing reaches the members that `keyof` leaves out, and gives `unknown` only for a name that is no member. */
type IfMember<Owner, Name extends string> = Owner extends unknown
  ? unknown extends (Owner & Record<Name, unknown>)[Name]
    ? never
    : Name
  : never;

/** `Name`, if it is that of a private or protected member. */
export type HiddenName<Target, Name extends string> = IfMember<Target | InstanceOf<Target>, Name>;

/** The counters and caches of every woven member. */
export interface Registry {
  /** The totals of every member that `all()` lists under the name. */
  stats(name: string): Stats;
  /** A snapshot for one instance, or the totals of a class and its subclasses. */
  stats<Target extends object, Name extends string = never>(
    target: Target,
    member: MemberName<Target> | HiddenName<Target, Name>,
  ): Stats;
  /** The totals of each woven member, fit for `console.table`. */
  all(): ({ name: string } & Stats)[];
  /** Drops all the entries, on every instance, of every member that `all()` lists under the name. */
  evict(name: string): Promise<void>;
  /**
   * Drops the entry for `args`, a member's entries, or all of the target's, for every principal. It takes effect in
   * this process at once; the promise resolves when shared stores have followed.
   */
  evict<Target extends object, Name extends string = never>(
    target: Target,
    member?: MemberName<Target> | HiddenName<Target, Name>,
    args?: readonly unknown[],
  ): Promise<void>;
  /**
   * For an adapter: drops the entries that have any of the tags, and the history gives `reason` as the cause. With
   * `uncommitted` it drops nothing, and only keeps an `inTransaction` around the call from hitting them.
   */
  evictTags(tags: readonly string[], options: { reason: string; uncommitted?: boolean | undefined }): Promise<void>;
  /** Drops the entries that have any of the tags, in every cache, with the same timing as `evict`. */
  evictTags(...tags: string[]): Promise<void>;
  /** Whether this process holds a fresh entry for `args` that the caller would get. It loads and counts nothing. */
  has<Target extends object, Name extends string = never>(
    target: Target,
    member: MemberName<Target> | HiddenName<Target, Name>,
    args?: readonly unknown[],
  ): boolean;
  /**
   * Calls the member, through its guards, and has it load anew. Other callers get the old value until the new one is
   * there, and keep it if the load fails.
   */
  refresh<Target extends object, Name extends string = never>(
    target: Target,
    member: MemberName<Target> | HiddenName<Target, Name>,
    args?: readonly unknown[],
  ): Promise<unknown>;
  /** Zeroes the counters and forgets this process's caches, limiters and breakers. Lazy values and settings stay. */
  reset(): void;
}

function notCached(caller: string, { listing }: Match): ProxyweaveError {
  return new ProxyweaveError('NOT_WOVEN', `${caller}: ${listing.name} has no cache. Name a @Cached member.`);
}

function badArguments(caller: string, args: unknown): ProxyweaveError {
  return invalidArgument(`${caller} takes a member and a list of its arguments, such as [id], not ${show(args)}.`);
}

/** A member's class may not be known yet, and a `proxy` has none, so this is about the class that all objects are of. */
function onEveryObject(listing: Listing): Match {
  return { listing, subject: { self: undefined, prototype: Object.prototype } };
}

/** The cached members that a call about one entry means, nearest first. */
function cachesOf(caller: string, target: object, member: PropertyKey | undefined, args: unknown): Match[] {
  if (!Array.isArray(args) || member === undefined) throw badArguments(caller, args);
  const matches = requireMatches(caller, target, member);
  const cached = matches.filter(({ listing }) => listing.open().controls.some(isCache));
  if (cached.length === 0) throw notCached(caller, matches[0]);
  return cached;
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
  stats(target: object | string, member?: PropertyKey) {
    const caller = 'registry.stats()';
    if (typeof target === 'string' && member === undefined) return statsOfAll(requireNamed(caller, target));
    const [{ listing, subject }] = requireMatches(caller, target as object, member ?? String(member));
    return statsOf(listing, subject);
  },

  all: () => allListings().map((listing) => ({ name: listing.name, ...statsOf(listing) })),

  evict(target: object | string, member?: PropertyKey, args?: readonly unknown[]) {
    const caller = 'registry.evict()';
    if (args !== undefined && (!Array.isArray(args) || member === undefined)) throw badArguments(caller, args);
    const isByName = typeof target === 'string' && member === undefined;
    const matches = isByName
      ? requireNamed(caller, target).map(onEveryObject)
      : requireMatches(caller, target as object, member);
    if ((isByName || member !== undefined) && !matches.some(isEvictable)) throw notCached(caller, matches[0]!);
    const everywhere = isByName ? matches : [...matches, ...matchesInSubclasses(matches[0]!.subject, member)];
    const evictions = everywhere.flatMap((match) => evictionsOf(match, args && [...args]));
    return runEvictions(evictions, caller) ?? Promise.resolve();
  },

  evictTags(...given: unknown[]) {
    const { reason, uncommitted } = Object(given[1]) as { reason?: unknown; uncommitted?: unknown };
    const hasReason = typeof reason === 'string';
    const tags = hasReason ? given[0] : given;
    if (!isStringList(tags)) throw invalidArgument("registry.evictTags() takes strings, as in evictTags('a', 'b').");
    const evict = uncommitted ? hideFromTransactions : runEvictions;
    return evict(evictionsOfTags([...tags]), hasReason ? reason : 'registry.evictTags()') ?? Promise.resolve();
  },

  has(target, member, args = []) {
    const { listing, subject } = cachesOf('registry.has()', target, member, args)[0]!;
    return listing.open().controls.some((control) => isCache(control) && control.has(subject, [...args]));
  },

  refresh: (target, member, args = []) =>
    refresh(target, cachesOf('registry.refresh()', target, member, args), [...args]),

  reset() {
    for (const listener of beforeReset) listener();
    aspectStates.byOwner = new WeakMap();
    for (const listing of allListings()) listing.reset();
  },
};
