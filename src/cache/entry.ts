import type { Sharing } from '../results/read-once';
import { now } from '../runtime/clock';
import type { Check } from '../tracking/checks';
import type { LateWait } from '../tracking/late/wait';
import type { LoadRecord } from '../tracking/record';
import { Resident } from './eviction/resident';
import type { Branch, Leaf } from './tree';

/** What an entry holds besides its value. Most entries need none of it. */
export class Details {
  /** True if a hit needs nothing but the value. */
  isPlain = false;
  /** When the value expires, unless it is plain. */
  expires = Infinity;
  /** The policies to ask on each hit. */
  checks: readonly Check[] | undefined = undefined;
  /** No load starts before this time. */
  pausedUntil: number | undefined = undefined;

  constructor(
    /** The value, with no promise around it. */
    readonly result: unknown,
    readonly record: LoadRecord | undefined,
    readonly size: number = 0,
    readonly readOnce: Sharing | undefined = undefined,
    readonly lateWait: LateWait | undefined = undefined,
  ) {}
}

/** The details of an entry that has no value. */
export const EMPTY: Details = /* @__PURE__ */ new Details(undefined, undefined);

/** A cached value, or the place kept for one while it loads. A load puts its name here, and the table makes every other change. */
export class Entry extends Resident implements Leaf {
  // What a hit reads comes first, so that it lies together in memory.
  /** What a hit returns: the result, or a resolved promise of it. */
  value: unknown = undefined;
  /** When a plain value expires, if it does. It is `null` for any other entry, so that a hit needn't read the details. */
  private end: number | undefined | null = null;
  details: Details | undefined = EMPTY;
  /** The one `Load` that may write here. An eviction takes it away, and its result is then thrown away. */
  load: { readonly record: LoadRecord } | undefined = undefined;
  parent: Branch | undefined = undefined;
  key: unknown = undefined;

  get hasValue(): boolean {
    return this.details !== EMPTY;
  }

  /** True if it has a fresh value, and a hit needs nothing else. */
  get isReady(): boolean {
    return this.end === undefined || (this.end !== null && now() < this.end);
  }

  get isFresh(): boolean {
    return this.overdue < 0;
  }

  get expires(): number {
    return this.end === null ? this.details!.expires : (this.end ?? Infinity);
  }

  /** Set it after the details, and again whenever they turn plain or stop being so. */
  set expires(time: number) {
    const { details } = this;
    if (details === undefined || details.isPlain) {
      // `| 0` makes it a small integer, which takes no memory of its own.
      this.end = time === Infinity ? undefined : (time | 0) === time ? time | 0 : time;
    } else {
      this.end = null;
      details.expires = time;
    }
  }

  /** How long ago the value expired: below 0 while it is fresh, and Infinity if there is none. */
  get overdue(): number {
    if (!this.hasValue) return Infinity;
    const { expires } = this;
    return expires === Infinity ? -1 : now() - expires;
  }

  /** Takes the value away. */
  empty(): void {
    this.details = EMPTY;
    this.value = undefined;
    this.end = null;
  }
}
