import { type Class, ensure } from '../../base/values';
import { createStandIn, Shell, shellOf, type StandInKind } from '../../runtime/stand-in';
import type { BareDecorator, Decorator } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { replaceClass } from '../../weaver/replace-class';
import { construct } from './construction';
import { vue } from './vue';

const reactiveKinds = new WeakMap<StandInKind, StandInKind>();

/** A stand-in like a lazy class's, whose object becomes reactive when it is built. */
function reactiveStandIn(inner: Shell): object {
  const kind = Shell.kind(inner);
  const build = (seed: unknown): object => {
    const real = construct(() => Shell.load(seed as Shell), true);
    // The outer stand-in alone holds the object, so that `unload` frees it.
    Shell.unload(seed as Shell);
    return real;
  };
  const placeholder = (seed: unknown): object => Shell.placeholder(seed as Shell)!;
  return createStandIn(
    ensure(reactiveKinds, kind, () => ({ ...kind, build, ...(kind.placeholder && { placeholder }) })),
    inner,
  );
}

/** A constructor that passes for `target`, but makes reactive objects. */
function reactiveClass(target: Class): Class {
  const prototype = target.prototype as object;
  // The instances track themselves, so Vue must not put them behind a Proxy, which has no `#private` fields.
  vue.markRaw(prototype);
  return replaceClass(target, (args, actual) => {
    const self = construct(() => Reflect.construct(target, args, actual) as object, actual.prototype === prototype);
    const shell = shellOf(self);
    return shell === undefined ? self : reactiveStandIn(shell);
  });
}

/**
 * Makes the fields of a class observable, for `effect`, `@Computed` and Vue's components. The constructor must not
 * seal the object, and freezing it later stops no assignment. `console.log` shows accessors, so print `{ ...object }`.
 * In a method that uses `#private` members or a Map's `super`, only sync changes to the object's own fields are seen.
 *
 * @example
 * ```ts
 * @Reactive
 * class Cart {
 *   prices: number[] = [];
 * }
 * ```
 */
export const Reactive = defineBuiltIn<object>({
  name: 'Reactive',
  on: ['class'],
  options: {},
  wrap: (next) => next,
  wrapClass: reactiveClass,
}) as (() => Decorator) & BareDecorator;
