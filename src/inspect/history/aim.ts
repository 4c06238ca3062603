import type { KeptArguments } from './arguments';

/** One eviction, as it was asked for. */
export interface Aim {
  /** By the clock of evictions, and by `Date.now()`. */
  readonly at: number;
  readonly time: number;
  readonly cause: string;
  /** The caches that it names. */
  readonly caches: readonly string[];
  /** If it was made in this process and names a cache: the entry's arguments, or `all`. */
  readonly args: KeptArguments | 'all' | undefined;
  readonly secretNames: readonly string[];
  /** The first few of its tags, how many it has, and their families. */
  readonly tags: readonly string[];
  readonly tagCount: number;
  readonly families: readonly string[];
  /** The caches in which it has dropped a value. */
  readonly reached: Set<string>;
}

/** What one eviction did to one cache. */
export interface Eviction {
  readonly aim: Aim;
  reached: number;
  /** What its first value there was made from, in words, if it came through that. */
  readonly through?: string | undefined;
}
