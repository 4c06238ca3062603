import { invalidArgument } from '../../base/errors';
import { aFunction, aName, findOptionFault, type OptionRules } from '../../base/rules';
import { show } from '../../base/text';
import { isObject, isRootPrototype, parentOf } from '../../base/values';
import type { Conversion, StoredClass, StoredClasses } from '../../codec/graph-format';
import { shared } from '../../runtime/copies';
import { hiddenStateOf } from './hidden-state';
import { isSequelizeScope, sequelizeConversion } from './sequelize';

/** The options of `storable`. Give `write` and `read` together, or neither. */
export interface StorableOptions<T, Data = unknown> {
  /** What the class is called in Redis, in every process and release. Default: its own name. */
  name?: string | undefined;
  /** Gives what is stored in an instance's place. That may hold other storable instances. */
  write?: ((instance: T) => Data) | undefined;
  /** Makes an instance of what `write` gave. If it throws, the entry is a miss. */
  read?: ((data: Data) => T) | undefined;
}

const ONE_CLASS = ' Call it once for each class.';

const RULES: OptionRules<StorableOptions<unknown>> = { name: aName, write: aFunction, read: aFunction };

/** The codec has forms of its own for these, which other releases read too. */
const BUILT_IN = ['Array', 'Map', 'Set', 'Date', 'Buffer', 'Uint8Array', 'ArrayBuffer', 'Function'];

const registered = /* @__PURE__ */ shared('storable classes', () => ({
  byPrototype: new Map<object, StoredClass>(),
  byName: new Map<string, StoredClass>(),
}));

/** The classes that `storable` has been given. */
export const storableClasses: StoredClasses & { hasAny(): boolean } = {
  hasAny: () => registered.byName.size > 0,
  named: (name) => registered.byName.get(name),
  withPrototype: (prototype) =>
    registered.byPrototype.get(prototype) ??
    (isSequelizeScope(prototype) ? storableClasses.withPrototype(parentOf(prototype)!) : undefined),
};

function conversionOf(
  Class: object,
  prototype: object,
  call: string,
  options: Partial<Conversion>,
): Conversion | undefined {
  const { write, read } = options;
  if (write !== undefined && read !== undefined) return { write, read };
  if (write !== read) throw invalidArgument(`${call}: give both \`write\` and \`read\`, or neither.`);
  const conversion = sequelizeConversion(Class);
  const hidden = conversion === undefined ? hiddenStateOf(prototype) : undefined;
  if (hidden === undefined) return conversion;
  throw invalidArgument(
    `${call}: the class ${hidden}, so its fields alone won't bring an instance back. Pass { write: (instance) => data, read: (data) => instance }.`,
  );
}

/**
 * Lets a stored cache keep instances of a class, at any depth of a result. By default their own enumerable fields are
 * stored, and come back on the class's prototype with no constructor run. A subclass needs a call of its own.
 *
 * @example
 * ```ts
 * storable(User);
 * storable(Decimal, { name: 'Decimal', write: (amount) => amount.toString(), read: (text) => new Decimal(text) });
 * ```
 */
export function storable<C extends { readonly prototype: object; readonly name: string }, Data = unknown>(
  Class: C,
  options: StorableOptions<C['prototype'], Data> = {},
): void {
  const prototype: unknown = typeof (Class as unknown) === 'function' ? Class.prototype : undefined;
  if (!isObject(prototype))
    throw invalidArgument(`storable() needs a class, not ${show(Class)}.${Array.isArray(Class) ? ONE_CLASS : ''}`);
  const call = `storable(${typeof Class.name === 'string' ? Class.name : ''})`;
  const fault = findOptionFault(options, RULES);
  if (fault !== undefined) throw invalidArgument(`${call}: ${fault}${typeof options === 'function' ? ONE_CLASS : ''}`);
  if (isRootPrototype(prototype) || BUILT_IN.some((name) => Reflect.get(globalThis, name) === Class)) {
    throw invalidArgument(`${call}: how that class is stored can't be changed. Use a \`serializer\` option.`);
  }
  const name: unknown = options.name ?? Class.name;
  if (typeof name !== 'string' || name === '') throw invalidArgument(`${call}: the class has no name. Pass { name }.`);
  if ((registered.byName.get(name)?.prototype ?? prototype) !== prototype) {
    throw invalidArgument(`${call}: another class is stored as ${show(name)}. Pass each a \`name\` of its own.`);
  }
  const stored = { name, prototype, conversion: conversionOf(Class, prototype, call, options as Partial<Conversion>) };
  registered.byPrototype.set(prototype, stored);
  registered.byName.set(name, stored);
}
