import {
  aBoolean,
  aCount,
  aDuration,
  aFunction,
  aName,
  aSerializer,
  oneOf,
  optional,
  orFunction,
  someStrings,
} from '../base/rules';
import { recording } from '../context/recording';
import { mode } from '../runtime/mode';
import type { Declared } from '../weaver/aspect';
import type { ArgsOf, BareDecorator, Decorator, MemberOf, MustWait, ResultOf, SelfOf } from '../weaver/decorator-types';
import { defineBuiltIn } from '../weaver/define-aspect';
import { cache } from './cache';
import { type CachedOptions, type CacheOptions, checkFunctions } from './options';

/** A call of the imported function, as written or as compiled, and not of a method with that name. */
const CALLS_ADD_TAGS = /[^.\w$](addTags|currentLoad)\(|\.(addTags|currentLoad)\)\(/;

const storedNames = /* @__PURE__ */ new Set<string>();

function check(options: CacheOptions, declared: Declared): void {
  const { fail } = declared;
  const { ttl, store, name, staleIfError, staleWhileRevalidate } = options;
  const { onRemove: _mayBeAsync, ...others } = options;
  checkFunctions(others, declared, 'a generator can be read only once. Return a list instead');
  if (ttl === undefined && (staleIfError || staleWhileRevalidate)) fail('nothing goes stale without `ttl`. Add one.');
  if (options.staleIfSlow !== undefined && !staleIfError) {
    fail('`staleIfSlow` gives the value that `staleIfError` keeps, and there is none. Add `staleIfError`.');
  }
  if (options.refreshPause && !staleIfError && !staleWhileRevalidate) {
    fail('`refreshPause` needs a stale value to give meanwhile. Add `staleIfError` or `staleWhileRevalidate`.');
  }
  if (options.sizeOf !== undefined && options.maxSize === undefined) fail('`sizeOf` measures for `maxSize`. Add it.');
  // Or the loads that are running at its first call couldn't be told apart, and would all get the tags.
  if (CALLS_ADD_TAGS.test(String(declared.body))) recording.needsFrames = true;
  // These must know exactly what their loads read: each guard, or each entry's expiry.
  if (options.per === 'tenant') recording.needsFrames = mode.hasTenants = true;
  if (ttl === 'inherit') recording.needsFrames = mode.hitsCheckContext = true;
  if (store === undefined) {
    if (typeof name === 'function') fail('`name` may be a function only with `store`. Make it a string.');
    if (options.serializer !== undefined) fail('`serializer` is for a cache with a `store`. Add one, or remove it.');
    if (options.version !== undefined) fail('`version` is for a cache with a `store`. Add one, or remove it.');
    return;
  }
  // Two caches of one name may call each other, and the inner load must know whose lease it would wait for.
  if (!declared.fromClass && storedNames.has(String(name))) recording.needsFrames = true;
  storedNames.add(String(name));
  if (name === undefined) fail('every process must find the stored cache by one name. Add `name`.');
  if (ttl === undefined || [ttl, staleIfError, staleWhileRevalidate].includes(Infinity)) {
    fail('stored entries must expire. Give it a finite `ttl`, and finite stale times.');
  }
  if (options.scope === 'instance')
    fail('a stored cache is shared by every instance. Remove `scope`, or make `name` a function.');
}

/**
 * Keeps a member's results, by its arguments. Concurrent callers share one load, a failure is never kept, and a result
 * that depends on the principal is kept for that principal alone. See docs/cached.md.
 *
 * What a pending promise in a result goes on to use counts too, if it lies within five levels of fields and items, and
 * not behind a getter. Without `strict`, a user who got the result before such a promise asked who is calling keeps it.
 *
 * @example
 * ```ts
 * @Cached({ ttl: '5m', tags: (id) => [`user:${id}`] })
 * async find(id: string) {}
 * ```
 */
export const Cached = defineBuiltIn<CacheOptions>({
  name: 'Cached',
  stage: 'cache',
  repeat: 'refuse',
  options: {
    ttl: (ttl) => ttl === 'inherit' || orFunction(aDuration)(ttl),
    maxSize: optional('a number above 0', (size) => typeof size === 'number' && size > 0),
    sizeOf: aFunction,
    follow: aBoolean,
    verify: aBoolean,
    staleIfSlow: aDuration,
    refreshPause: aDuration,
    onRemove: aFunction,
    max: aCount,
    key: aFunction,
    scope: oneOf('instance', 'class'),
    per: oneOf('principal', 'tenant', 'everyone'),
    when: aFunction,
    tags: orFunction(someStrings),
    staleWhileRevalidate: aDuration,
    staleIfError: aDuration,
    copy: orFunction(aBoolean),
    name: orFunction(aName),
    store: aName,
    version: optional('a non-empty string or a number', (given) => aName(given) === true || Number.isFinite(given)),
    serializer: aSerializer,
  },
  waits: ({ store }) => store !== undefined,
  label: ({ name }) => (typeof name === 'string' ? name : undefined),
  check,
  wrap: cache,
}) as (<T = object, K = unknown, D = unknown, StoreName extends string | undefined = undefined>(
  options?: CachedOptions<SelfOf<T, K>, ArgsOf<MemberOf<T, K, D>>, ResultOf<MemberOf<T, K, D>>> & { store?: StoreName },
) => Decorator<T & ([StoreName] extends [undefined] ? unknown : MustWait<MemberOf<T, K, D>>), K, D>) &
  BareDecorator;
