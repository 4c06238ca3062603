import { CacheKeyError } from '../base/errors';
import { ignore, isPromise } from '../base/promises';
import { bytesOf, parentOf, sorted, symbolKeys, tagOf } from '../base/values';
import { report } from '../runtime/settings';
import { shellOf } from '../runtime/stand-in';
import { identityTarget, idOf } from './identity';
import { baseRuleFor, claimName, type ClassRule, objectIdDigits, ruleFor } from './key-by';
import { cantKey, classNameOf, type KeyRules, noContent, tooLarge } from './refusals';
import { goesByFields } from './shapes';
import { isSortOrder, namesSorting } from './sort-order';

const MAX_DEPTH = 64;
const MAX_VALUES = 100_000;
const NO_NAMES: readonly string[] = [];
const CONTENT_TYPES = /^(Date|RegExp|URL|URLSearchParams|Map|Set|Buffer|DataView|ArrayBuffer|\w+\d+(Clamped)?Array)$/;

/** The classes of which it is known that no base class has a rule, or `onError` has heard that one does. */
const checkedForBase = /* @__PURE__ */ new WeakSet<object>();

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
  private isUnderSort = false;

  constructor(
    private readonly name: string,
    private readonly portable: boolean,
    private readonly rules: KeyRules | undefined,
    private readonly orders: string[] | undefined,
  ) {}

  write(value: unknown, depth: number): string {
    if (++this.values > MAX_VALUES) throw this.tooLarge(`takes the key past ${MAX_VALUES} values`);
    if (typeof value === 'string') return `s${value.length}:${value}`;
    if (typeof value === 'number') return Object.is(value, -0) ? 'n-0;' : `n${value};`;
    if (typeof value === 'object') return value === null ? 'z' : this.writeObject(value, depth + 1);
    if (typeof value === 'boolean') return value ? 't' : 'f';
    if (typeof value === 'bigint') return `b${value};`;
    if (value === undefined) return 'u';
    const registered = typeof value === 'symbol' ? Symbol.keyFor(value) : undefined;
    return registered === undefined
      ? this.writeIdentity(value as object | symbol)
      : `y${registered.length}:${registered}`;
  }

  private writeObject(value: object, depth: number): string {
    if (depth > MAX_DEPTH) throw this.tooLarge(`is cyclic, or more than ${MAX_DEPTH} levels deep`);
    if (goesByItems(value)) {
      let text = '[';
      for (let i = 0; i < value.length; i++) text += this.write(value[i], depth);
      const named = namedKeysOf(value);
      return `${text}]${named.length === 0 ? '' : `+${this.writeFields(value, [...named], depth)}`}`;
    }
    if (goesByFields(value)) return this.writeFields(value, Object.keys(value), depth);
    return this.writeInstance(value, depth);
  }

  private writeInstance(value: object, depth: number): string {
    const prototype = parentOf(value);
    // Reading a stand-in would build it.
    if (prototype === null || shellOf(value) !== undefined) return this.writeIdentity(value);
    const rule = ruleFor(prototype);
    if (rule !== undefined) return this.writeByRule(value, prototype, rule, depth);
    const digits = objectIdDigits(value, prototype);
    if (digits !== undefined) return `<ObjectId:${digits.length}:${digits}>`;
    const target = identityTarget(value);
    if (target !== undefined) {
      if (!this.portable) return `#${idOf(target)};`;
      throw cantKey(this.name, 'other processes have no way to match byIdentity(). Key on an id in its place');
    }

    // A subclass may hold state of its own, so only the built-in type itself goes by content.
    const { constructor } = prototype as { constructor?: { name?: string; isFake?: boolean } };
    // The fake timers of Jest and Vitest put a subclass in the place of Date.
    const type = constructor?.isFake === true && constructor.name === 'ClockDate' ? 'Date' : (constructor?.name ?? '');
    if (!CONTENT_TYPES.test(type) || tagOf(value) !== (type === 'Buffer' ? 'Uint8Array' : type)) {
      return this.writeIdentity(value);
    }
    if (type === 'Map' || type === 'Set') {
      const parts: string[] = [];
      (value as Map<unknown, unknown>).forEach((item, key) => {
        parts.push((type === 'Map' ? this.write(key, depth) : '') + this.write(item, depth));
      });
      if (this.isUnderSort && type === 'Map') this.orders?.push(parts.join(''));
      return `<${type}:${sorted(parts).join('')}>`;
    }
    const isBytes = type === 'ArrayBuffer' || ArrayBuffer.isView(value);
    const content = isBytes ? textOfBytes(bytesOf(value as ArrayBuffer)) : String(type === 'Date' ? +value : value);
    return `<${type}:${content.length}:${content}>`;
  }

  private writeFields(value: object, keys: string[], depth: number): string {
    const record = value as Record<string | symbol, unknown>;
    const { isUnderSort } = this;
    if (this.orders && isSortOrder(record, keys, isUnderSort)) this.orders.push(JSON.stringify(keys));
    let text = '{';
    for (const key of sorted(keys)) {
      this.isUnderSort = isUnderSort || namesSorting(key);
      text += `${key.length}:${key}${this.write(record[key], depth)}`;
    }
    this.isUnderSort = isUnderSort;
    const symbols = symbolKeys(value);
    if (symbols.length === 0) return `${text}}`;
    return `${text}${sorted(symbols.map((key) => this.write(key, depth) + this.write(record[key], depth))).join('')}}`;
  }

  private writeByRule(value: object, prototype: object, rule: ClassRule, depth: number): string {
    const { className, read } = rule;
    const content = read(value);
    // With the first, all instances would be one key; with the second, none would.
    if (content === undefined || isPromise(content)) {
      content?.then(undefined, ignore);
      const given = content === undefined ? 'undefined' : 'a promise';
      throw cantKey(
        this.name,
        `the function of keyBy(${className}) returned ${given}. Make it return what tells one from another`,
      );
    }
    if (!this.portable) return `@${idOf(rule)};${this.write(content, depth)}`;
    if (className === '' || !claimName(this.name, className, prototype)) {
      const flaw = className === '' ? 'this one has none' : `it has met two that are called ${className}`;
      throw cantKey(
        this.name,
        `a store knows a class by its name, and ${flaw}. Give each class a name of its own, or use a \`key\` that tells them apart`,
      );
    }
    return `@${className.length}:${className}${this.write(content, depth)}`;
  }

  private writeIdentity(value: object | symbol): string {
    const prototype = typeof value === 'object' && shellOf(value) === undefined ? parentOf(value) : null;
    // A symbol is a primitive, which has no content that its identity could hide.
    if (this.portable || (this.rules?.strict && typeof value !== 'symbol')) {
      const base = prototype === null ? undefined : baseRuleFor(prototype)?.className;
      throw cantKey(this.name, noContent(value, base, this.portable, this.rules));
    }
    if (prototype !== null && !checkedForBase.has(prototype)) this.tellOfBaseRule(value as object, prototype);
    return `#${idOf(value)};`;
  }

  private tellOfBaseRule(value: object, prototype: object): void {
    checkedForBase.add(prototype);
    const base = baseRuleFor(prototype)?.className;
    if (base === undefined) return;
    const own = classNameOf(value);
    const message = `${this.name} keys ${own} by identity, since keyBy(${base}) doesn't cover a subclass, which may hold more. Call keyBy(${own}, …) too.`;
    report(new CacheKeyError(message), this.name);
  }

  private tooLarge(flaw: string): CacheKeyError {
    return cantKey(this.name, tooLarge(flaw, this.portable, this.rules));
  }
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
  const writer = new KeyWriter(name, portable, rules, orders);
  let text = '';
  for (let i = 0; i < values.length; i++) text += writer.write(values[i], 0);
  return text;
}
