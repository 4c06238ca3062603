import { type WovenClass, listingsAlong } from '../registry/directory';
import { LIFECYCLE_HOOKS } from '../runtime/lifecycle';
import { show } from '../base/text';
import { type Callable, chainOf, type Class, findDescriptor, isRootPrototype, listOf } from '../base/values';
import { areRivals, type Defined, isWrite } from './declarations';
import { checkOptions, failure, memberIn, misplaced, type Use } from './declare';
import { installMember, wovenMemberAt } from './install';
import type { Member } from './member';

/** The own and inherited members that an aspect on the class could cover. */
function coverable(prototype: object, aspect: Defined): (string | symbol)[] {
  const keys = chainOf(prototype).flatMap((holder) => (isRootPrototype(holder) ? [] : Reflect.ownKeys(holder)));
  return [...new Set(keys)].filter((key) => {
    if (key === 'constructor') return false;
    const descriptor = findDescriptor(prototype, key)!;
    return 'value' in descriptor ? typeof descriptor.value === 'function' : aspect.on.includes('setter');
  });
}

/** True for a member whose second call a cache must not swallow. */
function isOrOverridesWrite(prototype: object, key: string | symbol): boolean {
  return listingsAlong(prototype, key).some((member) => (member as Member).declarations().some(isWrite));
}

/** Applies a decorator that stands on a class. It returns the class to use instead, if the aspect gives one. */
export function declareClass(use: Use, target: Class, wovenClass: WovenClass): Class | undefined {
  const { aspect } = use;
  const fail = failure(aspect, wovenClass.className || 'a class');
  if (!aspect.on.includes('class')) fail(misplaced(aspect, 'class'));
  const options = checkOptions(use, fail);
  aspect.check?.(options, { kind: 'class', body: target as unknown as Callable, fromClass: false, fail });
  const only = listOf(options?.only);
  const except = listOf(options?.except);
  if (aspect.wrapClass !== undefined) {
    if (only.length + except.length > 0) fail('it applies to the class as a whole. Remove `only` and `except`.');
    return aspect.wrapClass(target, options);
  }

  if (only.length > 0 && except.length > 0) fail('it has both `only` and `except`. Keep one of the two.');
  const prototype = wovenClass.holder!;
  const members = coverable(prototype, aspect);
  const [option, named] = only.length > 0 ? ['only', only] : ['except', except];
  for (const key of named) {
    if (members.includes(key)) continue;
    const choices = members.length > 0 ? `Name one of: ${members.map(String).join(', ')}.` : 'Add a method.';
    fail(`\`${option}\` names ${show(key)}, which isn't a member that it can cover. ${choices}`);
  }
  const covered =
    only.length > 0 ? only : members.filter((key) => !except.includes(key) && !LIFECYCLE_HOOKS.includes(key));
  if (covered.length === 0 && aspect.stage === 'guard') {
    fail("it would guard nothing: fields, static members and subclasses' members aren't covered. Put it on a method.");
  }
  const declaration = { aspect, options, fromClass: true };
  for (const key of new Set(covered)) {
    const declared = wovenMemberAt(prototype, key)?.declarations() ?? [];
    if (declared.some((other) => !other.fromClass && areRivals(other.aspect, aspect))) continue;
    if (only.length === 0 && aspect.stage === 'cache' && isOrOverridesWrite(prototype, key)) continue;
    installMember(declaration, wovenClass, key);
    // The compiler can't check the members that a class decorator reaches.
    if (aspect.waits?.(options) && !memberIn(wovenClass, key)!.returnsPromise) {
      const failOnMember = failure(aspect, wovenClass.nameOf(key));
      failOnMember("it must wait, but the method isn't async. Make it async, or leave it out with `except`.");
    }
  }
  return undefined;
}
