import type { WovenClass } from '../registry/directory';
import { DeclarationError } from '../base/errors';
import { aBoolean, findOptionFault, someMembers } from '../base/rules';
import { show } from '../base/text';
import { type Callable, isObject, isPlainObject, tagOf } from '../base/values';
import type { Declared } from './aspect';
import { areRivals, type Declaration, type Defined } from './declarations';
import type { CommonOptions } from './decorator-types';
import type { Part } from './forward';
import { type Ancestry, Member } from './member';

/** A decorator that has been given its options. */
export interface Use {
  readonly aspect: Defined;
  readonly options: unknown;
  /** True if the factory was called with an argument, even an undefined one. */
  readonly hasArgument?: boolean;
}

/** The functions of a method or an accessor, as in a property descriptor. */
export interface Functions {
  value?: Callable;
  get?: Callable;
  set?: Callable;
}

/** The field of a descriptor that holds each part. */
export const FIELDS: readonly (readonly [Part, keyof Functions])[] = [
  ['method', 'value'],
  ['getter', 'get'],
  ['setter', 'set'],
];

/** The problem with a method that has been turned into a getter, as binding decorators do, or the other way round. */
export const CHANGED_KIND = 'another decorator has changed what kind of member this is. Write this one below that one.';

/** The problem with a member that can't be redefined. */
export const FROZEN = "the member is frozen, so it can't be replaced. Use proxy() on an instance.";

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
  if (tagOf(given) !== 'Object') fail(`the options must be an object, not ${describeKind(given)}.`);
  for (const name of Object.keys(rules)) {
    if (!(name in (given as object))) continue;
    const value: unknown = Reflect.get(given as object, name);
    copy[name] = Array.isArray(value) ? Object.freeze([...(value as unknown[])]) : value;
  }
  const fault = findOptionFault(copy, rules);
  return fault === undefined ? Object.freeze(copy) : fail(fault);
}

function describeKind(value: unknown): string {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? `a ${tagOf(value)}` : show(value);
}

/** The woven member under `key`, if this class has one. */
export function memberIn(wovenClass: WovenClass, key: string | symbol): Member | undefined {
  return wovenClass.listings.get(key) as Member | undefined;
}

/** What a decorator that is applied to an existing class knows besides. */
interface Origin {
  /** The declaration of a decorator on the class, whose options have been checked. */
  readonly ofClass?: Declaration | undefined;
  /** The prototype that the member is inherited from. */
  readonly parent?: object | undefined;
  readonly ancestry?: Ancestry | undefined;
}

/** Records a declaration on a member, and returns the woven functions to put in place of `functions`. */
export function declareMember(
  use: Use,
  wovenClass: WovenClass,
  key: string | symbol,
  functions: Functions,
  { ofClass, parent, ancestry }: Origin = {},
): Functions {
  const { aspect } = use;
  const fail = failure(aspect, wovenClass.nameOf(key));
  if (key === 'constructor') fail("a constructor can't be woven. Decorate the method that makes the instances.");
  const present = FIELDS.filter(([, field]) => typeof functions[field] === 'function');
  if (present.length === 0) {
    fail(
      "a field or an arrow-function property can't be woven, since each instance has its own. Make it a method or a getter.",
    );
  }
  const declaration = ofClass ?? { aspect, options: checkOptions(use, fail), fromClass: false };
  const { options, fromClass } = declaration as Declaration & { options: CommonOptions };
  if (!fromClass && (options?.only ?? options?.except) !== undefined) {
    fail('`only` and `except` choose among the members of a class. Remove them, or move the decorator to the class.');
  }
  const parts = present.filter(([part]) => aspect.on.includes(part));
  const [kind, field] =
    parts[0] ?? fail(`it can't stand on a ${present[0]![0]}. Put it on a ${aspect.on.join(' or ')}.`);
  const existing = memberIn(wovenClass, key);
  const rival = existing?.written().find((other) => other.fromClass === fromClass && areRivals(other.aspect, aspect));
  if (rival !== undefined && aspect.repeat === 'refuse')
    fail(`it already has @${rival.aspect.name}. Keep one of the two.`);

  if (existing !== undefined && existing.has('method') !== (kind === 'method')) fail(CHANGED_KIND);
  aspect.check?.(options, {
    kind,
    body: existing?.wrappersOf(kind)[0]?.original ?? functions[field]!,
    fromClass,
    fail,
  });

  const member = existing ?? new Member(wovenClass, key, ancestry);
  const woven = { ...functions };
  for (const [part, name] of present) {
    // A part that this aspect leaves alone stays woven if another aspect, here or in the ancestor, has woven it.
    const isWoven = aspect.on.includes(part) || member.has(part) || ancestry?.taken;
    if (isWoven) woven[name] = member.wrap(part, functions[name]!, parent, fromClass);
  }
  member.declare(declaration);
  return woven;
}
