/** Why a call missed. */
export type MissReason =
  'newKey' | 'otherPrincipal' | 'otherInstance' | 'expired' | 'full' | 'evicted' | 'policy' | 'notKept';

/** One call of a cached member. */
export interface InspectedCall {
  /** A masked copy. */
  args: unknown[];
  /** The caller's `id`, if there was a principal. */
  principal: string | number | undefined;
  outcome: 'memory' | 'store' | 'stale' | 'joined' | 'miss';
  /** Set for a miss. */
  reason: MissReason | undefined;
  /** What happened, in one sentence for people to read. The wording may change. */
  detail: string;
}

/** One value that this process holds. The value itself is never shown. */
export interface InspectedEntry {
  /** A masked copy; `undefined` if the history didn't see the load, and the key doesn't tell. */
  args: unknown[] | undefined;
  /** The `id` of the principal whose own entry it is; `undefined` if it is shared, or an anonymous caller's. */
  principal: string | number | undefined;
  /** How long this process has held it; `undefined` if the history didn't see the load. */
  ageMs: number | undefined;
  /** Below 0 for a stale value, and `undefined` for one that never expires. */
  freshForMs: number | undefined;
  /** The tags whose eviction drops it. Under `follow`, those of the entries that it read are among them. */
  tags: string[];
  /** The names of the caches that its load called. */
  madeFrom: string[];
}

/** One eviction that was aimed at a cache, or reached it. */
export interface InspectedEviction {
  /** The writer, the call of the registry, `another process`, or the reason that an adapter gave. */
  by: string;
  /** What it was aimed at, in words, such as `the entry for (7)` or `the tag user:7`. */
  of: string;
  /** How many of this cache's values it dropped in this process. */
  reached: number;
  ageMs: number;
}

/** What the history knows of one cache. */
export interface Inspection {
  name: string;
  /** By where the value came from. */
  hits: { memory: number; store: number; stale: number; joined: number };
  /** By reason. They add up to the misses since the history began. */
  misses: Record<MissReason, number>;
  /** The paths that most often made near-equal calls differ, such as `args[0].now` or `principal.iat`, commonest first. */
  splitBy: string[];
  /** What this process holds, up to 1,000 entries. */
  entries: InspectedEntry[];
  /** The latest 20, oldest first. */
  calls: InspectedCall[];
  /** The latest 20, oldest first. */
  evictions: InspectedEviction[];
}
