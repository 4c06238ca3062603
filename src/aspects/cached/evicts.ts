import { allPending, evictMatches, evictTags, isEvictable } from '../../runtime/registry/evict';
import { type Match, matchesInSubclasses, matchesOf } from '../../runtime/registry/look-up';
import { DeclarationError } from '../../base/errors';
import { isThenable } from '../../base/promises';
import { aFunction, orFunction, someMembers, someStrings } from '../../base/rules';
import { report } from '../../runtime/settings';
import { show } from '../../base/text';
import { type Callable, isObject, listOf } from '../../base/values';
import type { Invoke, Site } from '../../weaver/aspect';
import type { ArgsOf, CommonOptions, Decorator, MemberOf, SelfOf } from '../../weaver/decorator-types';
import { defineAspect } from '../../weaver/define-aspect';
import { badAnswer, checkFunctions } from './checks';
import { type Tags, tagsFor } from './plan';

/** The options of `@Evicts`. It needs `method` or `tags`. */
export interface EvictsOptions<Self = unknown, Args extends unknown[] = unknown[]> extends CommonOptions {
  /** The cached members of the same object whose entries go. */
  method?: string | symbol | readonly (string | symbol)[] | undefined;
  /** Narrows `method` to one entry, by giving the cached member's arguments. */
  args?: ((this: Self, ...args: Args) => readonly unknown[]) | undefined;
  /** The tags whose entries go, in every cache. */
  tags?: string | readonly string[] | ((this: Self, ...args: Args) => string | readonly string[]) | undefined;
}

interface Options {
  method?: EvictsOptions['method'];
  args?: Callable;
  tags?: Tags;
}

function evicts(next: Invoke, { name, options, fromClass, stages }: Site<Options>): Invoke {
  // A cached member that is only swept up with the rest of its class is a read, and would drop what it has just loaded.
  if (fromClass && (options as CommonOptions).only === undefined && stages.includes('cache')) return next;

  function cachesOf(self: object): Match[] {
    return listOf(options.method).flatMap((method) => {
      const own = isObject(self) ? matchesOf(self, method) : [];
      const matches = [...own, ...(own[0] ? matchesInSubclasses(own[0].subject, method) : [])].filter(isEvictable);
      if (matches.length > 0) return matches;
      throw new DeclarationError(
        `@Evicts on ${name}: \`method\` names ${show(method)}, which has no cache. Name a @Cached member of the same object.`,
      );
    });
  }

  function keyOf(self: object, args: unknown[]): unknown[] | undefined {
    if (options.args === undefined) return undefined;
    const key = options.args.apply(self, args);
    if (Array.isArray(key)) return [...(key as unknown[])];
    throw badAnswer(name, 'args', key, 'a list of arguments, such as [id]');
  }

  function evictFrom(match: Match, key: unknown[] | undefined): Promise<void> | undefined {
    try {
      return evictMatches([match], key);
    } catch (error) {
      // The change is made, so the caller must get its outcome, and dropping too much beats serving what is outdated.
      report(error, name);
      return key && evictFrom(match, undefined);
    }
  }

  return (self, args, hint) => {
    // Worked out first, so that a mistake in the options stops the call before it changes anything.
    const caches = cachesOf(self);
    const key = keyOf(self, args);
    const tags = tagsFor(options.tags, self, args, name);
    const evict = (): Promise<void> | undefined =>
      allPending([...caches.map((match) => evictFrom(match, key)), tags.length > 0 ? evictTags(tags) : undefined]);
    let result: unknown;
    try {
      result = next(self, args, hint);
      return isThenable(result) ? Promise.resolve(result).finally(evict) : result;
    } finally {
      if (!isThenable(result)) void evict();
    }
  };
}

/**
 * Drops cached entries once the body has settled, whether it succeeded or not.
 *
 * @example
 * ```ts
 * @Evicts({ method: 'find', args: (user) => [user.id] })
 * async save(user: User) {}
 * ```
 */
export const Evicts = defineAspect<Options>({
  name: 'Evicts',
  stage: 'evict',
  on: ['method', 'setter', 'class'],
  options: { method: someMembers, args: aFunction, tags: orFunction(someStrings) },
  check(options, declared) {
    const { method, args, tags } = options;
    const { fail } = declared;
    checkFunctions(options, declared, "a generator's body runs after its call has returned. Make it a plain method");
    if (method === undefined && listOf(tags).length === 0) fail('it names nothing to evict. Add `method` or `tags`.');
    if (method === undefined && args !== undefined) fail('`args` narrows `method`, and there is none. Add it.');
  },
  wrap: evicts,
}) as <T = object, K = unknown, D = unknown>(
  options: EvictsOptions<SelfOf<T, K>, ArgsOf<MemberOf<T, K, D>>>,
) => Decorator<T, K, D>;
