import { isPlainObject, parentOf, sorted } from '../base/values';
import { shellOf } from '../runtime/stand-in';

/** True for a plain object that is only its fields, which a stand-in, a prototype, a module or `Math` is not. */
export function goesByFields(value: object): boolean {
  if ((parentOf(value) !== Object.prototype && !isPlainObject(value)) || shellOf(value) !== undefined) return false;
  return !(Symbol.toStringTag in value) && value.constructor?.prototype !== value;
}

/** The field names of a small plain object. */
export interface Shape {
  /** In the order of the object that it was made from. */
  readonly given: readonly string[];
  readonly sorted: readonly string[];
  /** Equal for two shapes exactly when they have the same names. */
  readonly text: string;
  /** Equal only if the names also come in the same order. */
  readonly order: string;
}

const REMEMBERED = 8;
const LONGEST = 400;

/** The latest shapes, by their number of names. A program passes few, and finding one again spares sorting and text. */
const recent: Shape[][] = [];

function sameNames(a: readonly string[], b: readonly string[]): boolean {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

/** The shape with these few names; `undefined` if they are too long to keep. */
export function shapeOf(names: string[]): Shape | undefined {
  const known = (recent[names.length] ??= []);
  for (let i = 0; i < known.length; i++) if (sameNames(known[i]!.given, names)) return known[i];
  const inOrder = sorted([...names]);
  const text = inOrder.map((name) => `${name.length}:${name}`).join('');
  if (text.length > LONGEST) return undefined;
  const shape = { given: names, sorted: inOrder, text, order: JSON.stringify(names) };
  if (known.unshift(shape) > REMEMBERED) known.pop();
  return shape;
}
