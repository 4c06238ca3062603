import type { Home } from '../registry/directory';
import { DeclarationError } from '../shared/errors';
import { aBoolean, findOptionFault, someMembers } from '../shared/rules';
import { type Callable, isObject, isPlainObject } from '../shared/values';
import type { Declared } from './aspect';
import { areRivals, type Defined, readDeclarations, writeDeclaration } from './declarations';
import type { CommonOptions } from './decorator-types';
import { type Ancestry, Member, type Part } from './member';

/** A decorator that has been given its options. */
export interface Use {
  readonly aspect: Defined;
  readonly options: unknown;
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

/** The function that throws a `DeclarationError` about one decorator on one member or class. */
export function failure(aspect: Defined, where: string): (problem: string) => never {
  return (problem) => {
    throw new DeclarationError(`@${aspect.name} on ${where}: ${problem}`);
  };
}

/** Checks the options, and returns a copy that later changes to the original can't reach. */
export function checkOptions({ aspect, options = {} }: Use, fail: Declared['fail']): CommonOptions {
  const given = aspect.shorthand !== undefined && !isObject(options) ? { [aspect.shorthand]: options } : options;
  const isRecord = isObject(given) && isPlainObject(given);
  const common = { only: someMembers, except: someMembers, async: aBoolean };
  // Without rules of its own, an aspect takes any options, and only the common ones are checked.
  const { only, except, async } = isRecord ? (given as CommonOptions) : ({} as CommonOptions);
  const fault = findOptionFault(aspect.options ? given : { only, except, async }, { ...aspect.options, ...common });
  if (fault !== undefined) fail(fault);
  if (!isRecord) return given as CommonOptions;
  const copy: Record<string, unknown> = { ...given };
  if (aspect.options === undefined) return copy;
  for (const [name, value] of Object.entries(copy)) if (Array.isArray(value)) copy[name] = Object.freeze([...value]);
  return Object.freeze(copy);
}

/** The woven member under `key`, if this home has one. */
export function memberIn(home: Home, key: string | symbol): Member | undefined {
  return home.listings.get(key) as Member | undefined;
}

/** Records a declaration on a member, and returns the woven functions to put in place of `functions`. */
export function declareMember(
  use: Use,
  home: Home,
  key: string | symbol,
  functions: Functions,
  { fromClass = false, ancestry }: { fromClass?: boolean; ancestry?: Ancestry | undefined } = {},
): Functions {
  const { aspect } = use;
  const fail = failure(aspect, home.nameOf(key));
  const present = FIELDS.filter(([, field]) => typeof functions[field] === 'function');
  if (present.length === 0) {
    fail(
      "a field or an arrow-function property can't be woven, since each instance has its own. Make it a method or a getter.",
    );
  }
  const options = checkOptions(use, fail);
  if (!fromClass && (options?.only ?? options?.except) !== undefined) {
    fail('`only` and `except` choose among the members of a class. Remove them, or move the decorator to the class.');
  }
  const parts = present.filter(([part]) => aspect.on.includes(part));
  const [kind, field] =
    parts[0] ?? fail(`it can't stand on a ${present[0]![0]}. Put it on a ${aspect.on.join(' or ')}.`);
  const rival = readDeclarations(home, key).find(
    (other) => other.fromClass === fromClass && areRivals(other.aspect, aspect),
  );
  if (rival !== undefined && aspect.repeat === 'refuse')
    fail(`it already has @${rival.aspect.name}. Keep one of the two.`);

  const existing = memberIn(home, key);
  if (existing !== undefined && existing.strands.has('method') !== (kind === 'method')) {
    fail('another decorator has changed what kind of member this is. Write all of ours below that one.');
  }
  aspect.check?.(options, { kind, body: existing?.strands.get(kind)?.[0]?.body ?? functions[field]!, fromClass, fail });

  const member = existing ?? new Member(home, key, ancestry);
  const woven = { ...functions };
  for (const [part, name] of present) {
    // An ancestor whose body was taken over may have woven a part that this aspect leaves alone.
    if (aspect.on.includes(part) || ancestry?.taken) woven[name] = member.wrap(part, functions[name]!);
  }
  writeDeclaration(home, key, { aspect, options, fromClass });
  member.reset();
  return woven;
}
