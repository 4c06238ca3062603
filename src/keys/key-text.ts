import { ignore, isPromise } from '../base/promises';
import { bytesOf, parentOf, sorted, symbolKeys, tagOf } from '../base/values';
import { shellOf } from '../runtime/stand-in';
import { identityTarget, idOf } from './identity';
import { claimName, type ClassRule, objectIdDigits, ruleFor } from './key-by';
import { cantKey, type KeyOwner, type KeyRules, noContent, tellOfBaseRule, tooLarge } from './refusals';
import { goesByFields } from './shapes';
import { isSortOrder, namesSorting } from './sort-order';

const MAX_DEPTH = 64;
const MAX_VALUES = 100_000;
const NO_NAMES: readonly string[] = [];
const CONTENT_TYPES = /^(Date|RegExp|URL|URLSearchParams|Map|Set|Buffer|DataView|ArrayBuffer|\w+\d+(Clamped)?Array)$/;

/** True for an array that is of no subclass. */
export function goesByItems(value: object): value is unknown[] {
  // The prototype of a subclass of Array is no array, while that of Array itself is one in any realm.
  return Array.isArray(value) && Array.isArray(parentOf(value));
}

/** The properties that an array has besides its items, as the match of a regular expression does. */
export function namedKeysOf(items: unknown[]): readonly string[] {
  const keys = Object.keys(items);
  // Names are listed after the indexes.
  if (keys[keys.length - 1] === String(items.length - 1) && items.length > 0) return NO_NAMES;
  return keys.slice(keys.findLastIndex((key) => String(Number(key) >>> 0) === key && +key < items.length) + 1);
}

/** All that there is to bytes, a date, a pattern or a URL, as text. `tag` is the value's built-in tag. */
export function contentOf(value: object, tag: string): string {
  if (tag !== 'ArrayBuffer' && !ArrayBuffer.isView(value)) return String(tag === 'Date' ? +value : value);
  const bytes = bytesOf(value as ArrayBuffer);
  // Node gives the same text as the loop, many times as fast.
  if (globalThis.Buffer) return globalThis.Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
  let text = '';
  for (let at = 0; at < bytes.length; at += 8192) {
    text += String.fromCharCode.apply(null, bytes.subarray(at, at + 8192) as unknown as number[]);
  }
  return text;
}

/** A key that is being written. */
interface Key extends KeyOwner {
  readonly orders: string[] | undefined;
  /** How many values it has so far. */
  count: number;
}

const withLength = (text: string): string => `${text.length}:${text}`;

/** Every piece starts with its type and either gives its length or ends with a mark, so no text can pose as structure. */
function write(key: Key, value: unknown, depth: number, isUnderSort: boolean): string {
  if (++key.count > MAX_VALUES) throw tooLarge(key, `takes the key past ${MAX_VALUES} values`);
  if (typeof value === 'string') return `s${value.length}:${value}`;
  if (typeof value === 'number') return Object.is(value, -0) ? 'n-0;' : `n${value};`;
  if (typeof value === 'object') return value === null ? 'z' : writeObject(key, value, depth + 1, isUnderSort);
  if (typeof value === 'boolean') return value ? 't' : 'f';
  if (typeof value === 'bigint') return `b${value};`;
  if (value === undefined) return 'u';
  const registered = typeof value === 'symbol' ? Symbol.keyFor(value) : undefined;
  return registered === undefined ? writeIdentity(key, value as object | symbol) : `y${withLength(registered)}`;
}

function writeObject(key: Key, value: object, depth: number, isUnderSort: boolean): string {
  if (depth > MAX_DEPTH) throw tooLarge(key, `is cyclic, or more than ${MAX_DEPTH} levels deep`);
  if (goesByItems(value)) {
    let text = '[';
    for (let i = 0; i < value.length; i++) text += write(key, value[i], depth, isUnderSort);
    const named = namedKeysOf(value);
    return named.length === 0 ? `${text}]` : `${text}]+${writeFields(key, value, [...named], depth, isUnderSort)}`;
  }
  if (goesByFields(value)) return writeFields(key, value, Object.keys(value), depth, isUnderSort);
  return writeInstance(key, value, depth, isUnderSort);
}

function writeFields(key: Key, value: object, names: string[], depth: number, isUnderSort: boolean): string {
  const record = value as Record<string | symbol, unknown>;
  if (key.orders && isSortOrder(record, names, isUnderSort)) key.orders.push(JSON.stringify(names));
  let text = '{';
  for (const name of sorted(names))
    text += withLength(name) + write(key, record[name], depth, isUnderSort || namesSorting(name));
  const symbols = symbolKeys(value);
  if (symbols.length === 0) return `${text}}`;
  const parts = symbols.map((name) => write(key, name, depth, false) + write(key, record[name], depth, isUnderSort));
  return `${text}${sorted(parts).join('')}}`;
}

function writeInstance(key: Key, value: object, depth: number, isUnderSort: boolean): string {
  const prototype = parentOf(value);
  // Reading a stand-in would build it.
  if (prototype === null || shellOf(value)) return writeIdentity(key, value);
  const rule = ruleFor(prototype);
  if (rule) return writeByRule(key, value, rule, depth, isUnderSort);
  const digits = objectIdDigits(value, prototype);
  if (digits !== undefined) return `<ObjectId:${withLength(digits)}>`;
  const target = identityTarget(value);
  if (target) {
    if (!key.portable) return `#${idOf(target)};`;
    throw cantKey(key.name, 'other processes have no way to match byIdentity(). Key on an id in its place');
  }

  // A subclass may hold state of its own, so only the built-in type itself goes by content.
  const { constructor } = prototype as { constructor?: { name?: string; isFake?: boolean } };
  // The fake timers of Jest and Vitest put a subclass in the place of Date.
  const type = constructor?.isFake === true && constructor.name === 'ClockDate' ? 'Date' : (constructor?.name ?? '');
  const tag = type === 'Buffer' ? 'Uint8Array' : type;
  if (!CONTENT_TYPES.test(type) || tagOf(value) !== tag) return writeIdentity(key, value);
  if (type !== 'Map' && type !== 'Set') return `<${type}:${withLength(contentOf(value, tag))}>`;
  const parts: string[] = [];
  (value as Map<unknown, unknown>).forEach((item, name) => {
    parts.push((type === 'Map' ? write(key, name, depth, isUnderSort) : '') + write(key, item, depth, isUnderSort));
  });
  if (isUnderSort && type === 'Map') key.orders?.push(parts.join(''));
  return `<${type}:${sorted(parts).join('')}>`;
}

function writeByRule(key: Key, value: object, rule: ClassRule, depth: number, isUnderSort: boolean): string {
  const { className, read } = rule;
  const content = read(value);
  // With the first, all instances would be one key; with the second, none would.
  if (content === undefined || isPromise(content)) {
    content?.then(undefined, ignore);
    const problem = `the function of keyBy(${className}) returned ${content ? 'a promise' : 'undefined'}`;
    throw cantKey(key.name, `${problem}. Make it return what tells one from another`);
  }
  if (key.portable && !(className && claimName(key.name, className, parentOf(value)!))) {
    const flaw = className ? `it has met two that are called ${className}` : 'this one has none';
    const fix = 'Give each class a name of its own, or use a `key` that tells them apart';
    throw cantKey(key.name, `a store knows a class by its name, and ${flaw}. ${fix}`);
  }
  return `@${key.portable ? withLength(className) : `${idOf(rule)};`}${write(key, content, depth, isUnderSort)}`;
}

function writeIdentity(key: Key, value: object | symbol): string {
  // A symbol is a primitive, which has no content that its identity could hide.
  if (key.portable || (key.rules?.strict && typeof value !== 'symbol')) throw noContent(key, value);
  if (typeof value === 'object' && !shellOf(value)) tellOfBaseRule(key.name, value);
  return `#${idOf(value)};`;
}

/**
 * Text that is equal for two lists of values exactly when they are the same key. A `portable` key means the same in
 * every process, so it refuses what goes by identity; its text is part of the stored format, and must never change.
 * The text ignores the order of fields. `orders` is given that of each object of sort directions.
 */
export function keyText(
  values: readonly unknown[],
  name: string,
  portable = false,
  rules?: KeyRules,
  orders?: string[],
): string {
  const key: Key = { name, portable, rules, orders, count: 0 };
  let text = '';
  for (let i = 0; i < values.length; i++) text += write(key, values[i], 0, false);
  return text;
}
