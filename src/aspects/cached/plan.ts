import { DURATION_FORMS, type Duration, toMilliseconds } from '../../base/duration';
import { isThenable } from '../../base/promises';
import type { Serializer } from '../../runtime/store';
import { type Callable, isStringList, listOf } from '../../base/values';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import { badAnswer } from './checks';
import { deepCopy } from './copy';
import type { TableRules } from './table';

/** The options of a cache, as it runs them. */
export interface CacheOptions {
  ttl?: Duration | Callable;
  max?: number;
  key?: Callable;
  scope?: 'instance' | 'class';
  per?: 'principal' | 'everyone';
  when?: Callable;
  tags?: Tags;
  staleWhileRevalidate?: Duration;
  staleIfError?: Duration;
  copy?: boolean | ((value: unknown) => unknown);
  name?: string | Callable;
  store?: string;
  serializer?: Serializer;
}

/** A `tags` option. */
export type Tags = string | readonly string[] | Callable;

/** The tags that an option gives for one call of the member called `name`. */
export function tagsFor(option: Tags | undefined, self: object, args: unknown[], name: string): readonly string[] {
  if (typeof option !== 'function') return listOf(option);
  const given = option.apply(self, args);
  if (typeof given === 'string') return [given];
  if (isStringList(given)) return [...given];
  throw badAnswer(name, 'tags', given, 'a string or a list of strings');
}

/** One cached member: its options in working form, its counters, and the rest of its chain. */
export class Plan implements TableRules {
  epoch = 0;
  readonly options: CacheOptions;
  readonly name: string;
  readonly max: number;
  readonly timed: boolean;
  readonly grace: number;
  readonly whileRevalidating: number;
  readonly ifError: number;
  readonly copy: ((value: unknown) => unknown) | undefined;
  /** Whether an aspect further out wants to know of hits and misses. */
  readonly observed: boolean;
  readonly countHit: (self: object, hint?: Hint) => void;
  readonly countMiss: (self: object, hint?: Hint) => void;
  readonly countJoined: (self: object, hint?: Hint) => void;
  readonly countEviction: (self: object) => void;
  private readonly ttl: number;
  /** Set if the options stand on a class, whose members must not share one name. */
  private readonly member: string | undefined;

  constructor(
    readonly next: Invoke,
    site: Site<CacheOptions>,
  ) {
    const { ttl, max = 1000, copy, staleWhileRevalidate = 0, staleIfError = 0 } = (this.options = site.options);
    this.name = site.name;
    this.member = site.fromClass ? String(site.key) : undefined;
    this.max = max;
    this.timed = ttl !== undefined && ttl !== Infinity;
    this.ttl = toMilliseconds(ttl ?? Infinity);
    this.whileRevalidating = toMilliseconds(staleWhileRevalidate);
    this.ifError = toMilliseconds(staleIfError);
    this.grace = Math.max(this.whileRevalidating, this.ifError);
    this.copy = copy === true ? deepCopy : copy || undefined;
    this.observed = site.stages.includes('observe');
    this.countHit = site.counter('hits');
    this.countMiss = site.counter('misses');
    this.countJoined = site.counter('joined');
    this.countEviction = site.counter('evictions');
  }

  /** The values that a call is keyed on. */
  keyOf(self: object, args: unknown[]): unknown[] {
    const { key, name } = this.options;
    const values = key === undefined ? args : [key.apply(self, args)];
    return typeof name === 'function' ? [this.storedName(self), ...values] : values;
  }

  /** The name under which a store keeps an object's entries. */
  storedName(self: object): string {
    const { name } = this.options;
    if (typeof name !== 'function') return this.name;
    const given = name.call(self, self);
    if (typeof given !== 'string' || given === '') throw badAnswer(this.name, 'name', given, 'a non-empty string');
    return this.member === undefined ? given : `${given}.${this.member}`;
  }

  /** How long a result stays fresh; `undefined` if it isn't to be kept. It throws if an option's function fails. */
  lifetimeOf(result: unknown, self: object, args: unknown[]): number | undefined {
    const { when, ttl } = this.options;
    const wanted = when === undefined || when.call(self, result, ...args);
    if (isThenable(wanted)) throw badAnswer(this.name, 'when', wanted, 'true or false');
    if (!wanted) return undefined;
    const given = typeof ttl === 'function' ? ttl.call(self, result, ...args) : this.ttl;
    // A lifetime that is worked out from a deadline goes below zero once that has passed.
    if (typeof given === 'number' && given < 0) return undefined;
    const lifetime = toMilliseconds(given);
    if (lifetime >= 0) return lifetime + this.grace > 0 ? lifetime : undefined;
    throw badAnswer(this.name, 'ttl', given, DURATION_FORMS);
  }
}
