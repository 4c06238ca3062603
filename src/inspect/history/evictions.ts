import type { EvictedBy } from '../../cache/events';
import { evictionClock, type Source } from '../../tracking/sources';
import type { Aim, Eviction } from './aim';
import { type KeptArguments, showArguments, writeArguments } from './arguments';
import type { MemberHistory } from './member';
import type { Cause } from './notes';
import { cacheOfGroup, cacheOfSource, describeTag, familyOf, isNoise, tagOfGroup, tagOfSource } from './tags';
import { detached, inWords, tidy } from './text';

const NONE: readonly never[] = [];
const MOST_AIMS = 200;

/** A write to a table evicts this too, for the reads that we couldn't analyse. */
const isAnyTable = (tag: string): boolean => tag === 'pg:(any table)';

function aimOf(cause: string, parts: Partial<Aim>): Aim {
  const blank = { caches: NONE, args: undefined, secretNames: NONE, tags: NONE, tagCount: 0, families: NONE };
  return { at: evictionClock.now, time: Date.now(), cause: tidy(cause, 300), reached: new Set(), ...blank, ...parts };
}

/** What an eviction was aimed at, in words, for a reader of the cache `name`; `undefined` if that isn't known. */
export function describeAim(aim: Aim, name: string, showsText: boolean): string | undefined {
  const { args, caches, tags } = aim;
  if (tags.length > 0 || caches.length === 0) return describeNamed(aim);
  const where = caches.includes(name) ? '' : ` of ${inWords(caches)}`;
  if (args === undefined) return `entries${where}`;
  if (args === 'all') return `every entry${where}`;
  return `the entry${where} for ${writeArguments(showArguments(args, aim.secretNames, showsText))}`;
}

/** The cause of a miss after an eviction. An adapter gives a whole sentence as its reason, and the rest give names. */
export function evictedBy(cause: string, how = ''): Cause {
  const detail = cause.endsWith('.')
    ? `It was evicted${how}: ${cause}`
    : `It was evicted by ${cause}${how && `,${how}`}.`;
  return { reason: 'evicted', detail };
}

/** Follows evictions: what each was aimed at, and which values it went on to drop. */
export class Evictions {
  /** The latest, oldest first. */
  private readonly aims: Aim[] = [];
  /** While the latest eviction names one member in this process: its record there, if that counts values as they leave. */
  private direct: { member: MemberHistory; eviction: Eviction; emptiedBy: EvictedBy } | undefined = undefined;

  /** Notes an eviction of one entry or of all. `emptiedBy` is what last emptied the member's tables. */
  ofMember(member: MemberHistory, cause: string, args: KeptArguments | 'all', emptiedBy: EvictedBy): void {
    const eviction = this.aimAt(member, cause, args, 0);
    this.direct = { member, eviction, emptiedBy };
  }

  /** Notes an eviction on every instance. Each table drops its values only when it is next used, so they count now. */
  ofEveryInstance(member: MemberHistory, cause: string, held: number): void {
    this.aimAt(member, cause, 'all', held);
  }

  ofTags(cause: string, given: readonly string[], caches: readonly string[] = NONE): void {
    const telling = given.filter((tag) => !isNoise(tag) && !isAnyTable(tag));
    const tags = telling.length > 0 ? telling : given;
    this.add(
      aimOf(cause, {
        caches,
        tags: tags.slice(0, 3).map((tag) => detached(tag.slice(0, 300))),
        tagCount: tags.length,
        families: [...new Set(given.map(familyOf))].slice(0, 20).map(detached),
      }),
    );
  }

  /** Notes what another process has evicted from a store. */
  ofGroups(cause: string, groups: readonly string[]): void {
    const caches = [...new Set(groups.flatMap((group) => cacheOfGroup(group) ?? []))].slice(0, 20);
    this.ofTags(
      cause,
      groups.flatMap((group) => tagOfGroup(group) ?? []),
      caches,
    );
  }

  /** Counts a value that an eviction drops, and gives the cause of its next miss. `madeFrom` are the caches that it read. */
  reach(member: MemberHistory, by: EvictedBy, madeFrom: readonly string[]): Cause {
    const { direct } = this;
    if (by.source === undefined) {
      const isDirect =
        direct?.member === member && direct.eviction.aim.at === evictionClock.now && by !== direct.emptiedBy;
      if (!isDirect) return evictedBy(tidy(by.cause, 300));
      direct.eviction.reached++;
      return evictedBy(direct.eviction.aim.cause);
    }
    const last = this.aims.at(-1);
    const aim = last?.at === evictionClock.now ? last : this.add(aimOf(by.cause, {}));
    const through = wayOf(by.source, aim, member, madeFrom);
    const latest = member.evictions.at(-1);
    (latest?.aim === aim ? latest : member.addEviction({ aim, reached: 0, through })).reached++;
    aim.reached.add(member.name);
    return evictedBy(aim.cause, through && ` through ${through}`);
  }

  /** The cause of a miss whose load was overtaken by an eviction: the one made `at` that time, if that is known. */
  duringLoad(member: MemberHistory, began: number, at: number | undefined): Cause {
    const since = this.aims.filter((aim) => aim.at > began);
    const aim =
      since.findLast((each) => each.at === at && concerns(each, member)) ??
      since.find((each) => each.at === at) ??
      since.findLast((each) => concerns(each, member));
    const cause = aim?.cause ?? (evictionClock.now === (at ?? began + 1) ? tidy(evictionClock.cause, 300) : undefined);
    if (cause !== undefined) return evictedBy(cause, ' while it was loading');
    return { reason: 'evicted', detail: 'It was evicted while it was loading.' };
  }

  /** The evictions to show for a member: its own, and those of tags or of other processes that may have been meant for it. */
  of(member: MemberHistory): Eviction[] {
    const isStray = (aim: Aim): boolean =>
      aim.reached.size === 0 && member.tags.size > 0 && aim.families.some((family) => family.startsWith('tag '));
    const known = new Set(member.evictions.map(({ aim }) => aim));
    const missed = this.aims.filter(
      (aim) => aim.args === undefined && !known.has(aim) && (concerns(aim, member) || isStray(aim)),
    );
    return [...member.evictions, ...missed.map((aim) => ({ aim, reached: 0 }))];
  }

  private aimAt(member: MemberHistory, cause: string, args: KeptArguments | 'all', reached: number): Eviction {
    const aim = this.add(aimOf(cause, { caches: [member.name], args, secretNames: member.secretNames }));
    return member.addEviction({ aim, reached });
  }

  private add(aim: Aim): Aim {
    this.direct = undefined;
    if (this.aims.push(aim) > MOST_AIMS) this.aims.shift();
    return aim;
  }
}

/** True if an eviction names the member, or a tag like those that it has. */
function concerns({ caches, families }: Aim, member: MemberHistory): boolean {
  return caches.includes(member.name) || families.some((family) => member.tags.has(family));
}

/** How an eviction came to a value, in words; `undefined` if it named that value's own cache. */
function wayOf(source: Source, aim: Aim, member: MemberHistory, madeFrom: readonly string[]): string | undefined {
  const tag = tagOfSource(source);
  const cache = tag === undefined ? cacheOfSource(source) : undefined;
  // A value that was read from a store knows its sources only by their digests, so the eviction has to tell.
  const named = tag !== undefined ? describeTag(tag) : (cache ?? describeNamed(aim));
  const inner = madeFrom.find((name) => aim.reached.has(name) || aim.caches.includes(name));
  if (inner !== undefined) return named === undefined || named === inner ? inner : `${named} and then ${inner}`;
  return named === member.name ? undefined : named;
}

function describeNamed({ tags, tagCount, caches }: Aim): string | undefined {
  return tags.length > 0 ? inWords(tags.map(describeTag), tagCount) : inWords(caches) || undefined;
}
