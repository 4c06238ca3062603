import { invalidArgument } from '../base/errors';
import { show } from '../base/text';
import { isObject, isRootPrototype } from '../base/values';
import { shared } from '../runtime/copies';

/** How the instances of one class are keyed. */
export interface ClassRule {
  readonly className: string;
  readonly read: (object: object) => unknown;
}

const known = /* @__PURE__ */ shared('key rules', () => ({
  byPrototype: new WeakMap<object, ClassRule>(),
  /** Which class a name has stood for in the stored keys of a member. */
  names: new Map<string, WeakRef<object>>(),
}));

/**
 * Keys the instances of a class by what `read` returns, in every aspect and at any depth. The class is part of the
 * key. A subclass may hold more, so it needs a rule of its own.
 *
 * @example
 * ```ts
 * keyBy(Money, (money) => [money.amount, money.currency]);
 * ```
 */
export function keyBy<T extends object>(
  Class: (abstract new (...args: never[]) => T) | { readonly prototype: T; readonly name: string },
  read: (object: T) => unknown,
): void {
  const prototype: unknown = typeof Class === 'function' ? Class.prototype : undefined;
  if (!isObject(prototype)) throw invalidArgument(`keyBy() needs a class, not ${show(Class)}.`);
  if (isRootPrototype(prototype) || Array.isArray(prototype) || typeof prototype === 'function') {
    throw invalidArgument(`keyBy() can't change how every ${Class.name} is keyed. Use a \`key\` option.`);
  }
  if (typeof read !== 'function') {
    throw invalidArgument(`keyBy(${Class.name}) needs a function, such as (object) => object.id, not ${show(read)}.`);
  }
  const className = typeof Class.name === 'string' ? Class.name : '';
  known.byPrototype.set(prototype, { className, read: read as ClassRule['read'] });
}

/** The rule for the objects that have this very prototype. */
export function ruleFor(prototype: object): ClassRule | undefined {
  return known.byPrototype.get(prototype);
}

/** Lets a class go by its name in the stored keys of `member`. It gives false if another class already does. */
export function claimName(member: string, className: string, prototype: object): boolean {
  const place = `${member.length}:${member}${className}`;
  const holder = known.names.get(place)?.deref();
  if (holder === undefined) known.names.set(place, new WeakRef(prototype));
  return holder === undefined || holder === prototype;
}

/** The digits of an ObjectId. It goes by bson's own mark, which every copy and version has; before 5 it is `ObjectID`. */
export function objectIdDigits(value: object, prototype: object): string | undefined {
  if (!('toHexString' in prototype)) return undefined;
  const id = value as { _bsontype?: unknown; toHexString(): string };
  return id._bsontype === 'ObjectId' || id._bsontype === 'ObjectID' ? id.toHexString() : undefined;
}
