import { bytesOf, isPlainObject, parentOf, symbolKeys, tagOf } from '../shared/values';

type Maker = new (source?: unknown) => object;

/** An object of the same kind, with all that lies outside its properties; `undefined` if it can't be copied. */
function blankOf(value: object, copies: Map<object, object>): object | undefined {
  if (Array.isArray(value)) return Object.setPrototypeOf(new Array(value.length), parentOf(value)) as object;
  const tag = isPlainObject(value) ? 'Object' : tagOf(value);
  if (tag === 'Object') return Object.create(parentOf(value)) as object;
  if (tag === 'ArrayBuffer') return (value as ArrayBuffer).slice(0);
  if (tag === 'URL' || tag === 'URLSearchParams') return new (value.constructor as Maker)(String(value));
  const make = (source?: unknown): object =>
    Object.setPrototypeOf(new (Reflect.get(globalThis, tag) as Maker)(source), parentOf(value)) as object;
  if (tag === 'Date' || tag === 'RegExp') return make(value);
  if (ArrayBuffer.isView(value)) return make(new Uint8Array(bytesOf(value)).buffer);
  if (tag !== 'Map' && tag !== 'Set') return undefined;
  const blank = make();
  copies.set(value, blank);
  (value as Map<unknown, unknown>).forEach((item, key) => {
    if (tag === 'Set') Set.prototype.add.call(blank, copyValue(item, copies));
    else Map.prototype.set.call(blank, copyValue(key, copies), copyValue(item, copies));
  });
  return blank;
}

function copyValue(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const known = copies.get(value);
  if (known !== undefined) return known;
  const copy = blankOf(value, copies) as Record<string | symbol, unknown> | undefined;
  if (copy === undefined) return value;
  copies.set(value, copy);
  if (ArrayBuffer.isView(value)) return copy;
  for (const key of [...Object.keys(value), ...symbolKeys(value)]) {
    const item = copyValue(Reflect.get(value, key), copies);
    // Assigning to an inherited key, such as `__proto__`, could run a setter.
    if (key in copy)
      Reflect.defineProperty(copy, key, { value: item, writable: true, enumerable: true, configurable: true });
    else copy[key] = item;
  }
  return copy;
}

/**
 * A deep copy that keeps prototypes and cycles. `structuredClone` would strip the methods of class instances, refuse
 * functions, and under Jest return objects that fail `instanceof`.
 */
export function deepCopy(value: unknown): unknown {
  return typeof value === 'object' ? copyValue(value, new Map()) : value;
}
