import { DURATION_FORMS, toMilliseconds } from '../base/duration';
import { isThenable } from '../base/promises';
import type { Check } from '../tracking/checks';
import type { Frame } from '../context/frame';
import { identityIn } from '../context/caller-identity';
import { tenantIdentityOf } from '../context/identity';
import type { LoadRecord } from '../tracking/record';
import { everything, SourceIndex } from '../tracking/sources';
import { isOneStep, type Path, pathOf } from '../keys/path';
import { type KeyRules, undefinedKey } from '../keys/refusals';
import { mode } from '../runtime/mode';
import { report } from '../runtime/settings';
import type { Hint, Invoke, Site } from '../weaver/aspect';
import { badAnswer } from './option-errors';
import { deepCopy } from '../results/copy';
import type { Entry } from './entry';
import type { CacheOptions } from './options';
import { removalQueue } from './removal';
import { type Sharing, spentError } from '../results/read-once';
import { naturalSize } from '../results/size';
import type { TableRules } from './table';

type Counter = (self: object, hint?: Hint) => void;

/** One cached member: its options in working form, its counters, and the rest of its chain. */
export class Plan implements TableRules {
  epoch = 0;
  looksLate = false;
  /** The most arguments of a call that ended with `undefined`, which an eviction of the shorter list must reach. */
  longestPadded = 0;
  readonly sources: SourceIndex = new SourceIndex(everything);
  readonly options: CacheOptions;
  readonly name: string;
  readonly isAsync: boolean;
  readonly max: number;
  readonly maxSize: number;
  readonly timed: boolean;
  readonly inherits: boolean;
  readonly grace: number;
  readonly whileRevalidating: number;
  readonly ifError: number;
  readonly ifSlow: number | undefined;
  readonly pause: number;
  readonly copy: ((value: unknown) => unknown) | undefined;
  readonly removed: TableRules['removed'];
  /** A second run of a body that opens a resource would leave that open. */
  readonly verifies: boolean;
  /** Whether an aspect further out wants to know of hits and misses. */
  readonly observed: boolean;
  /** True if it is sync, and no option asks for more than a value under a key. */
  readonly isSimple: boolean;
  readonly countHit: Counter;
  readonly countMiss: Counter;
  readonly countJoined: Counter;
  readonly countEviction: Counter;
  readonly counter: (name: string) => Counter;
  // Copied from the options, which have too many shapes for V8 to read quickly.
  private readonly givenPer: CacheOptions['per'];
  private readonly isKeyedOnArguments: boolean;
  private readonly ttl: number;
  private readonly keyRules: { readonly strict: KeyRules; readonly lax: KeyRules };
  /** Set if the options stand on a class, whose members must not share one name. */
  private readonly member: string | undefined;
  private hasToldOfSpent = false;

  constructor(
    readonly next: Invoke,
    site: Site<CacheOptions>,
  ) {
    const options = (this.options = site.options);
    const { ttl, copy, staleIfSlow } = options;
    this.name = site.name;
    this.isAsync = site.isAsync;
    this.member = site.fromClass ? String(site.key) : undefined;
    this.max = options.max ?? 1000;
    this.maxSize = options.maxSize ?? Infinity;
    this.timed = ttl !== undefined && ttl !== Infinity;
    this.inherits = ttl === 'inherit';
    this.ttl = toMilliseconds(ttl ?? Infinity);
    this.whileRevalidating = toMilliseconds(options.staleWhileRevalidate ?? 0);
    this.ifError = toMilliseconds(options.staleIfError ?? 0);
    this.ifSlow = staleIfSlow === undefined ? undefined : toMilliseconds(staleIfSlow);
    this.pause = toMilliseconds(options.refreshPause ?? 0);
    this.grace = Math.max(this.whileRevalidating, this.ifError);
    this.copy = copy === true ? deepCopy : copy || undefined;
    this.removed = options.onRemove && removalQueue(options.onRemove, site.name);
    this.verifies = options.verify ?? options.onRemove === undefined;
    const hasKey = options.key !== undefined;
    this.givenPer = options.per;
    this.isKeyedOnArguments = !hasKey && typeof options.name !== 'function';
    this.keyRules = { strict: { strict: true, hasKey }, lax: { hasKey } };
    this.observed = site.stages.includes('observe');
    const extras = [options.when, options.tags, options.maxSize, options.store, this.copy, this.removed];
    this.isSimple =
      !site.isAsync &&
      !this.observed &&
      !this.inherits &&
      typeof ttl !== 'function' &&
      extras.every((extra) => extra === undefined);
    this.counter = site.counter;
    this.countHit = site.counter('hits');
    this.countMiss = site.counter('misses');
    this.countJoined = site.counter('joined');
    this.countEviction = site.counter('evictions');
  }

  /** Who shares a result; `undefined` if that goes by whether its load looks at the principal. */
  get per(): CacheOptions['per'] {
    return this.givenPer ?? (mode.strict ? 'principal' : undefined);
  }

  /** True if no entry is ever shared by everyone. */
  get isPersonal(): boolean {
    const { per } = this;
    return per !== undefined && per !== 'everyone';
  }

  get follows(): boolean {
    return mode.follow && this.options.follow !== false;
  }

  /** The rules that a call's key must meet. */
  get rules(): KeyRules {
    return mode.strict ? this.keyRules.strict : this.keyRules.lax;
  }

  /** True once an entry's value is of no more use. */
  readonly isDead = (entry: Entry): boolean => this.timed && entry.overdue >= this.grace;

  /** Whose own entry the caller would use. */
  identityIn(frame: Frame | undefined): string | undefined {
    return this.givenPer === 'tenant' ? identityIn(frame, tenantIdentityOf) : identityIn(frame);
  }

  /** The values that a call is keyed on. */
  keyOf(self: object, args: unknown[]): unknown[] {
    if (this.isKeyedOnArguments) return args;
    const { key, name } = this.options;
    const values = key === undefined ? args : [key.apply(self, args)];
    if (mode.strict && key !== undefined && values[0] === undefined) throw undefinedKey(this.name);
    return typeof name === 'function' ? [this.storedName(self), ...values] : values;
  }

  /** Notes a key that may be stored, for the sake of later evictions. */
  notePadding(key: readonly unknown[]): void {
    if (key.length > this.longestPadded && key[key.length - 1] === undefined) this.longestPadded = key.length;
  }

  pathOf(key: readonly unknown[]): Path {
    return isOneStep(key) ? [key[0]] : pathOf(key, this.name, this.rules);
  }

  /** The name under which a store keeps an object's entries. */
  storedName(self: object): string {
    const { name } = this.options;
    if (typeof name !== 'function') return this.name;
    const given = name.call(self, self);
    if (typeof given !== 'string' || given === '') throw badAnswer(this.name, 'name', given, 'a non-empty string');
    return this.member === undefined ? given : `${given}.${this.member}`;
  }

  checksOf({ checks, follows }: LoadRecord): readonly Check[] | undefined {
    const isForTenant = this.options.per === 'tenant';
    if (checks === undefined || !(follows || isForTenant)) return undefined;
    const due = [...checks].filter((check) => isForTenant || !check.isFixed);
    return due.length === 0 ? undefined : due;
  }

  /** Until when a result is fresh; `undefined` if it isn't to be kept. It throws if an option's function fails. */
  expiryOf(result: unknown, self: object, args: unknown[], record: LoadRecord): number | undefined {
    if (this.isSimple && !this.timed) return Infinity;
    const { when, ttl } = this.options;
    const wanted = when === undefined || when.call(self, result, ...args);
    if (isThenable(wanted)) throw badAnswer(this.name, 'when', wanted, 'true or false');
    if (!wanted) return undefined;
    if (!this.timed) return Infinity;
    const now = Date.now();
    const inherited = this.inherits ? (record.expires ?? Infinity) - now : this.ttl;
    const given = typeof ttl === 'function' ? ttl.call(self, result, ...args) : inherited;
    // A lifetime that is worked out from a deadline goes below zero once that has passed.
    if (typeof given === 'number' && given < 0) return undefined;
    const lifetime = toMilliseconds(given);
    if (lifetime >= 0) return lifetime + this.grace > 0 ? now + lifetime : undefined;
    throw badAnswer(this.name, 'ttl', given, DURATION_FORMS);
  }

  /** What a result counts toward `maxSize`. It throws if that can't be told. */
  sizeOf(result: unknown, self: object, args: unknown[]): number {
    const { sizeOf, maxSize } = this.options;
    if (maxSize === undefined) return 0;
    if (sizeOf === undefined) return naturalSize(result, this.name);
    const size = sizeOf.call(self, result, ...args);
    if (typeof size === 'number' && size >= 0) return size;
    throw badAnswer(this.name, 'sizeOf', size, 'a number from 0');
  }

  /** Tells `onError`, once, that the member's results can't be shared. */
  readonly tellOfSpent = (sharing: Sharing): void => {
    if (!this.hasToldOfSpent) report(spentError(this.name, sharing), this.name);
    this.hasToldOfSpent = true;
  };
}
