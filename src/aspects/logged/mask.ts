import { Shell, shellOf } from '../../runtime/stand-in';
import { findDescriptor, isPlainObject, listOf, parentOf, tagOf } from '../../base/values';
import { objectIdDigits } from '../../keys/key-by';
import { classNameOf } from '../../keys/refusals';
import { describeFailure } from './failures';
import { isSecretLabel, isSecretName, plainName } from './secret-names';
import { MASK, maskText } from './secrets';

const LIMITS = { depth: 6, values: 200, stringLength: 256, characters: 2000 };

/** The options of `@Logged` that show more. */
export interface Showing {
  readonly reveal?: string | readonly string[] | undefined;
  readonly toJSON?: boolean | undefined;
}

/** The value of an own data property. */
function fieldOf(object: object, key: string): unknown {
  return Reflect.getOwnPropertyDescriptor(object, key)?.value;
}

/** Mongoose calls every class `model`, and keeps its name beside that. */
function nameOfClass(value: object): string {
  const modelName = fieldOf(Object(value.constructor) as object, 'modelName');
  return typeof modelName === 'string' ? modelName : classNameOf(value) || 'Object';
}

/** A URL without the parts in which credentials and tokens travel. */
function addressOf({ origin, protocol, host, pathname }: URL): string {
  // Only the web's own schemes have an origin.
  return (origin === 'null' && host !== '' ? `${protocol}//${host}` : origin) + pathname;
}

/**
 * Copies a value for a log: secrets masked, size capped, and fit for `JSON.stringify`. Unless it is asked for
 * `toJSON`, it runs none of the value's code. It never throws. `extraNames` have been through `plainName`.
 */
export function mask(root: unknown, extraNames: readonly string[], { reveal, toJSON }: Showing = {}): unknown {
  const revealed = listOf(reveal)
    .map(plainName)
    .filter((name) => !extraNames.includes(name));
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
      const isSecret =
        typeof key === 'string' &&
        isSecretName(key, typeof value === 'string', extraNames) &&
        !revealed.includes(plainName(key));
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
    if (tag === 'Error') return text(describeFailure(value));
    if (tag === 'Set') return list(value as Set<unknown>, false);
    if (['Map', 'Headers', 'URLSearchParams'].includes(tag)) return record(value as Map<unknown, unknown>);
    if (tag === 'URL') return text(addressOf(value as URL));
    if (tag !== 'Object') return `[${tag}]`;
    const digits = objectIdDigits(value, parentOf(value) ?? {});
    if (digits !== undefined) return text(digits);
    const write: unknown = findDescriptor(value, 'toJSON')?.value;
    if (typeof write !== 'function' || (!toJSON && isPlainObject(value))) return record(fieldsOf(value));
    // A class with `toJSON` has chosen what to show. Its fields may hold what that hides, and an ORM's insides.
    const json: unknown = toJSON && !('then' in value) ? write.call(value) : value;
    return json === value ? text(`[${nameOfClass(value)}]`) : copy(json);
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
      return shell && Shell.peek(shell) === undefined ? '[not loaded]' : copyObject(value);
    } catch {
      return '[Unreadable]';
    } finally {
      ancestors.pop();
    }
  }

  return copy(root);
}
