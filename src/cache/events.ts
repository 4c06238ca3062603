import { isThenable } from '../base/promises';
import { currentFrame, DETACHED, runInFrame } from '../context/frame';
import { unrecorded } from '../context/recording';
import { type CacheNote, findCacheNote } from '../runtime/cache-note';
import { afterChange } from '../runtime/callbacks';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { report } from '../runtime/settings';
import { evictionClock, type EvictionAim, type Source } from '../tracking/sources';
import type { Hint, Site } from '../weaver/aspect';
import type { Entry } from './entry';

/** How a call was answered: by a fresh value in `memory` or in a `store`, a `stale` one, another call's load, or its own. */
export type Outcome = 'memory' | 'store' | 'stale' | 'joined' | 'miss';

/** Why a value left its cache. */
export type RemovalCause = 'evicted' | 'expired' | 'replaced' | 'full';

/** The same, and two kinds that `onRemove` knows as `evicted`: a `policy` answered otherwise, or it became `unusable`. */
export type Departure = RemovalCause | 'policy' | 'unusable';

/** What evicted an entry. */
export interface EvictedBy {
  /** Who or what, in words. */
  readonly cause: string;
  /** What the entry was made from, if the eviction came through that. */
  readonly source?: Source | undefined;
}

/** What the counters and the logs need of a `Call`. */
interface CountedCall {
  readonly self: object;
  readonly hint: Hint | undefined;
  readonly note: CacheNote | undefined;
}

/** Hears what every cache does, and is given the `Call` and the `Load` themselves. It must not throw, or call a cached member. */
export interface CacheListener {
  /** Once for each call. For a miss, `load` is about to run the body, and its entry may still hold an expired value. */
  called(member: CacheEvents, call: object, outcome: Outcome, load: object | undefined): void;
  /** A load has ended, and its value has been stored unless it says why not. */
  loaded(member: CacheEvents, load: object): void;
  /** A value is about to leave its entry. */
  left(member: CacheEvents, entry: Entry, departure: Departure, by: EvictedBy | undefined): void;
  /** An eviction is about to be made. The values that leave next, with this cause, are those that it reached. */
  evicting(aim: EvictionAim, cause: string): void;
}

/** Has the one listener, if there is one. */
export const listening = /* @__PURE__ */ shared('cache listener', () => ({
  listener: undefined as CacheListener | undefined,
}));

/** Sets the listener, or takes it away. */
export function listen(listener: CacheListener | undefined): void {
  listening.listener = listener;
  evictionClock.onAim = listener && ((aim) => listener.evicting(aim, evictionClock.cause));
  mode.hitsCheckContext = true;
}

type Counter = (self: object, hint?: Hint) => void;

/** All that one cached member tells the outside: its counters, logs and spans, `onRemove`, and the listener. */
export class CacheEvents {
  readonly name: string;
  readonly counter: (name: string) => Counter;
  /** Whether an aspect further out wants to know of hits and misses. */
  readonly isObserved: boolean;
  private readonly countHit: Counter;
  private readonly countMiss: Counter;
  private readonly countJoined: Counter;
  private readonly countEviction: Counter;

  constructor(
    site: Site<unknown>,
    readonly onRemove: ((value: unknown, cause: RemovalCause) => unknown) | undefined,
  ) {
    this.name = site.name;
    this.counter = site.counter;
    this.isObserved = site.stages.includes('observe');
    this.countHit = site.counter('hits');
    this.countMiss = site.counter('misses');
    this.countJoined = site.counter('joined');
    this.countEviction = site.counter('evictions');
  }

  /** The note of the log record or span around a call, if it has one. */
  noteFor(args: unknown[]): CacheNote | undefined {
    return this.isObserved ? findCacheNote(this.name, args) : undefined;
  }

  /** Tells that note of a plain hit, and gives the hit back. */
  noteHit<Hit>(args: unknown[], hit: Hit): Hit {
    const note = this.noteFor(args);
    if (note !== undefined) note.cache = 'hit';
    return hit;
  }

  called(call: CountedCall, outcome: Outcome, load: object | undefined): void {
    const { self, hint, note } = call;
    if (note !== undefined) note.cache = outcome === 'miss' ? 'miss' : 'hit';
    if (outcome === 'miss') this.countMiss(self, hint);
    else this.countHit(self, hint);
    if (outcome === 'joined') this.countJoined(self, hint);
    listening.listener?.called(this, call, outcome, load);
  }

  loaded(load: object): void {
    listening.listener?.loaded(this, load);
  }

  /** `self` is the object whose counters take an eviction. */
  left(entry: Entry, departure: Departure, self: object, by: EvictedBy | undefined): void {
    if (departure === 'evicted' || departure === 'full') this.countEviction(self);
    listening.listener?.left(this, entry, departure, by);
    if (this.onRemove === undefined) return;
    const value = entry.details!.result;
    const cause = departure === 'policy' || departure === 'unusable' ? 'evicted' : departure;
    const onFailure = (error: unknown): void => report(error, this.name);
    const tell = (): void => {
      try {
        const outcome = this.onRemove!.call(undefined, value, cause);
        if (isThenable(outcome)) outcome.then(undefined, onFailure);
      } catch (error) {
        onFailure(error);
      }
    };
    // It waits until the caches are whole again. Whoever happens to push a value out has nothing to do with closing it.
    afterChange(() => unrecorded(() => (currentFrame() === undefined ? tell() : runInFrame(DETACHED, tell))));
  }
}
