import { mask } from '../../aspects/logged/mask';
import { MASK } from '../../aspects/logged/secrets';
import { clip, oneLine } from '../../base/text';
import { isObject, tagOf } from '../../base/values';
import { detached } from './text';

/** Masked copies of a call's arguments: one with the lengths of its text, and if anybody may see it, one with the text. */
interface Copies {
  readonly withLengths: unknown[];
  readonly withText: unknown[] | undefined;
  /** Roughly how many characters the copies take. */
  readonly size: number;
}

/** A call's arguments in the history. A few short primitives are kept as they are, and masked only if they are shown. */
export type KeptArguments = unknown[] | Copies;

const LONGEST_PRIMITIVE = 200;
/** What `mask` puts in the place of a value that it doesn't read. */
const PLACEHOLDERS = [MASK, '…', '[Getter]', '[Function]'];

/** True for arguments that are cheap and harmless to keep. */
export function areShortPrimitives(args: readonly unknown[]): boolean {
  for (let at = 0; at < args.length; at++) {
    const value = args[at];
    if (typeof value === 'string' ? value.length > LONGEST_PRIMITIVE : isObject(value)) return false;
  }
  return args.length <= 8;
}

function fieldOf(holder: unknown, name: string): unknown {
  try {
    return isObject(holder) ? Reflect.getOwnPropertyDescriptor(holder, name)?.value : undefined;
  } catch {
    return undefined;
  }
}

/** Copies what `mask` has made of `original`, and has `change` replace each string. */
function mapText(masked: unknown, original: unknown, change: (text: string, original: unknown) => string): unknown {
  if (typeof masked === 'string') return change(masked, original);
  if (!isObject(masked)) return masked;
  if (Array.isArray(masked)) return masked.map((item, at) => mapText(item, fieldOf(original, String(at)), change));
  const fields = Object.entries(masked).map(([name, field]) => [name, mapText(field, fieldOf(original, name), change)]);
  return Object.fromEntries(fields);
}

/** `mask` makes text of dates, big integers and opaque objects too, and that text is ours. */
function lengthInPlaceOf(text: string, original: unknown): string {
  const isOurs = isObject(original)
    ? /^\[[\w ]*\]$/.test(text) || tagOf(original) === 'Date'
    : typeof original === 'bigint' || PLACEHOLDERS.includes(text);
  if (isOurs) return text;
  const { length } = typeof original === 'string' ? original : text;
  return `[${length} character${length === 1 ? '' : 's'}]`;
}

function copiesOf(args: readonly unknown[], secretNames: readonly string[], keepsText: boolean): Copies {
  const masked = mask(args, secretNames);
  const withLengths = mapText(masked, args, lengthInPlaceOf) as unknown[];
  const withText = keepsText ? (mapText(masked, undefined, detached) as unknown[]) : undefined;
  return { withLengths, withText, size: JSON.stringify(withText ?? withLengths).length * (keepsText ? 8 : 4) };
}

/** What the history keeps of some arguments. It holds none of their objects, and runs no getter. */
export function keepArguments(
  args: readonly unknown[],
  secretNames: readonly string[],
  keepsText: boolean,
): KeptArguments {
  return areShortPrimitives(args) ? args.slice() : copiesOf(args, secretNames, keepsText);
}

/** A new copy of kept arguments, for a reader. */
export function showArguments(kept: KeptArguments, secretNames: readonly string[], showsText: boolean): unknown[] {
  const { withLengths, withText } = Array.isArray(kept) ? copiesOf(kept, secretNames, showsText) : kept;
  return mapText((showsText && withText) || withLengths, undefined, String) as unknown[];
}

function write(value: unknown): string {
  if (typeof value === 'string') return /^\[[\w ]+\]$|^…$/.test(value) ? value : `'${value}'`;
  if (!isObject(value)) return Object.is(value, -0) ? '-0' : String(value);
  if (Array.isArray(value)) return `[${value.map(write).join(', ')}]`;
  const fields = Object.entries(value).map(([name, field]) => `${name}: ${write(field)}`);
  return fields.length === 0 ? '{}' : `{ ${fields.join(', ')} }`;
}

/** Shown arguments as they would be written in a call, such as `(7, { page: 2 })`. */
export function writeArguments(args: readonly unknown[], limit = 120): string {
  return `(${oneLine(clip(args.map(write).join(', '), limit))})`;
}
