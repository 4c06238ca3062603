import { aFunction } from '../../base/rules';
import { tagOf } from '../../base/values';
import type { BareDecorator, Decorator } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { lazyClass } from './lazy-class';
import { lazyMember } from './lazy-member';

/** The options of `@Lazy`. */
export interface LazyOptions<Args extends unknown[] = unknown[]> {
  /** On a class: gives, from the constructor's arguments, members that are answered without building the object. */
  placeholder?: ((...args: Args) => object) | undefined;
  /** On a member: it returns a promise although it isn't `async`. */
  async?: boolean | undefined;
}

// `length` leaves out a parameter that has a default. A rest parameter may be that of another decorator's wrapper.
const OPTIONAL_PARAMETER = /^[\w$#\s]*\(\s*[\w$[{]/;

/**
 * Puts work off until its first use. A getter, or a method without parameters, runs once for each instance. On a
 * class, `new` returns a stand-in, and the constructor runs when that is first used. The stand-in holds on to
 * the constructor's arguments. A lazy method that has a rest parameter ignores the arguments of later calls.
 *
 * @example
 * ```ts
 * @Lazy({ placeholder: (filename) => ({ filename }) })
 * class Image {
 *   constructor(readonly filename: string) {}
 *   @Lazy get histogram() {}
 * }
 * ```
 */
export const Lazy = defineBuiltIn<Pick<LazyOptions, 'placeholder'>>({
  name: 'Lazy',
  stage: 'cache',
  repeat: 'refuse',
  options: { placeholder: aFunction },
  check({ placeholder }, { kind, body, fail }) {
    if (kind === 'class') return;
    if (placeholder !== undefined) fail('`placeholder` is for a lazy class. Remove it.');
    if (body.length > 0 || OPTIONAL_PARAMETER.test(String(body)))
      fail('the method has parameters, but would run only once. Use @Cached.');
    if (tagOf(body).includes('Generator')) fail('a generator can be read only once. Return a list instead.');
  },
  wrap: lazyMember,
  wrapClass: (target, { placeholder }) => lazyClass(target, placeholder),
}) as (<T = object, K = unknown, D = unknown>(
  options?: LazyOptions<T extends abstract new (...args: infer Args) => unknown ? Args : never[]>,
) => Decorator<T, K, D>) &
  BareDecorator;
