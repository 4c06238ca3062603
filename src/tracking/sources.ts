import { ensure } from '../base/values';
import { shortened } from '../keys/path';
import { shared } from '../runtime/copies';

/** In place of a name: all that an index has, and as a source, any eviction from it. */
export const ALL: unique symbol = /* @__PURE__ */ Symbol.for('proxyweave.all');

/** How many sources a follower tells apart, besides its own. Past that, it follows whole indexes. */
const MOST_SOURCES = 1000;
const MOST_REMEMBERED = 10_000;
const LONGEST_REMEMBERED = 1000;

/** An eviction, as it was asked for. */
export interface EvictionAim {
  /** The registry's `Match` for the member whose entries go, and the arguments if it is one entry. */
  readonly match?: object;
  readonly args?: readonly unknown[] | undefined;
  readonly tags?: readonly string[];
  /** The groups of a store, as another process has evicted them. */
  readonly groups?: readonly string[];
}

/** Counts evictions. Its `now` is no real time, but tells whether an eviction came between two moments. */
export const evictionClock = /* @__PURE__ */ shared('clock', () => ({
  now: 0,
  /** Who or what made the latest eviction, in words. */
  cause: '',
  /** Hears what that eviction is aimed at, just before it reaches anything. */
  onAim: undefined as ((aim: EvictionAim) => void) | undefined,
}));

/** Moves the clock on for an eviction that is about to be made, and gives its reading. */
export function nextEviction(cause: string): number {
  evictionClock.cause = cause;
  return ++evictionClock.now;
}

/** Who is told of the evictions that a follower hears. */
export interface Listener {
  /** `at` is the eviction clock's reading, and `source` what it came through. */
  outdate(at: number, follower: Follower, source?: Source): void;
}

/** Something that can be evicted, and that values are made from. It exists only while it has followers. */
export class Source {
  /** Most sources only ever have one follower, and a Set would take five times the memory of all the rest. */
  private first: Follower | undefined = undefined;
  private others: Set<Follower> | undefined = undefined;

  constructor(
    readonly index: SourceIndex,
    readonly name: unknown,
  ) {}

  /** Its followers as they are now. */
  get followers(): Follower[] {
    return [...(this.first ? [this.first] : []), ...(this.others ?? [])];
  }

  has(follower: Follower): boolean {
    return this.first === follower || this.others?.has(follower) === true;
  }

  add(follower: Follower): void {
    if (this.first === undefined) this.first = follower;
    else (this.others ??= new Set()).add(follower);
  }

  delete(follower: Follower): void {
    if (this.first === follower) this.first = undefined;
    else this.others?.delete(follower);
    if (this.first === undefined && !this.others?.size) this.index.close(this);
  }
}

interface IndexOptions {
  /** Whether it remembers its recent evictions, for a load that learns of a source only after reading it. */
  readonly remembers?: boolean;
  readonly nameOfTag?: (tag: string) => string;
  readonly member?: string;
}

/** Sources by name: the keys of one cache, the tags, or the groups of one store. It holds no value and no instance. */
export class SourceIndex {
  readonly sources: Map<unknown, Source> = new Map();
  /** The indexes below this one that have sources. */
  private children: Set<SourceIndex> | undefined = undefined;
  /** For the index of a store's groups: the name that a tag has there. */
  readonly nameOfTag: ((tag: string) => string) | undefined;
  /** For the index above a cache's tables: the name of its member. */
  readonly member: string | undefined;
  private history: { names: Map<unknown, { last: number; before: number }>; forgotten: number } | undefined;

  constructor(
    readonly parent: SourceIndex | undefined,
    { remembers, nameOfTag, member }: IndexOptions = {},
  ) {
    this.nameOfTag = nameOfTag;
    this.member = member;
    this.history = remembers ? { names: new Map(), forgotten: 0 } : undefined;
  }

  find(name: unknown): Source | undefined {
    return this.sources.get(this.slotOf(name));
  }

  open(name: unknown): Source {
    if (this.sources.size === 0 && this.parent !== undefined) (this.parent.children ??= new Set()).add(this);
    return ensure(this.sources, this.slotOf(name), () => new Source(this, name));
  }

  close(source: Source): void {
    this.sources.delete(this.slotOf(source.name));
    if (this.sources.size === 0) this.parent?.children?.delete(this);
  }

  /** True for this index and for those below it. */
  contains(index: SourceIndex | undefined): boolean {
    return index !== undefined && (index === this || this.contains(index.parent));
  }

  /** Outdates all that was made from the source, and all that follows this index as a whole. */
  evict(name: unknown): void {
    this.remember(name);
    if (name === ALL) for (const index of [this, ...(this.children ?? [])]) index.sources.forEach(outdateFollowers);
    else outdateFollowers(this.find(name));
    this.outdateWholeFollowers();
  }

  /** Outdates the values that follow this index as a whole, or one above it. Any eviction from the index concerns those. */
  outdateWholeFollowers(): void {
    outdateFollowers(this.sources.get(ALL));
    this.parent?.outdateWholeFollowers();
  }

  /**
   * For an index that remembers: the first time after `since` at which the name may have been evicted. If there were
   * several, that is just after `since`, which is no time of any load's own eviction.
   */
  evictedAfter(name: unknown, since: number): number | undefined {
    const { last = 0, before = 0 } = this.history?.names.get(name) ?? {};
    if (Math.max(before, this.history?.forgotten ?? 0) > since) return since + 0.5;
    return last > since ? last : undefined;
  }

  /** A name's key in the Map, which hashes very long text by its length alone, so that such names would all collide. */
  private slotOf(name: unknown): unknown {
    const short = typeof name === 'string' ? shortened(name) : name;
    if (short === name || this.sources.has(name)) return name;
    // Of two names with one short form, the later keeps its own.
    return (this.sources.get(short)?.name ?? name) === name ? short : name;
  }

  private remember(name: unknown): void {
    const { history } = this;
    if (history === undefined) return;
    if (typeof name !== 'string' || name.length > LONGEST_REMEMBERED || history.names.size >= MOST_REMEMBERED) {
      history.names.clear();
      history.forgotten = evictionClock.now;
    } else {
      const { last = 0 } = history.names.get(name) ?? {};
      if (last !== evictionClock.now) history.names.set(name, { last: evictionClock.now, before: last });
    }
  }
}

function outdateFollowers(source: Source | undefined): void {
  for (const follower of source?.followers ?? []) follower.listener.outdate(evictionClock.now, follower, source);
}

/** The index above all others. */
export const everything: SourceIndex = /* @__PURE__ */ shared('every source', () => new SourceIndex(undefined));

/** The tags of the caches that have no store. */
export const userTags: SourceIndex = /* @__PURE__ */ shared(
  'tags',
  () => new SourceIndex(everything, { remembers: true }),
);

/**
 * All the sources of one value, however deep in its making they were read. The list is flat, so an eviction takes one
 * step for each value that it reaches, and needs nothing of the entries in between, which may be gone.
 */
export class Follower {
  sources: Source[] = [];
  /** For a store's groups: their versions when they were read. */
  versions: Map<Source, string> | undefined = undefined;
  /** How many of the first sources are the value's own tags or groups. */
  own = 0;
  /** True once it follows a whole index. */
  isCoarse = false;
  isReleased = false;
  /** Where its listener has it listed, if that keeps a list. */
  place = -1;

  constructor(public listener: Listener) {}

  /** Follows a source. It gives false if that is nothing new. */
  add(index: SourceIndex, name: unknown, version?: string): boolean {
    if (this.isReleased) return true;
    if (this.isCoarse && this.followsWhole(index)) return false;
    const source = index.open(name);
    if (source.has(this)) return false;
    this.subscribe(source);
    if (version !== undefined) (this.versions ??= new Map()).set(source, version);
    if (this.sources.length - this.own > MOST_SOURCES) this.coarsen();
    return true;
  }

  /** Follows the value's own tags or groups, which must all differ. They come first, and are never merged. */
  addOwn(index: SourceIndex, names: readonly string[]): void {
    this.sources = names.map((name) => index.open(name));
    for (const source of this.sources) source.add(this);
    this.own = names.length;
  }

  /** Notes the versions that a store has for the value's own groups. */
  stamp(versions: readonly string[] | undefined): void {
    versions?.forEach((version, at) => (this.versions ??= new Map()).set(this.sources[at]!, version));
  }

  /** Stops following. The list stays, for those who come to read it. */
  release(): void {
    if (this.isReleased) return;
    this.isReleased = true;
    for (const source of this.sources) this.unsubscribe(source);
  }

  private subscribe(source: Source): void {
    source.add(this);
    // Most values have one source, and `push` would make room for seventeen.
    if (this.sources.length === 0) this.sources = [source];
    else this.sources.push(source);
    this.isCoarse ||= source.name === ALL;
  }

  private unsubscribe(source: Source): void {
    this.versions?.delete(source);
    source.delete(this);
  }

  private followsWhole(index: SourceIndex | undefined): boolean {
    return index !== undefined && (index.find(ALL)?.has(this) || this.followsWhole(index.parent));
  }

  /** Trades the sources of the most read indexes for those indexes, or failing that for the ones above them. */
  private coarsen(): void {
    const isSmall = (): boolean => this.sources.length - this.own <= MOST_SOURCES / 2;
    for (let level = 0; !isSmall(); level++) {
      const counts = new Map<SourceIndex, number>();
      for (let { index } of this.sources.slice(this.own)) {
        for (let up = 0; up < level; up++) index = index.parent ?? index;
        counts.set(index, (counts.get(index) ?? 0) + 1);
      }
      for (const [index, count] of [...counts].sort((a, b) => b[1] - a[1])) {
        if (count === 1 || isSmall()) break;
        this.merge(index);
      }
    }
  }

  private merge(index: SourceIndex): void {
    const read = this.sources.splice(this.own);
    for (const source of read) {
      if (index.contains(source.index)) this.unsubscribe(source);
      else this.sources.push(source);
    }
    this.subscribe(index.open(ALL));
  }
}
