import { ProxyweaveError } from '../base/errors';
import { isObservable } from '../base/observables';
import { bytesOf, findDescriptor, isObject, isPlainObject, parentOf, tagOf } from '../base/values';
import { report } from '../runtime/settings';
import { shellOf } from '../runtime/stand-in';
import { copyDocument, isDocument } from './documents';
import { isNodeStream } from './streams';

type Fields = Record<PropertyKey, unknown>;
type OnLeftOut = (hidden: object, owner: object) => void;
type Maker = new (source?: unknown) => object;

const isInstance = (value: unknown): boolean =>
  isObject(value) && (shellOf(value) !== undefined || (tagOf(value) === 'Object' && !isPlainObject(value)));

/** An object of the same kind, without its properties or items; `undefined` if it can't be copied. */
function blankOf(value: object): object | undefined {
  if (Array.isArray(value)) return Object.setPrototypeOf(new Array(value.length), parentOf(value)) as object;
  if (isPlainObject(value)) return Object.create(parentOf(value)) as object;
  // A copy of one of these would be cut off from its source.
  if (isObservable(value) || isNodeStream(value)) return undefined;
  const tag = tagOf(value);
  if (tag === 'Object') return Object.create(parentOf(value)) as object;
  if (tag === 'ArrayBuffer') return (value as ArrayBuffer).slice(0);
  if (tag === 'URL' || tag === 'URLSearchParams' || tag === 'Headers') return new (value.constructor as Maker)(value);
  const make = (source?: unknown): object =>
    Object.setPrototypeOf(new (Reflect.get(globalThis, tag) as Maker)(source), parentOf(value)) as object;
  if (tag === 'Date' || tag === 'RegExp') return make(value);
  if (ArrayBuffer.isView(value)) return make(new Uint8Array(bytesOf(value)).buffer);
  return tag === 'Map' || tag === 'Set' ? make() : undefined;
}

/** Gives a blank the contents of its original. */
function fill(blank: object, original: object, copyOf: (value: unknown) => unknown, onLeftOut: OnLeftOut): void {
  if (ArrayBuffer.isView(original)) return;
  const tag = Array.isArray(original) || isPlainObject(original) ? 'Object' : tagOf(original);
  if (tag === 'Map' || tag === 'Set') {
    (original as Map<unknown, unknown>).forEach((item, key) => {
      if (tag === 'Set') Set.prototype.add.call(blank, copyOf(item));
      else Map.prototype.set.call(blank, copyOf(key), copyOf(item));
    });
  }
  const define = (key: PropertyKey): void => {
    // What the blank has already, such as a list's length, is its own.
    if (Object.hasOwn(blank, key)) return;
    const field = Reflect.getOwnPropertyDescriptor(original, key)!;
    const value: unknown = field.enumerable && copyOf((original as Fields)[key]);
    if (field.enumerable)
      Reflect.defineProperty(blank, key, { value, writable: true, enumerable: true, configurable: true });
    // A hidden field may lead to a whole table, so it is shared. An instance there is bookkeeping, as of an ORM's.
    else if (!isInstance(field.value)) Reflect.defineProperty(blank, key, field);
    else onLeftOut(field.value as object, original);
  };
  const shown = Object.keys(original);
  for (const key of shown) {
    // Assigning to an inherited key, such as `__proto__`, could run a setter.
    if (key in blank) define(key);
    else (blank as Fields)[key] = copyOf((original as Fields)[key]);
  }
  // `Reflect.ownKeys` would give both, and takes several times as long.
  const names = Object.getOwnPropertyNames(original);
  if (names.length > shown.length) names.forEach(define);
  for (const key of Object.getOwnPropertySymbols(original)) define(key);
}

/**
 * The function behind one member's `copy: true`: a deep copy that keeps prototypes and cycles. `structuredClone` would
 * strip the methods of class instances, refuse functions, and under Jest return objects that fail `instanceof`.
 */
export function copierFor(member: string): (value: unknown) => unknown {
  let isTold = false;
  // An ORM's record of one object, such as MikroORM's `__helper`, points back at it. Without it, a copy passes for new.
  const onLeftOut: OnLeftOut = (hidden, owner) => {
    if (isTold || shellOf(hidden)) return;
    isTold = Object.keys(hidden).some((key) => findDescriptor(hidden, key)!.value === owner);
    const problem =
      "an ORM's entity, whose copy would be saved as a new row. Return plain data, or give `copy` a function";
    if (isTold) report(new ProxyweaveError('NOT_COPYABLE', `${member} returns ${problem}.`), member);
  };
  return (root) => {
    if (typeof root !== 'object') return root;
    const copies = new Map<object, unknown>();
    const copyOf = (value: unknown): unknown => {
      if (typeof value !== 'object' || value === null) return value;
      const known = copies.get(value);
      if (known || shellOf(value)) return known ?? value;
      if (isDocument(value)) return copyDocument(value, copyOf, copies);
      const blank = blankOf(value);
      if (blank) copies.set(value, blank);
      return blank ?? value;
    };
    const copy = copyOf(root);
    // The loop reaches what is added on the way, so no depth of data can overflow the stack.
    copies.forEach((blank, original) => isDocument(original) || fill(blank as object, original, copyOf, onLeftOut));
    return copy;
  };
}
