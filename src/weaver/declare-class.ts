import { type WovenClass, listingsAlong } from '../registry/directory';
import { LIFECYCLE_HOOKS } from '../runtime/lifecycle';
import { show } from '../base/text';
import { type Callable, type Class, findDescriptor, isRootPrototype, listOf, parentOf } from '../base/values';
import type { Defined } from './declarations';
import { areRivals, isWrite } from './declarations';
import { checkOptions, failure, memberIn, type Use } from './declare';
import { installMember, wovenMemberAt } from './install';
import type { Member } from './member';

/** The own and inherited members that an aspect on the class could cover. */
function coverable(prototype: object, aspect: Defined): (string | symbol)[] {
  const keys = new Set<string | symbol>();
  for (let holder: object | null = prototype; holder !== null && !isRootPrototype(holder); holder = parentOf(holder)) {
    for (const key of Reflect.ownKeys(holder)) if (key !== 'constructor') keys.add(key);
  }
  return [...keys].filter((key) => {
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
  if (!aspect.on.includes('class')) fail(`it can't stand on a class. Put it on a ${aspect.on.join(' or ')}.`);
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
  for (const key of [...only, ...except]) {
    if (members.includes(key)) continue;
    const choices = members.length > 0 ? `Name one of: ${members.map(String).join(', ')}.` : 'Add a method.';
    fail(
      `\`${only.length > 0 ? 'only' : 'except'}\` names ${show(key)}, which isn't a member that it can cover. ${choices}`,
    );
  }
  const covered =
    only.length > 0 ? only : members.filter((key) => !except.includes(key) && !LIFECYCLE_HOOKS.includes(key));
  if (covered.length === 0 && aspect.stage === 'guard') {
    fail("it would guard nothing: fields, static members and subclasses' members aren't covered. Put it on a method.");
  }
  const declaration = { aspect, options, fromClass: true };
  for (const key of new Set(covered)) {
    const declared = wovenMemberAt(prototype, key)?.declarations() ?? [];
    const own = declared.filter((other) => !other.fromClass).map((other) => other.aspect);
    if (own.some((other) => areRivals(other, aspect))) continue;
    if (only.length === 0 && aspect.stage === 'cache' && isOrOverridesWrite(prototype, key)) continue;
    installMember(use, wovenClass, key, declaration);
    // The compiler can't check the members that a class decorator reaches.
    if (aspect.waits?.(options) && !memberIn(wovenClass, key)!.returnsPromise) {
      failure(
        aspect,
        wovenClass.nameOf(key),
      )("it must wait, but the method isn't async. Make it async, or leave it out with `except`.");
    }
  }
  return undefined;
}
