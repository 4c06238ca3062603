/** Any function, as the weaver calls it. */
export type Callable = (this: unknown, ...args: unknown[]) => unknown;

/** Any class that can be constructed. */
export type Class = new (...args: never[]) => object;

/** True for objects and functions. */
export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** The built-in tag, such as `Date` or `Map`. Unlike `instanceof`, it holds across realms, and so under Jest. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** The prototype of an object, typed. */
export function parentOf(value: object): object | null {
  return Object.getPrototypeOf(value) as object | null;
}

/** An object and its prototypes, nearest first. */
export function chainOf(start: object | null): object[] {
  const chain: object[] = [];
  for (let holder = start; holder !== null; holder = parentOf(holder)) chain.push(holder);
  return chain;
}

/** The nearest object along a prototype chain that has `key` as its own. */
export function holderOf(start: object | null, key: PropertyKey): object | undefined {
  return start === null ? undefined : Object.hasOwn(start, key) ? start : holderOf(parentOf(start), key);
}

/** True for `Object.prototype` of any realm. */
export function isRootPrototype(value: object): boolean {
  return value === Object.prototype || (parentOf(value) === null && Object.hasOwn(value, 'isPrototypeOf'));
}

/** True for an object literal of any realm, and for an object with no prototype. */
export function isPlainObject(value: object): boolean {
  const parent = parentOf(value);
  if (parent === null || isRootPrototype(parent)) return true;
  // Query-string parsers put an empty, prototype-less object behind their results.
  return parentOf(parent) === null && Reflect.ownKeys(parent).length === 0;
}

/** The own enumerable symbol keys of an object, which `Object.keys` leaves out. */
export function symbolKeys(value: object): symbol[] {
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.length === 0 ? symbols : symbols.filter((key) => ({}).propertyIsEnumerable.call(value, key));
}

/** The bytes of a buffer or a view, not copied. */
export function bytesOf(value: ArrayBuffer | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
}

/** One value, or a list of them, as a list. */
export function listOf<T>(value: T | readonly T[] | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}

/** True for a list that holds only strings. */
export function isStringList(value: unknown): value is readonly string[] {
  if (!Array.isArray(value)) return false;
  for (let i = 0; i < value.length; i++) if (typeof value[i] !== 'string') return false;
  return true;
}

/** The value under `key`, made and put there if it is missing. */
export function ensure<K, V>(
  table: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  create: () => V,
): V {
  let value = table.get(key);
  if (value === undefined) table.set(key, (value = create()));
  return value;
}

/** The descriptor of a property, own or inherited. */
export function findDescriptor(object: object | null, key: PropertyKey): PropertyDescriptor | undefined {
  for (let holder = object; holder !== null; holder = parentOf(holder)) {
    const descriptor = Reflect.getOwnPropertyDescriptor(holder, key);
    if (descriptor !== undefined) return descriptor;
  }
  return undefined;
}

/** Sorts texts in place. A short list goes by insertion, which takes a fraction of the time of `sort`. */
export function sorted(texts: string[]): string[] {
  if (texts.length > 8) return texts.sort();
  for (let i = 1; i < texts.length; i++) {
    const text = texts[i]!;
    let at = i;
    for (; at > 0 && texts[at - 1]! > text; at--) texts[at] = texts[at - 1]!;
    texts[at] = text;
  }
  return texts;
}

/** A constructor that returns the object that it is given. A subclass's private fields are then put on that one. */
export const Returner = function (target?: object) {
  return target;
} as unknown as new (target?: object) => object;
