import type { WovenClass } from '../registry/directory';
import { DeclarationError } from '../base/errors';
import { aBoolean, findOptionFault, someMembers } from '../base/rules';
import { show } from '../base/text';
import { isObject, isPlainObject, tagOf } from '../base/values';
import type { Declared, Placement } from './aspect';
import { areRivals, type Declaration, type Defined } from './declarations';
import type { CommonOptions } from './decorator-types';
import { type Ancestry, Member } from './member';
import { FIELDS, forwardTo, type Functions, partsOf } from './wrapper';

/** A decorator that has been given its options. */
export interface Use {
  readonly aspect: Defined;
  readonly options: unknown;
  /** True if the factory was called with an argument, even an undefined one. */
  readonly hasArgument?: boolean;
  /** True for the declaration that a decorator on a class gives all its members. Its options have been checked. */
  readonly fromClass?: boolean;
}

/** The problem with a method that has been turned into a getter, as binding decorators do, or the other way round. */
export const CHANGED_KIND = 'another decorator has changed what kind of member this is. Write this one below that one.';

/** What to say of a member that can't be redefined. */
export const FROZEN = "is frozen, so it can't be replaced. Use proxy() on an instance.";

/** The problem with a decorator that stands where its aspect doesn't allow. */
export function misplaced(aspect: Defined, place: Placement): string {
  return `it can't stand on a ${place}. Put it on a ${aspect.on.join(' or ')}.`;
}

/** The function that throws a `DeclarationError` about one decorator on one member or class. */
export function failure(aspect: Defined, where: string): (problem: string) => never {
  return (problem) => {
    throw new DeclarationError(`@${aspect.name} on ${where}: ${problem}`);
  };
}

/** Checks the options, and returns a copy that later changes to the original can't reach. */
export function checkOptions({ aspect, options, hasArgument }: Use, fail: Declared['fail']): CommonOptions {
  // A constant that failed to load must not turn a strict guard into one that admits anybody.
  if (options === undefined && hasArgument && aspect.stage === 'guard') {
    fail('its options are undefined. Give it an object, or leave the parentheses empty.');
  }
  let given: unknown = options === undefined ? {} : options;
  if (aspect.shorthand !== undefined && !isObject(given)) given = { [aspect.shorthand]: given };
  const isRecord = isObject(given) && isPlainObject(given);
  if (aspect.options === undefined && !isRecord) return given as CommonOptions;

  const rules = { ...aspect.options, only: someMembers, except: someMembers, async: aBoolean };
  const copy: Record<string, unknown> = { ...(given as object) };
  if (aspect.options === undefined) {
    // Without rules of its own, an aspect takes any options, and only the common ones are checked.
    const fault = findOptionFault({ only: copy.only, except: copy.except, async: copy.async }, rules);
    return fault === undefined ? copy : fail(fault);
  }
  // A Set or a promise has no keys, and would pass for an empty object.
  if (tagOf(given) !== 'Object') {
    fail(`the options must be an object, not ${show(given) === 'an object' ? `a ${tagOf(given)}` : show(given)}.`);
  }
  for (const name of Object.keys(rules)) {
    if (!(name in (given as object))) continue;
    const value: unknown = Reflect.get(given as object, name);
    copy[name] = Array.isArray(value) ? Object.freeze([...(value as unknown[])]) : value;
  }
  const fault = findOptionFault(copy, rules);
  return fault === undefined ? Object.freeze(copy) : fail(fault);
}

/** The woven member under `key`, if this class has one. */
export function memberIn(wovenClass: WovenClass, key: string | symbol): Member | undefined {
  return wovenClass.listings.get(key) as Member | undefined;
}

/**
 * Records a declaration on a member, and returns the woven functions to put in place of `functions`. For a member that
 * is inherited, `parent` is the prototype that it comes from.
 */
export function declareMember(
  use: Use,
  wovenClass: WovenClass,
  key: string | symbol,
  functions: Functions,
  parent?: object,
  ancestry?: Ancestry,
): Functions {
  const { aspect, fromClass = false } = use;
  const fail = failure(aspect, wovenClass.nameOf(key));
  if (key === 'constructor') fail("a constructor can't be woven. Decorate the method that makes the instances.");
  const parts = partsOf(functions);
  if (parts.length === 0) {
    fail(
      "a field or an arrow-function property can't be woven, since each instance has its own. Make it a method or a getter.",
    );
  }
  const options = fromClass ? (use.options as CommonOptions) : checkOptions(use, fail);
  if (!fromClass && (options?.only ?? options?.except) !== undefined) {
    fail('`only` and `except` choose among the members of a class. Remove them, or move the decorator to the class.');
  }
  const kind = parts.find((part) => aspect.on.includes(part)) ?? fail(misplaced(aspect, parts[0]!));
  const existing = memberIn(wovenClass, key);
  const rival = existing?.written().find((other) => other.fromClass === fromClass && areRivals(other.aspect, aspect));
  if (rival && aspect.repeat === 'refuse') fail(`it already has @${rival.aspect.name}. Keep one of the two.`);
  if (existing && existing.has('method') !== (kind === 'method')) fail(CHANGED_KIND);
  const body = existing?.wrappersOf(kind)[0]?.original ?? functions[FIELDS[kind]]!;
  aspect.check?.(options, { kind, body, fromClass, fail });

  const member = existing ?? new Member(wovenClass, key, ancestry);
  const woven = { ...functions };
  for (const part of parts) {
    const field = FIELDS[part];
    // A part that this aspect leaves alone stays woven if another aspect, here or in the ancestor, has woven it.
    const isWoven = aspect.on.includes(part) || member.has(part) || ancestry?.taken;
    if (isWoven) woven[field] = member.wrap(part, functions[field]!, parent, fromClass);
    // The half of an inherited accessor that isn't woven still follows the parent's.
    else if (parent) woven[field] = forwardTo(parent, key, part, functions[field]!);
  }
  member.declare(fromClass ? (use as Declaration) : { aspect, options, fromClass });
  return woven;
}
