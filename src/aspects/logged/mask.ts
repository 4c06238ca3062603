import { Shell, shellOf } from '../../runtime/stand-in';
import { describeError } from '../../base/text';
import { parentOf, tagOf } from '../../base/values';
import { objectIdDigits } from '../../keys/key-by';
import { isSecretLabel, isSecretName } from './secret-names';
import { MASK, maskText } from './secrets';

const LIMITS = { depth: 6, values: 200, stringLength: 256, characters: 2000 };

/** The value of an own data property. */
function fieldOf(object: object, key: string): unknown {
  return Reflect.getOwnPropertyDescriptor(object, key)?.value;
}

/** A URL without the parts in which credentials and tokens travel. */
function addressOf({ origin, protocol, host, pathname }: URL): string {
  // Only the web's own schemes have an origin.
  return (origin === 'null' && host !== '' ? `${protocol}//${host}` : origin) + pathname;
}

/**
 * Copies a value for a log: secrets masked, size capped, and fit for `JSON.stringify`. It runs no getter and no
 * `toJSON`, and it never throws. `extraNames` have been through `plainName`.
 */
export function mask(root: unknown, extraNames: readonly string[]): unknown {
  let { values, characters } = LIMITS;
  const ancestors: object[] = [];
  const isSpent = (): boolean => values <= 0 || characters <= 0;

  function text(value: string): string {
    const kept = maskText(value, LIMITS.stringLength, extraNames);
    characters -= kept.length;
    return kept;
  }

  /** With `inPairs`, names and values may take turns, as in `['Authorization', '…']` and Node's `rawHeaders`. */
  function list(items: Iterable<unknown>, inPairs: boolean): unknown[] {
    const copied: unknown[] = [];
    for (const item of items) {
      if (isSpent()) return [...copied, '…'];
      const isSecret = inPairs && copied.length % 2 === 1 && isSecretLabel(copied.at(-1), extraNames);
      copied.push(copy(isSecret ? MASK : item));
    }
    return copied;
  }

  function record(entries: Iterable<readonly [unknown, unknown]>): object {
    const copied: [string, unknown][] = [];
    for (const [key, value] of entries) {
      if (isSpent()) {
        copied.push(['…', '…']);
        break;
      }
      const shown = copy(key);
      const isSecret = typeof key === 'string' && isSecretName(key, typeof value === 'string', extraNames);
      copied.push([typeof shown === 'string' ? shown : JSON.stringify(shown), isSecret ? MASK : copy(value)]);
    }
    return Object.fromEntries(copied);
  }

  function* fieldsOf(value: object): Iterable<[string, unknown]> {
    // A header or a variable, as in `{ name: 'Authorization', value: '…' }`.
    const isLabelled = ['name', 'key', 'Name', 'Key'].some((key) => isSecretLabel(fieldOf(value, key), extraNames));
    for (const key of Object.keys(value)) {
      const field = Reflect.getOwnPropertyDescriptor(value, key)!;
      if (isLabelled && /^values?$/i.test(key)) yield [key, MASK];
      else yield [key, 'value' in field ? field.value : '[Getter]'];
    }
  }

  function copyObject(value: object): unknown {
    if (Array.isArray(value)) return list(value, value.length % 2 === 0);
    if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
    const tag = tagOf(value);
    if (tag === 'Date') return (value as Date).toJSON();
    if (tag === 'Error') return text(describeError(value));
    if (tag === 'Set') return list(value as Set<unknown>, false);
    if (['Map', 'Headers', 'URLSearchParams'].includes(tag)) return record(value as Map<unknown, unknown>);
    if (tag === 'URL') return text(addressOf(value as URL));
    if (tag !== 'Object') return `[${tag}]`;
    const digits = objectIdDigits(value, parentOf(value) ?? {});
    return digits === undefined ? record(fieldsOf(value)) : text(digits);
  }

  function copy(value: unknown): unknown {
    values--;
    if (typeof value === 'string') return text(value);
    if (typeof value === 'bigint' || typeof value === 'symbol') return text(String(value));
    if (typeof value === 'function') return '[Function]';
    if (typeof value !== 'object' || value === null) return value;
    if (ancestors.includes(value)) return '[Circular]';
    if (ancestors.length >= LIMITS.depth) return '…';
    ancestors.push(value);
    try {
      const shell = shellOf(value);
      return shell !== undefined && Shell.peek(shell) === undefined ? '[not loaded]' : copyObject(value);
    } catch {
      return '[Unreadable]';
    } finally {
      ancestors.pop();
    }
  }

  return copy(root);
}
