import { ProxyweaveError } from '../base/errors';
import { show } from '../base/text';
import { collide, looksLikeTag, MAX_COLLISIONS, MAX_DEPTH, MAX_DIGITS } from './format';

type Fields = Record<string, unknown>;

const NUMBERS = new Map<unknown, number>([
  ['NaN', NaN],
  ['Infinity', Infinity],
  ['-Infinity', -Infinity],
  ['-0', -0],
]);
const BIGINT = new RegExp(`^-?\\d{1,${MAX_DIGITS}}$`);
const LAST_TIME = 8.64e15;

/** The error for text that isn't in the format. */
export function corrupt(problem: string): ProxyweaveError {
  return new ProxyweaveError('CORRUPT_DATA', `The serialized value can't be read: ${problem}.`);
}

/** True for an object that `JSON.parse` has made. */
export function isFields(json: unknown): json is Fields {
  return typeof json === 'object' && json !== null && !Array.isArray(json);
}

/** The JSON in a text, or else `CORRUPT_DATA`. */
export function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw corrupt("it isn't JSON");
  }
}

/** True for a list of two. */
export function isPair(json: unknown): json is [unknown, unknown] {
  return Array.isArray(json) && json.length === 2;
}

function deeper(depth: number): number {
  if (depth >= MAX_DEPTH) throw corrupt(`it is nested more than ${MAX_DEPTH} deep`);
  return depth + 1;
}

/** The keys of a Map or Set, unless they would be slow to add. */
export function checkKeys(keys: unknown[]): unknown[] {
  if (collide(keys)) throw corrupt(`more than ${MAX_COLLISIONS} BigInt keys end in the same 64 bits`);
  return keys;
}

function readItems(items: unknown[], depth: number): unknown[] {
  for (let i = 0; i < items.length; i++) if (typeof items[i] === 'object') items[i] = read(items[i], depth);
  return items;
}

function readFields(fields: Fields, keys: readonly string[], depth: number): Fields {
  // Each key is the object's own, so assigning to `__proto__` reaches no setter.
  for (const key of keys) if (typeof fields[key] === 'object') fields[key] = read(fields[key], depth);
  return fields;
}

function readTag(tag: string, content: unknown, depth: number): unknown {
  switch (tag) {
    case '$undefined':
      if (content === null) return undefined;
      break;
    case '$number':
      if (NUMBERS.has(content)) return NUMBERS.get(content);
      break;
    case '$bigint':
      if (typeof content === 'string' && BIGINT.test(content)) return BigInt(content);
      break;
    case '$date':
      if (content === null) return new Date(NaN);
      if (Number.isInteger(content) && Math.abs(content as number) <= LAST_TIME) return new Date(content as number);
      break;
    case '$set':
      if (Array.isArray(content)) return new Set(checkKeys(readItems(content, deeper(depth))));
      break;
    case '$map': {
      if (!Array.isArray(content) || !content.every(isPair)) break;
      const inner = deeper(depth);
      for (const pair of content) readItems(pair, inner);
      checkKeys(content.map(([key]) => key));
      return new Map(content);
    }
    case '$object':
    case '$bare': {
      if (!isFields(content)) break;
      const fields = readFields(content, Object.keys(content), deeper(depth));
      return tag === '$bare' ? Object.assign(Object.create(null), fields) : fields;
    }
    case '$buffer':
    case '$bytes':
    case '$arraybuffer': {
      const buffer = typeof content === 'string' && Buffer.from(content, 'base64');
      // Node skips what isn't base64 rather than refuse it.
      if (!buffer || buffer.toString('base64') !== content) break;
      if (tag === '$buffer') return buffer;
      // Copied, since a small Buffer shares its memory with others.
      const bytes = new Uint8Array(buffer);
      return tag === '$bytes' ? bytes : bytes.buffer;
    }
    default:
      throw corrupt(`there is no tag ${show(tag)}`);
  }
  throw corrupt(`${tag} can't hold ${show(content)}`);
}

function read(json: unknown, depth: number): unknown {
  if (Array.isArray(json)) return readItems(json, deeper(depth));
  if (!isFields(json)) return json;
  const keys = Object.keys(json);
  return looksLikeTag(keys) ? readTag(keys[0]!, json[keys[0]!], depth) : readFields(json, keys, deeper(depth));
}

/** The value that a result of `JSON.parse` stands for. It uses `json` up, and throws `CORRUPT_DATA` for a bad tag. */
export function fromJson(json: unknown): unknown {
  return read(json, 0);
}
