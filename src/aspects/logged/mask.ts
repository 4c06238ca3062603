import { Shell, shellOf } from '../../runtime/stand-in';
import { clip, describeError } from '../../base/text';
import { tagOf } from '../../base/values';

const SECRET_WORDS = ['password', 'token', 'secret', 'authorization', 'cookie'];
const MASK = '[REDACTED]';
const LIMITS = { depth: 6, values: 200, stringLength: 256, characters: 2000 };

/**
 * Returns a function that copies a value for a log: secret fields masked, size capped, and fit for `JSON.stringify`.
 * It runs no getter and no `toJSON`, and it never throws.
 */
export function createMasker(extraNames: readonly string[]): (value: unknown) => unknown {
  const names = extraNames.map((name) => name.toLowerCase());
  const isSecret = (key: unknown): boolean => {
    const name = typeof key === 'string' ? key.toLowerCase() : '';
    return SECRET_WORDS.some((word) => name.includes(word)) || names.includes(name);
  };

  return (root) => {
    let { values, characters } = LIMITS;
    const ancestors: object[] = [];
    const isSpent = (): boolean => values <= 0 || characters <= 0;

    function text(value: string): string {
      const kept = clip(value, LIMITS.stringLength);
      characters -= kept.length;
      return kept;
    }

    function list(items: Iterable<unknown>): unknown[] {
      const copied: unknown[] = [];
      for (const item of items) {
        if (isSpent()) return [...copied, '…'];
        copied.push(copy(item));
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
        copied.push([typeof shown === 'string' ? shown : JSON.stringify(shown), isSecret(key) ? MASK : copy(value)]);
      }
      return Object.fromEntries(copied);
    }

    function* fieldsOf(value: object): Iterable<[string, unknown]> {
      for (const key of Object.keys(value)) {
        const field = Reflect.getOwnPropertyDescriptor(value, key)!;
        yield [key, 'value' in field ? field.value : '[Getter]'];
      }
    }

    function copyObject(value: object): unknown {
      if (Array.isArray(value)) return list(value);
      if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
      const tag = tagOf(value);
      if (tag === 'Date') return (value as Date).toJSON();
      if (tag === 'Error') return text(describeError(value));
      if (tag === 'Set') return list(value as Set<unknown>);
      if (['Map', 'Headers', 'URLSearchParams'].includes(tag)) return record(value as Map<unknown, unknown>);
      // Credentials and tokens travel in the other parts of a URL.
      if (tag === 'URL') return text((value as URL).origin + (value as URL).pathname);
      return tag === 'Object' ? record(fieldsOf(value)) : `[${tag}]`;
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
  };
}
