import { CacheKeyError } from '../base/errors';
import { shellOf } from '../runtime/stand-in';
import { bytesOf, isPlainObject, parentOf, sorted, symbolKeys, tagOf } from '../base/values';

const MAX_DEPTH = 64;
const MAX_VALUES = 100_000;
const CONTENT_TYPES = /^(Date|RegExp|URL|URLSearchParams|Map|Set|Buffer|DataView|ArrayBuffer|\w+\d+(Clamped)?Array)$/;

const ids = new WeakMap<object, number>();
let lastId = 0;

/** True for a plain object that is only its fields, which a stand-in, a prototype, a module or `Math` is not. */
export function goesByFields(value: object): boolean {
  if (!isPlainObject(value) || shellOf(value) !== undefined) return false;
  return !(Symbol.toStringTag in value) && value.constructor?.prototype !== value;
}

function textOfBytes(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode.apply(null, bytes.subarray(at, at + 8192) as unknown as number[]);
  }
  return text;
}

/** Every piece starts with its type and either gives its length or ends with a mark, so no text can pose as structure. */
class KeyWriter {
  private values = 0;

  constructor(
    private readonly name: string,
    private readonly portable: boolean,
  ) {}

  write(value: unknown, depth: number): string {
    if (++this.values > MAX_VALUES) this.refuse(`its arguments hold more than ${MAX_VALUES} values`);
    if (typeof value === 'string') return `s${value.length}:${value}`;
    if (typeof value === 'number') return Object.is(value, -0) ? 'n-0;' : `n${value};`;
    if (typeof value === 'object') return value === null ? 'z' : this.writeObject(value, depth + 1);
    if (typeof value === 'boolean') return value ? 't' : 'f';
    if (typeof value === 'bigint') return `b${value};`;
    if (value === undefined) return 'u';
    const registered = typeof value === 'symbol' ? Symbol.keyFor(value) : undefined;
    return registered === undefined ? this.writeIdentity(value) : `y${registered.length}:${registered}`;
  }

  private writeObject(value: object, depth: number): string {
    if (depth > MAX_DEPTH) this.refuse(`an argument is cyclic, or more than ${MAX_DEPTH} levels deep`);
    // The prototype of a subclass of Array is no array, while that of Array itself is one in any realm.
    if (Array.isArray(value) && Array.isArray(parentOf(value))) {
      let text = '[';
      for (let i = 0; i < value.length; i++) text += this.write(value[i], depth);
      // A match of a regular expression, say, has named properties too. They are listed after the indexes.
      const keys = Object.keys(value);
      const named = keys.slice(
        keys.findLastIndex((key) => String(Number(key) >>> 0) === key && +key < value.length) + 1,
      );
      return `${text}]${named.length === 0 ? '' : `+${this.writeFields(value, named, depth)}`}`;
    }
    if (goesByFields(value)) return this.writeFields(value, Object.keys(value), depth);

    // A subclass may hold state of its own, so only the built-in type itself goes by content.
    const type = (parentOf(value) as { constructor?: { name?: string } } | null)?.constructor?.name ?? '';
    if (!CONTENT_TYPES.test(type) || tagOf(value) !== (type === 'Buffer' ? 'Uint8Array' : type)) {
      return this.writeIdentity(value);
    }
    if (type === 'Map' || type === 'Set') {
      const parts: string[] = [];
      (value as Map<unknown, unknown>).forEach((item, key) => {
        parts.push((type === 'Map' ? this.write(key, depth) : '') + this.write(item, depth));
      });
      return `<${type}:${sorted(parts).join('')}>`;
    }
    const isBytes = type === 'ArrayBuffer' || ArrayBuffer.isView(value);
    const content = isBytes ? textOfBytes(bytesOf(value as ArrayBuffer)) : String(type === 'Date' ? +value : value);
    return `<${type}:${content.length}:${content}>`;
  }

  private writeFields(value: object, keys: string[], depth: number): string {
    const record = value as Record<string | symbol, unknown>;
    let text = '{';
    for (const key of sorted(keys)) text += `${key.length}:${key}${this.write(record[key], depth)}`;
    const symbols = symbolKeys(value);
    if (symbols.length === 0) return `${text}}`;
    return `${text}${sorted(symbols.map((key) => this.write(key, depth) + this.write(record[key], depth))).join('')}}`;
  }

  private writeIdentity(value: unknown): string {
    if (this.portable) {
      this.refuse(
        'an argument is a class instance, a function or a symbol, which other processes have no way to match',
      );
    }
    let id = ids.get(value as object);
    if (id === undefined) ids.set(value as object, (id = ++lastId));
    return `#${id};`;
  }

  private refuse(cause: string): never {
    throw new CacheKeyError(
      `${this.name} can't make a key: ${cause}. Give it a \`key\` option that picks what matters, such as an id.`,
    );
  }
}

/**
 * Text that is equal for two lists of values exactly when they are the same key. A `portable` key means the same in
 * every process, so it refuses what goes by identity; its text is part of the stored format, and must never change.
 */
export function keyText(values: readonly unknown[], name: string, portable = false): string {
  const writer = new KeyWriter(name, portable);
  let text = '';
  for (let i = 0; i < values.length; i++) text += writer.write(values[i], 0);
  return text;
}
