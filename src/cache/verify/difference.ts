import { clip, oneLine } from '../../base/text';
import { bytesOf, isPlainObject, tagOf } from '../../base/values';
import { shellOf } from '../../runtime/stand-in';

type Pair = readonly [cached: unknown, fresh: unknown, path: string];

/** Objects whose whole content is their text. */
const BY_TEXT = ['RegExp', 'URL', 'URLSearchParams'];

const isBytes = (value: object): value is ArrayBuffer | ArrayBufferView =>
  ArrayBuffer.isView(value) || tagOf(value) === 'ArrayBuffer';

function stepTo(key: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${/^\d+$/.test(key) ? key : JSON.stringify(key)}]`;
}

/** An object's own fields. Getters are left out: they may give something new on each read, or ask who is calling. */
function fieldsOf(value: object): Map<string, unknown> {
  const descriptors = Object.entries(Object.getOwnPropertyDescriptors(value));
  const kept = descriptors.filter(([, field]) => field.enumerable && field.value !== undefined);
  return new Map(kept.map(([key, field]) => [key, field.value as unknown]));
}

/** A Map's or a Set's items, in an order that doesn't depend on when those with primitive keys were added. */
function itemsOf(collection: Map<unknown, unknown>): unknown[] {
  const rank = ([key]: [unknown, unknown]): string => (Object(key) === key ? '' : `${typeof key} ${String(key)}`);
  return [...collection.entries()].sort((a, b) => (rank(a) < rank(b) ? -1 : rank(a) > rank(b) ? 1 : 0));
}

/** The parts to compare next; `undefined` if the two already differ. */
function partsOf(a: object, b: object, path: string): Pair[] | undefined {
  const tag = tagOf(a);
  if (tag !== tagOf(b)) return undefined;
  if (tag === 'Date') return Object.is(+a, +b) ? [] : undefined;
  if (BY_TEXT.includes(tag)) return String(a) === String(b) ? [] : undefined;
  if (isBytes(a)) {
    const [x, y] = [bytesOf(a), bytesOf(b as ArrayBuffer)];
    return x.length === y.length && x.every((byte, at) => byte === y[at]) ? [] : undefined;
  }
  if (tag === 'Map' || tag === 'Set') {
    return [[itemsOf(a as Map<unknown, unknown>), itemsOf(b as Map<unknown, unknown>), `${path}.entries()`]];
  }
  // A class that says what its data is, as an ORM's documents do, has bookkeeping in its other fields.
  const { toJSON } = a as { toJSON?: () => unknown };
  if (!isPlainObject(a) && !Array.isArray(a) && typeof toJSON === 'function' && toJSON === Reflect.get(b, 'toJSON')) {
    const data = toJSON.call(a);
    if (data !== a) return [[data, toJSON.call(b), path]];
  }
  const [x, y] = [fieldsOf(a), fieldsOf(b)];
  const parts = [...new Set([...x.keys(), ...y.keys()])].map((key): Pair => [
    x.get(key),
    y.get(key),
    path + stepTo(key),
  ]);
  if (Array.isArray(a)) parts.push([a.length, (b as unknown[]).length, `${path}.length`]);
  return tag === 'Error' ? [[(a as Error).message, (b as Error).message, `${path}.message`], ...parts] : parts;
}

/** Where two results first differ by content, as in `result.items[2].price`; `undefined` if they don't. */
export function differenceBetween(cached: unknown, fresh: unknown): string | undefined {
  const compared = new Map<object, Set<object>>();
  const pairs: Pair[] = [[cached, fresh, 'result']];
  for (const [a, b, path] of pairs) {
    // Two runs never make the same function, and what it would do can't be seen.
    if (a === b || Object.is(a, b) || (typeof a === 'function' && typeof b === 'function')) continue;
    if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return oneLine(clip(path, 200));
    const partners = compared.get(a) ?? new Set();
    if (partners.has(b) || shellOf(a) !== undefined || shellOf(b) !== undefined) continue;
    compared.set(a, partners.add(b));
    const parts = partsOf(a, b, path.length > 200 ? path.slice(0, 201) : path);
    if (parts === undefined) return oneLine(clip(path, 200));
    for (const part of parts) pairs.push(part);
  }
  return undefined;
}
