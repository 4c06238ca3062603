import { clip, oneLine } from '../../base/text';
import { isObject, isPlainObject, tagOf } from '../../base/values';
import { contentOf } from '../../keys/key-text';
import { shellOf } from '../../runtime/stand-in';

type Pair = readonly [cached: unknown, fresh: unknown, path: string];

/** With views of bytes, the objects whose whole content is one text. */
const BY_TEXT = ['Date', 'RegExp', 'URL', 'URLSearchParams', 'ArrayBuffer'];

function stepTo(key: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${/^\d+$/.test(key) ? key : JSON.stringify(key)}]`;
}

/** An object's own fields. Getters are left out: they may give something new on each read, or ask who is calling. */
function fieldsOf(value: object): Map<string, unknown> {
  const fields = Object.keys(value).map((key) => [key, Reflect.getOwnPropertyDescriptor(value, key)!.value] as const);
  return new Map(fields.filter(([, field]) => field !== undefined));
}

/** A Map's or a Set's items, in an order that doesn't depend on when those with primitive keys were added. */
function itemsOf(collection: object): unknown[] {
  const rank = ([key]: [unknown, unknown]): string => (isObject(key) ? '' : `${typeof key} ${String(key)}`);
  const items = [...(collection as Map<unknown, unknown>).entries()];
  return items.sort((a, b) => (rank(a) < rank(b) ? -1 : rank(a) > rank(b) ? 1 : 0));
}

/** The parts to compare next; `undefined` if the two already differ. */
function partsOf(a: object, b: object, path: string): Pair[] | undefined {
  const tag = tagOf(a);
  if (tag !== tagOf(b)) return undefined;
  if (BY_TEXT.includes(tag) || ArrayBuffer.isView(a)) return contentOf(a, tag) === contentOf(b, tag) ? [] : undefined;
  if (tag === 'Map' || tag === 'Set') return [[itemsOf(a), itemsOf(b), `${path}.entries()`]];
  // A class that says what its data is, as an ORM's documents do, has bookkeeping in its other fields.
  const { toJSON } = a as { toJSON?: () => unknown };
  if (!isPlainObject(a) && !Array.isArray(a) && typeof toJSON === 'function' && toJSON === Reflect.get(b, 'toJSON')) {
    const data = toJSON.call(a);
    if (data !== a) return [[data, toJSON.call(b), path]];
  }
  const [x, y] = [fieldsOf(a), fieldsOf(b)];
  const keys = new Set([...x.keys(), ...y.keys()]);
  const parts = [...keys].map((key): Pair => [x.get(key), y.get(key), path + stepTo(key)]);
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
    if (partners.has(b) || shellOf(a) || shellOf(b)) continue;
    compared.set(a, partners.add(b));
    const parts = partsOf(a, b, clip(path, 200));
    if (parts === undefined) return oneLine(clip(path, 200));
    for (const part of parts) pairs.push(part);
  }
  return undefined;
}
