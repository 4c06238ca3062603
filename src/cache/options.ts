import type { Duration } from '../base/duration';
import { invalidArgument } from '../base/errors';
import { ignore, isThenable } from '../base/promises';
import { show } from '../base/text';
import { isStringList, tagOf } from '../base/values';
import type { Serializer } from '../runtime/store';
import type { Declared } from '../weaver/aspect';
import type { CommonOptions } from '../weaver/decorator-types';
import type { RemovalCause } from './events';

/** The options of `@Cached`. */
export interface CachedOptions<
  Self = unknown,
  Args extends unknown[] = unknown[],
  Result = unknown,
> extends CommonOptions {
  /** How long a result stays fresh, from when it arrived; `'inherit'` ends it with the first entry that it read. Default: for ever. */
  ttl?: Duration | 'inherit' | ((this: Self, result: Result, ...args: Args) => Duration) | undefined;
  /** The most entries in one cache. Default: 1000. */
  max?: number | undefined;
  /** The most that the sizes of one cache's results may add up to. */
  maxSize?: number | undefined;
  /** The size of a result, for `maxSize`. Default: the length of text or bytes. */
  sizeOf?: ((this: Self, result: Result, ...args: Args) => number) | undefined;
  /** Gives the value to key on. Default: all the arguments. */
  key?: ((this: Self, ...args: Args) => unknown) | undefined;
  /** `'class'` gives each concrete class one cache, whose hits ask an inner policy on the instance that loaded. Default: `'instance'`. */
  scope?: 'instance' | 'class' | undefined;
  /** Who shares a result. Default: under `strict`, one principal; otherwise everyone, unless the load asked who is calling. */
  per?: 'principal' | 'tenant' | 'everyone' | undefined;
  /** `false` opts out of `configure({ follow })`: the entry keeps its value whatever becomes of those that it read. */
  follow?: boolean | undefined;
  /** `false` opts out of `configure({ verify })`, as a body with side effects must. */
  verify?: boolean | undefined;
  /** Whether to keep a result. Default: always. */
  when?: ((this: Self, result: Result, ...args: Args) => boolean) | undefined;
  /** Labels that `@Evicts` and `registry.evictTags` drop entries by. */
  tags?: string | readonly string[] | ((this: Self, ...args: Args) => string | readonly string[]) | undefined;
  /** How long past `ttl` the old value is served while one refresh runs. */
  staleWhileRevalidate?: Duration | undefined;
  /** How long past `ttl` the old value is served when loading fails. */
  staleIfError?: Duration | undefined;
  /** With `staleIfError`: how long a caller waits for a load before getting the old value. The load goes on. */
  staleIfSlow?: Duration | undefined;
  /** How long no new load starts after a failure that an old value hid. Default: 0. */
  refreshPause?: Duration | undefined;
  /** Hears once of each value that leaves this process's cache. One that was never stored, as in a transaction, doesn't. */
  onRemove?: ((value: Result, cause: RemovalCause) => unknown) | undefined;
  /**
   * Gives each caller a copy of their own: a deep one, or the one that this function makes. A deep copy runs own getters.
   * It shares functions, stand-ins, non-enumerable fields and instances that have a `Symbol.toStringTag`.
   */
  copy?: boolean | ((result: Result) => unknown) | undefined;
  /** The name in the registry and in the store. A function, which needs `store`, gives one for each object. */
  name?: string | ((self: Self) => string) | undefined;
  /** The name of a configured store, to share the cache between processes. It needs `name` and `ttl`. */
  store?: string | undefined;
  /** With `store`: versions of one `name` hold separate entries, and share every eviction. Raise it when the result's shape changes. */
  version?: string | number | undefined;
  /** With `store`: how results become text, in place of the store's own way. */
  serializer?: Serializer | undefined;
}

/** The same, as a cache runs them. */
export type CacheOptions = Omit<CachedOptions<object>, keyof CommonOptions>;

/** A `tags` option. */
export type Tags = CacheOptions['tags'];

/** The tags that an option gives for one call of the member called `name`, each once. */
export function tagsFor(
  option: Tags,
  self: object,
  args: unknown[],
  name: string,
  optionName = 'tags',
): readonly string[] {
  if (option === undefined) return [];
  const given: unknown = typeof option === 'function' ? option.apply(self, args) : option;
  if (typeof given === 'string') return [given];
  if (isStringList(given)) return [...new Set(given)];
  throw badAnswer(name, optionName, given, 'a string or a list of strings');
}

/** Refuses a generator, and async functions as options, since nothing waits for their answers. */
export function checkFunctions(options: object, { body, fail, fromClass }: Declared, generatorProblem: string): void {
  if (tagOf(body).includes('Generator'))
    fail(`${generatorProblem}${fromClass ? ', or leave it out with `except`' : ''}.`);
  for (const [name, value] of Object.entries(options)) {
    if (tagOf(value) === 'AsyncFunction') fail(`\`${name}\` is an async function, and isn't awaited. Make it sync.`);
  }
}

/** The error for a wrong answer from an option's function. It stands in for the rejection of a promised answer. */
export function badAnswer(member: string, option: string, answer: unknown, wanted: string): Error {
  if (isThenable(answer)) answer.then(undefined, ignore);
  const given = isThenable(answer) ? 'a promise' : show(answer);
  return invalidArgument(`${member}: \`${option}\` returned ${given}. Return ${wanted}.`);
}
