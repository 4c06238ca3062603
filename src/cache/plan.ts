import { DURATION_FORMS, toMilliseconds } from '../base/duration';
import { ProxyweaveError } from '../base/errors';
import { isPromise, isThenable } from '../base/promises';
import { identityIn } from '../context/caller';
import type { Frame } from '../context/frame';
import { ANONYMOUS, tenantIdentityOf } from '../context/identity';
import { isOneStep, type Path, pathOf } from '../keys/path';
import { type KeyRules, undefinedKey } from '../keys/refusals';
import { copierFor } from '../results/copy';
import { type Sharing, spentError } from '../results/read-once';
import { naturalSize } from '../results/size';
import { now } from '../runtime/clock';
import { mode } from '../runtime/mode';
import { report } from '../runtime/settings';
import type { Check } from '../tracking/checks';
import type { LoadRecord } from '../tracking/record';
import { everything, SourceIndex } from '../tracking/sources';
import type { TrackRules } from '../tracking/track';
import type { Invoke, Site } from '../weaver/aspect';
import { type Steps, stepsOf } from '../weaver/execution';
import type { Entry } from './entry';
import { CacheEvents, type EvictedBy } from './events';
import { badAnswer, type CacheOptions } from './options';
import type { TableRules } from './table';

/** One cached member: its options in working form, its events, and the rest of its chain. */
export class Plan implements TableRules, TrackRules {
  epoch = 0;
  emptiedBy: EvictedBy = { cause: 'a change of settings' };
  isPersonalLate = false;
  /** The most arguments of a call that ended with `undefined`, which an eviction of the shorter list must reach. */
  longestPadded = 0;
  readonly sources: SourceIndex;
  readonly events: CacheEvents;
  /** The rest of the chain. */
  readonly steps: Steps;
  readonly ignoresCaller: boolean;
  readonly optsOut: boolean;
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
  /** A second run of a body that opens a resource would leave that open. */
  readonly verifies: boolean;
  /** True if it is sync, and keeps every result for the same time, with nothing beside it. */
  readonly isSimple: boolean;
  // Copied from the options, which have too many shapes for V8 to read quickly.
  private readonly givenPer: CacheOptions['per'];
  private readonly isKeyedOnArguments: boolean;
  private readonly isSized: boolean;
  /** The lifetime of every result, unless an option's function or an inner entry decides it. */
  private readonly fixedTtl: number | undefined;
  private readonly keyRules: { readonly strict: KeyRules; readonly lax: KeyRules };
  /** Set if the options stand on a class, whose members must not share one name. */
  private readonly member: string | undefined;
  /** The codes that `onError` has heard, each of which it hears once for a member. */
  private told: Set<unknown> | undefined = undefined;

  constructor(
    readonly next: Invoke,
    site: Site<CacheOptions>,
  ) {
    const options = (this.options = site.options);
    const { ttl, copy, staleIfSlow } = options;
    this.steps = stepsOf(next);
    this.name = site.name;
    this.isAsync = site.isAsync;
    this.member = site.fromClass ? String(site.key) : undefined;
    this.max = options.max ?? 1000;
    this.maxSize = options.maxSize ?? Infinity;
    this.timed = ttl !== undefined && ttl !== Infinity;
    this.inherits = ttl === 'inherit';
    const varies = this.inherits || typeof ttl === 'function' || options.when !== undefined;
    this.fixedTtl = varies ? undefined : toMilliseconds(ttl ?? Infinity);
    this.whileRevalidating = toMilliseconds(options.staleWhileRevalidate ?? 0);
    this.ifError = toMilliseconds(options.staleIfError ?? 0);
    this.ifSlow = staleIfSlow === undefined ? undefined : toMilliseconds(staleIfSlow);
    this.pause = toMilliseconds(options.refreshPause ?? 0);
    this.grace = Math.max(this.whileRevalidating, this.ifError);
    this.copy = copy === true ? copierFor(site.name) : copy || undefined;
    this.sources = new SourceIndex(everything, { member: site.name });
    this.events = new CacheEvents(site, options.onRemove);
    this.ignoresCaller = options.per === 'everyone';
    this.optsOut = options.follow === false;
    this.verifies = options.verify ?? options.onRemove === undefined;
    const hasKey = options.key !== undefined;
    this.givenPer = options.per;
    this.isSized = options.maxSize !== undefined;
    this.isKeyedOnArguments = !hasKey && typeof options.name !== 'function';
    const keepsMore = this.isSized || options.tags || options.onRemove || copy || options.store;
    this.isSimple = !this.isAsync && !keepsMore && this.fixedTtl! > 0;
    this.keyRules = { strict: { strict: true, hasKey }, lax: { hasKey } };
  }

  /** Who shares a result; `undefined` if that goes by whether its load asks who is calling. */
  get per(): CacheOptions['per'] {
    return this.givenPer ?? (mode.strict ? 'principal' : undefined);
  }

  /** True if no entry is ever shared by everyone. */
  get isPersonal(): boolean {
    const { per } = this;
    return per !== undefined && per !== 'everyone';
  }

  get follows(): boolean {
    return mode.follow && !this.optsOut;
  }

  /** The rules that a call's key must meet. */
  get rules(): KeyRules {
    return mode.strict ? this.keyRules.strict : this.keyRules.lax;
  }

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
    return isOneStep(key) ? [key[0]] : pathOf(key, this.name, this.rules, true);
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
    const isForTenant = this.givenPer === 'tenant';
    if (checks === undefined || !(follows || isForTenant)) return undefined;
    const due = [...checks].filter((check) => isForTenant || !check.isFixed);
    return due.length === 0 ? undefined : due;
  }

  /** Until when a result is fresh; `undefined` if it isn't to be kept. It throws if an option's function fails. */
  expiryOf(result: unknown, self: object, args: unknown[], record?: LoadRecord): number | undefined {
    const lifetime = this.fixedTtl ?? this.lifetimeOf(result, self, args, record);
    return lifetime === Infinity ? Infinity : lifetime >= 0 && lifetime + this.grace > 0 ? now() + lifetime : undefined;
  }

  /** How long a result stays fresh; below 0 if it isn't to be kept. */
  private lifetimeOf(result: unknown, self: object, args: unknown[], record?: LoadRecord): number {
    const { when, ttl = Infinity } = this.options;
    const wanted = when === undefined || when.call(self, result, ...args);
    if (isThenable(wanted)) throw badAnswer(this.name, 'when', wanted, 'true or false');
    if (!wanted) return -1;
    if (this.inherits) return (record!.expires ?? Infinity) - now();
    const given = typeof ttl === 'function' ? ttl.call(self, result, ...args) : ttl;
    // A lifetime that is worked out from a deadline goes below zero once that has passed.
    const lifetime = typeof given === 'number' ? given : toMilliseconds(given);
    if (Number.isNaN(lifetime)) throw badAnswer(this.name, 'ttl', given, DURATION_FORMS);
    return lifetime;
  }

  /** What a result counts toward `maxSize`. It throws if that can't be told. */
  sizeOf(result: unknown, self: object, args: unknown[]): number {
    if (!this.isSized) return 0;
    const { sizeOf } = this.options;
    if (sizeOf === undefined) return naturalSize(result, this.name);
    const size = sizeOf.call(self, result, ...args);
    if (typeof size === 'number' && size >= 0) return size;
    throw badAnswer(this.name, 'sizeOf', size, 'a number from 0');
  }

  /** A value as one caller gets it: itself, or under `copy`, a copy. */
  copyOf(value: unknown): unknown {
    const { copy } = this;
    return copy === undefined ? value : isPromise(value) ? value.then((result) => copy(result)) : copy(value);
  }

  /** The first of the reasons given to `dontKeep` whose exception doesn't cover this cache. */
  reasonNotToKeep({ dontKeep = {}, owner }: LoadRecord): string | undefined {
    const isPerCaller = this.givenPer !== undefined || (mode.strict && owner !== ANONYMOUS);
    const perCaller = isPerCaller ? undefined : dontKeep.perCaller;
    if (perCaller !== undefined) {
      const fix = 'Call it as a principal under `strict`, or say who shares its results with `per`';
      this.tellOnce(new ProxyweaveError('CACHE_NOT_KEPT', `${this.name} isn't cached: ${perCaller}. ${fix}.`));
    }
    return dontKeep.always ?? perCaller ?? (this.timed && !this.inherits ? undefined : dontKeep.ttl);
  }

  /** Tells `onError` that the member's results can't be shared. */
  readonly tellOfSpent = (readOnce: Sharing): void => this.tellOnce(spentError(this.name, readOnce));

  /** Tells `onError` of a fault in the member, unless it has heard of one with that code. */
  readonly tellOnce = (error: Error & { code?: string }): void => {
    if (this.told?.has(error.code)) return;
    (this.told ??= new Set()).add(error.code);
    report(error, this.name);
  };
}
