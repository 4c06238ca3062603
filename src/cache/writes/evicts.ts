import { aBoolean, aFunction, orFunction, someMembers, someStrings } from '../../base/rules';
import { listOf } from '../../base/values';
import type { ArgsOf, CommonOptions, Decorator, MemberOf, ResultOf, SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { checkFunctions } from '../options';
import { aroundWrite, evictAfter } from './write';
import type { WriteOptions } from './write-targets';

/** The options of `@Evicts`. It needs `method`, `tags` or `resultTags`. */
export interface EvictsOptions<
  Self = unknown,
  Args extends unknown[] = unknown[],
  Result = unknown,
> extends CommonOptions {
  /** The cached members of the same object whose entries go. */
  method?: string | symbol | readonly (string | symbol)[] | undefined;
  /** Narrows `method` to one entry, by giving the cached member's arguments. */
  args?: ((this: Self, ...args: Args) => readonly unknown[]) | undefined;
  /** The tags whose entries go, in every cache. */
  tags?: string | readonly string[] | ((this: Self, ...args: Args) => string | readonly string[]) | undefined;
  /** More tags, by what the write returned. It is asked only if the write succeeds. */
  resultTags?: ((this: Self, result: Result, ...args: Args) => string | readonly string[]) | undefined;
  /** With `method` and `args`: loads that entry again after the eviction, without the writer waiting for it. */
  refresh?: boolean | undefined;
}

/**
 * Drops cached entries once the body has settled, whether it succeeded or not. See docs/evicts.md. It knows
 * only the `@Locked` and `@Timeout` of its own member, so put it there, and not on an override or a `proxy()`.
 *
 * @example
 * ```ts
 * @Evicts({ method: 'find', args: (user) => [user.id] })
 * async save(user: User) {}
 * ```
 */
export const Evicts = defineBuiltIn<WriteOptions>(
  {
    name: 'Evicts',
    stage: 'evict',
    on: ['method', 'setter', 'class'],
    options: {
      method: someMembers,
      args: aFunction,
      tags: orFunction(someStrings),
      resultTags: aFunction,
      refresh: aBoolean,
    },
    check(options, declared) {
      const { method, args, tags, resultTags } = options;
      const { fail } = declared;
      checkFunctions(options, declared, "a generator's body runs after its call has returned. Make it a plain method");
      if (method === undefined && resultTags === undefined && listOf(tags).length === 0)
        fail('it names nothing to evict. Add `method` or `tags`.');
      if (method === undefined && args !== undefined) fail('`args` narrows `method`, and there is none. Add it.');
      if (options.refresh && args === undefined)
        fail(
          '`refresh` loads one entry again. Add `method` and `args`, which is () => [] for a member without parameters.',
        );
    },
    wrap: evictAfter,
  },
  aroundWrite,
) as <T = object, K = unknown, D = unknown>(
  options: EvictsOptions<SelfOf<T, K>, ArgsOf<MemberOf<T, K, D>>, ResultOf<MemberOf<T, K, D>>>,
) => Decorator<T, K, D>;
