import { ProxyweaveError } from '../base/errors';
import { clip, oneLine } from '../base/text';
import { bytesOf, isPlainObject, parentOf, symbolKeys, tagOf } from '../base/values';
import { collide, looksLikeTag, MAX_COLLISIONS, MAX_DEPTH, MAX_DIGITS } from './format';

/**
 * What is kept. `'exact'` refuses whatever wouldn't come back whole. `'typed'` keeps the same types, but treats
 * instances and `toJSON` as `JSON.stringify` does. `'plain'` is `'typed'` without tags, for readers that know only JSON.
 */
export type Fidelity = 'exact' | 'typed' | 'plain';

/** A key or an index, on the way from the root to a part of a value. */
export type Step = string | number;

const TOO_LONG = 10n ** BigInt(MAX_DIGITS);
const BUILT_IN = new Set(['Date', 'Map', 'Set', 'Uint8Array', 'ArrayBuffer']);

function classOf(value: object): string {
  const name: unknown = value.constructor?.name;
  return typeof name === 'string' && name !== '' ? name : 'a class with no name';
}

/** What an error calls an object's class. A minified one, such as Prisma's Decimal, may have its name as a tag. */
function showClass(value: object): string {
  const name = classOf(value);
  return name.length <= 2 && tagOf(value) !== 'Object' ? tagOf(value) : name;
}

function showStep(step: Step): string {
  if (typeof step === 'number') return `[${step}]`;
  return /^[\w$]{1,40}$/.test(step) ? `.${step}` : `[${JSON.stringify(clip(step, 40))}]`;
}

/** The error for the part of a value that `path` leads to. */
export function notSerializable(root: string, path: readonly Step[], problem: string): ProxyweaveError {
  const where = oneLine(clip(root + path.slice(0, 200).map(showStep).join(''), 200));
  return new ProxyweaveError('NOT_SERIALIZABLE', `${where} ${problem}, so it can't be serialized.`);
}

/** `Array`, `Object` for a plain one, or else the built-in tag. */
export function kindOf(value: object): string {
  return Array.isArray(value) ? 'Array' : isPlainObject(value) ? 'Object' : tagOf(value);
}

/** What an object has that the format doesn't hold, if anything. Classes go by name, which holds across realms. */
export function excessOf(value: object, kind: string): string | undefined {
  const isBuiltIn = (kind === 'Array' || BUILT_IN.has(kind)) && (classOf(value) === kind || Buffer.isBuffer(value));
  if (!isBuiltIn && !(kind === 'Object' && isPlainObject(value))) return `is an instance of ${showClass(value)}`;
  if (symbolKeys(value).length > 0) return 'has a symbol as a key';
  if (kind !== 'Array' && kind !== 'Date' && kind !== 'Map' && kind !== 'Set') return undefined;
  const keys = Object.keys(value);
  const length = Array.isArray(value) ? value.length : 0;
  if (length > 0 && keys[length - 1] !== String(length - 1)) return 'is an array with holes';
  return keys.length > length
    ? `has the extra property ${JSON.stringify(clip(keys[length]!, 40))}`
    : collisionIn(value, kind);
}

function collisionIn(value: object, kind: string): string | undefined {
  const collides = (kind === 'Map' || kind === 'Set') && collide((value as Set<unknown>).keys());
  return collides ? `has more than ${MAX_COLLISIONS} BigInt keys that end in the same 64 bits` : undefined;
}

class Writer {
  private readonly path: Step[] = [];
  private readonly open: object[] = [];

  constructor(
    private readonly fidelity: Fidelity,
    private readonly errorAt: (path: readonly Step[], problem: string) => Error,
  ) {}

  write(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return value;
      case 'number':
        if (Object.is(value, -0)) return this.tag('$number', '-0', 0);
        return Number.isFinite(value) ? value : this.tag('$number', String(value), null);
      case 'undefined':
        return this.fidelity === 'plain' ? undefined : { $undefined: null };
      case 'bigint':
        if (value >= TOO_LONG || -value >= TOO_LONG) this.fail(`is a BigInt of more than ${MAX_DIGITS} digits`);
        return this.tag('$bigint', String(value));
      case 'object':
        return value === null ? null : this.writeObject(value, true);
      default:
        return this.fail(`is a ${typeof value}`);
    }
  }

  private fail(problem: string): never {
    throw this.errorAt(this.path, problem);
  }

  private tag(name: string, content: unknown, plain: unknown = content): unknown {
    return this.fidelity === 'plain' ? plain : { [name]: content };
  }

  private at(step: Step, value: unknown): unknown {
    if (typeof value === 'string') return value;
    this.path.push(step);
    const written = this.write(value);
    this.path.pop();
    return written;
  }

  private inside(container: object, write: () => unknown): unknown {
    if (this.open.includes(container)) this.fail('refers back to an object that holds it');
    if (this.open.push(container) > MAX_DEPTH) this.fail(`is nested more than ${MAX_DEPTH} deep`);
    const written = write();
    this.open.pop();
    return written;
  }

  private writeObject(value: object, mayConvert: boolean): unknown {
    const kind = kindOf(value);
    const isExact = this.fidelity === 'exact';
    if (!isExact && mayConvert && !BUILT_IN.has(kind) && 'toJSON' in value && typeof value.toJSON === 'function') {
      const converted: unknown = value.toJSON();
      return typeof converted === 'object' && converted ? this.writeObject(converted, false) : this.write(converted);
    }
    const problem = isExact ? excessOf(value, kind) : collisionIn(value, kind);
    if (problem !== undefined) this.fail(problem);
    switch (kind) {
      case 'Object':
        return this.inside(value, () => this.writeFields(value));
      case 'Array':
        return this.inside(value, () => this.writeItems(value as unknown[]));
      case 'Set':
        return this.inside(value, () => this.tag('$set', this.writeItems([...(value as Set<unknown>)])));
      case 'Map':
        return this.inside(value, () => this.tag('$map', this.writeEntries(value as Map<unknown, unknown>)));
      case 'Date': {
        const time = (value as Date).getTime();
        return this.fidelity === 'plain' ? new Date(time).toJSON() : { $date: Number.isNaN(time) ? null : time };
      }
      case 'Uint8Array':
      case 'ArrayBuffer': {
        const { buffer, byteOffset, length } = bytesOf(value as Uint8Array);
        const name = kind === 'ArrayBuffer' ? '$arraybuffer' : Buffer.isBuffer(value) ? '$buffer' : '$bytes';
        return this.tag(name, Buffer.from(buffer, byteOffset, length).toString('base64'));
      }
      default:
        return this.fail(`is an instance of ${classOf(value)}`);
    }
  }

  private writeItems(items: readonly unknown[]): unknown[] {
    const written: unknown[] = [];
    for (let i = 0; i < items.length; i++) written.push(this.at(i, items[i]));
    return written;
  }

  private writeEntries(map: Map<unknown, unknown>): unknown[] {
    return [...map].map((entry, i) => {
      this.path.push(i);
      const written = this.writeItems(entry);
      this.path.pop();
      return written;
    });
  }

  private writeFields(value: object): unknown {
    const keys = Object.keys(value);
    // With no prototype, `__proto__` is a key like any other.
    const fields = (keys.includes('__proto__') ? Object.create(null) : {}) as Record<string, unknown>;
    for (const key of keys) fields[key] = this.at(key, (value as Record<string, unknown>)[key]);
    if (parentOf(value) === null) return this.tag('$bare', fields);
    return looksLikeTag(keys) ? this.tag('$object', fields) : fields;
  }
}

/** Turns a value into one that `JSON.stringify` keeps whole. A `NOT_SERIALIZABLE` error names a path from `root`. */
export function toJson(value: unknown, fidelity: Fidelity, root: string): unknown {
  return new Writer(fidelity, (path, problem) => notSerializable(root, path, problem)).write(value);
}

/** Makes a function that does the same, exactly, for the parts of a value that its caller walks itself. */
export function partWriter(errorFor: (problem: string) => Error): (part: unknown) => unknown {
  const writer = new Writer('exact', (_, problem) => errorFor(problem));
  return (part) => writer.write(part);
}
