/** Turns results into text and back. `JSON` and superjson have this shape. */
export interface Serializer {
  stringify(value: unknown): string;
  parse(text: string): unknown;
}

/** The entry that one cached call is about. Every string is opaque, and may hold any character. */
export interface EntryAddress {
  /** Stands for the cache, its `version` and the arguments together. */
  readonly key: string;
  /** Stands for the caller, whose personal value is theirs alone. */
  readonly identity: string;
  /** True if the value is known to be personal, so that no shared one may be used. */
  readonly personal: boolean;
  /** Evicting any of these drops the entry. The first is the key's group, which all versions of a cache share. */
  readonly groups: readonly string[];
  /** The cache's own serializer, if it has one. */
  readonly serializer?: Serializer | undefined;
  /** Tells the application of a fault that doesn't stop a save. All calls of a member have the same function. */
  readonly warn?: ((error: Error) => void) | undefined;
}

/** A value in a store. */
export interface StoredValue {
  readonly value: unknown;
  /** How long it stays fresh; 0 or less once it is stale. */
  readonly freshMs: number;
  /** How long the store keeps it, stale time included. */
  readonly keptMs: number;
  readonly personal: boolean;
  /**
   * What else it was made from, as `sourceOf` names those groups. Evicting any of them drops it. Each has the version
   * that it had when it was read. In `save`, `undefined` stands for the version that it has now.
   */
  readonly sources?: ReadonlyMap<string, string | undefined> | undefined;
  /** The guards that its load met, as opaque text. Only a store that `keepsGuards` is given any. */
  readonly guards?: string | undefined;
  /** From `claim`: what is left of a `pause`. The value is then stale, and nobody is to load. */
  readonly pausedMs?: number | undefined;
}

/** One call's dealings with one entry. All its steps together wait on the store no longer than the store's timeout. */
export interface EntryVisit {
  /** True if the listeners will hear of every eviction since the last read or claim, so that a copy may be kept. */
  readonly watched: boolean;
  /** The version of each of the address's groups, as of the last value that was found or saved, or the last claim. */
  readonly versions?: readonly string[] | undefined;
  /** After a `save` that gave `false`: the sources that turned out not to have the versions which it named. */
  readonly outdatedSources?: readonly string[] | undefined;
  /** The shared value, or else the caller's own, fresh or stale. */
  read(): Promise<StoredValue | undefined>;
  /** Waits while another process loads the entry. It gives that fresh value, or `undefined` if this call is to load. */
  claim(): Promise<StoredValue | undefined>;
  /**
   * Claims the entry although it may be fresh, and leaves it to its readers meanwhile. A `save` then evicts the key's
   * group and stores the new value, in one step.
   */
  reclaim?(): Promise<void>;
  /**
   * Stores the result of a claim. It makes the value's text before it reads the other fields, since the value's getters
   * may decide them. It gives `false` if the claim was lost, as it is by an eviction, or if a source has
   * been evicted. Where a source has no version, the store takes its present one, lets the listeners hear of every
   * earlier eviction, and stores the value only if `isCurrent` then says so.
   */
  save(stored: StoredValue, isCurrent?: () => boolean): Promise<boolean>;
  /** Gives up the claim, and for this long has every process's `claim` answered with the stale value, if there is one. */
  pause?(ms: number): void;
  /** If the claim is still held, deletes the stale value that it found, and no other principal's. It never rejects. */
  dropStale?(): Promise<void>;
  /** Ends the visit, and gives up a claim that wasn't saved. It never throws. */
  release(): void;
}

/** Hears what other processes evict. */
export interface StoreListener {
  /** `undefined` means that evictions may have been missed, so that no copy can be trusted. */
  (groups: readonly string[] | undefined): void;
}

/** A request for one place in a lock. */
export interface LockRequest {
  /** How many may hold the lock at once. */
  readonly concurrency: number;
  /** Ends the wait, which then rejects with the signal's reason. The store is asked once even if it has aborted. */
  readonly signal: AbortSignal;
  /** Called at most once, if the lock can no longer be vouched for before it is released. */
  onLost(): void;
}

/**
 * What the processes of a service share. Every method rejects, within the store's timeout, if the store can't be
 * reached. Rejecting with one error object throughout an outage has it reported once.
 */
export interface Store {
  /** Starts a cached call's visit to an entry. */
  visit(address: EntryAddress): EntryVisit;
  /** Drops the entries of the groups, and any claim on them. If it rejects, it still does so before the next read. */
  evict(groups: readonly string[]): Promise<void>;
  /** A short name for a group, equal in every process. Only a store that has this is given values with `sources`. */
  sourceOf?(group: string): string;
  /** Adds a listener for the life of the store. */
  subscribe(listener: StoreListener): void;
  /** True if a value comes back with its `guards`, and is a miss for any reader that wouldn't check them. */
  readonly keepsGuards?: boolean | undefined;
  /** How many milliseconds a value that was loaded while the store was out of reach is kept in memory. */
  readonly outageMs?: number | undefined;
  /**
   * Asked before a copy is served, since a loop of hits never lets the process read its messages. If the listeners may
   * be too far behind, it gives a promise of when they no longer are. That never rejects.
   */
  backlog?(): Promise<void> | undefined;
  /** Called by each `configure` while this is one of the stores. */
  onConfigure?(): void;
  /** Counts a call in the key's fixed window. It gives 0 if the call is admitted, or else the milliseconds left. */
  consume(key: string, limit: number, windowMs: number): Promise<number>;
  /** Waits its turn for a lock, and holds it until the function that it gives is called. That function never rejects. */
  lock(key: string, request: LockRequest): Promise<() => Promise<void>>;
}
