import { isObservable } from '../../base/observables';
import { bytesOf, isPlainObject, parentOf, symbolKeys, tagOf } from '../../base/values';
import { shellOf } from '../../runtime/stand-in';
import { type Copier, copyDocument, isDocument } from './results/documents';
import { isNodeStream } from './results/streams';

type Maker = new (source?: unknown) => object;

/** An object of the same kind, without its properties or items; `undefined` if it can't be copied. */
function blankOf(value: object): object | undefined {
  if (Array.isArray(value)) return Object.setPrototypeOf(new Array(value.length), parentOf(value)) as object;
  if (isPlainObject(value)) return Object.create(parentOf(value)) as object;
  // A copy of one of these would be cut off from its source.
  if (isObservable(value) || isNodeStream(value)) return undefined;
  const tag = tagOf(value);
  if (tag === 'Object') return Object.create(parentOf(value)) as object;
  if (tag === 'ArrayBuffer') return (value as ArrayBuffer).slice(0);
  if (tag === 'URL' || tag === 'URLSearchParams') return new (value.constructor as Maker)(String(value));
  const make = (source?: unknown): object =>
    Object.setPrototypeOf(new (Reflect.get(globalThis, tag) as Maker)(source), parentOf(value)) as object;
  if (tag === 'Date' || tag === 'RegExp') return make(value);
  if (ArrayBuffer.isView(value)) return make(new Uint8Array(bytesOf(value)).buffer);
  return tag === 'Map' || tag === 'Set' ? make() : undefined;
}

/** Gives a blank the contents of its original. */
function fill(blank: object, original: object, copyOf: (value: unknown) => unknown): void {
  if (ArrayBuffer.isView(original)) return;
  const tag = isPlainObject(original) ? 'Object' : tagOf(original);
  if (tag === 'Map' || tag === 'Set') {
    (original as Map<unknown, unknown>).forEach((item, key) => {
      if (tag === 'Set') Set.prototype.add.call(blank, copyOf(item));
      else Map.prototype.set.call(blank, copyOf(key), copyOf(item));
    });
  }
  for (const key of [...Object.keys(original), ...symbolKeys(original)]) {
    const value = copyOf(Reflect.get(original, key));
    // Assigning to an inherited key, such as `__proto__`, could run a setter.
    if (key in blank)
      Reflect.defineProperty(blank, key, { value, writable: true, enumerable: true, configurable: true });
    else (blank as Record<string | symbol, unknown>)[key] = value;
  }
}

/**
 * A deep copy that keeps prototypes and cycles. `structuredClone` would strip the methods of class instances, refuse
 * functions, and under Jest return objects that fail `instanceof`.
 */
export function deepCopy(root: unknown): unknown {
  if (typeof root !== 'object') return root;
  const copies = new Map<object, unknown>();
  const blanks: [blank: object, original: object][] = [];
  const copyOf = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    const known = copies.get(value);
    if (known !== undefined || shellOf(value) !== undefined) return known ?? value;
    if (isDocument(value)) return copyDocument(value, copier);
    const blank = blankOf(value);
    if (blank === undefined) return value;
    copies.set(value, blank);
    blanks.push([blank, value]);
    return blank;
  };
  const copier: Copier = {
    copyOf,
    copied: (original) => copies.get(original),
    adopt: (original, copy) => void copies.set(original, copy),
  };
  const copy = copyOf(root);
  // The loop reaches what is added on the way, so no depth of data can overflow the stack.
  for (const [blank, original] of blanks) fill(blank, original, copyOf);
  return copy;
}
