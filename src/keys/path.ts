import { symbolKeys } from '../base/values';
import { goesByItems, keyText, namedKeysOf } from './key-text';
import type { KeyRules } from './refusals';
import { goesByFields, shapeOf } from './shapes';
import { isDirectionText, isSortOrder, namesSorting } from './sort-order';

/** A key as steps through a tree of Maps. No path is the start of another. */
export type Path = readonly unknown[];

/** Each step may cost a branch, so past this many, text is the smaller key. */
const MOST_STEPS = 24;
/** V8 hashes longer text by its length alone, so a Map would compare a key with every other that is as long. */
const LONGEST_STEP = 16_383;
/** The length of the pieces that longer text is cut into. */
const PIECE = 2048;

// Steps that no argument can equal, since an argument that is an object is never a step. Each says what follows it.
const marks = (count: number): readonly object[] => Array.from({ length: count }, () => ({}));
/** The first step of a key of several values, by their number. */
export const BY_COUNT: readonly object[] = /* @__PURE__ */ marks(9);
/** Before the items of an array, by their number. */
const BY_LENGTH = /* @__PURE__ */ marks(MOST_STEPS);
/** Before the text of an object's field names, and then their values. */
const BY_FIELDS = {};
/** Before the length of a text, and then its pieces. */
const BY_PIECES = {};
/** Before the text of a whole key. */
const BY_TEXT = {};

/** Collects the order of each object of sort directions, where that is wanted. */
type Orders = string[] | undefined;

/** Adds the steps for a primitive, or for a small array or plain object. For anything else it gives false. */
function addSteps(path: unknown[], value: unknown, orders: Orders, isUnderSort: boolean): boolean {
  if (typeof value === 'string')
    return (value.length > LONGEST_STEP ? addPieces(path, value) : path.push(value)) <= MOST_STEPS;
  if (Array.isArray(value)) return addItems(path, value, orders, isUnderSort);
  if (typeof value === 'object' && value !== null) return addFields(path, value, orders, isUnderSort);
  // A Map and `===` disagree on NaN, and both take -0 for 0.
  if (typeof value === 'function' || value !== value || Object.is(value, -0)) return false;
  return path.push(value) <= MOST_STEPS;
}

/** Adds text in pieces, and gives the path's length. Only a piece at which keys part is hashed; the rest are compared. */
function addPieces(path: unknown[], text: string): number {
  // The tree is walked by recursion, so there are 1,000 pieces at most.
  const size = Math.max(PIECE, Math.ceil(text.length / 1000));
  path.push(BY_PIECES, text.length);
  for (let at = 0; at < text.length; at += size) path.push(text.slice(at, at + size));
  return path.length;
}

function addItems(path: unknown[], items: unknown[], orders: Orders, isUnderSort: boolean): boolean {
  if (!goesByItems(items)) return false;
  const { length } = items;
  if (path.length + length >= MOST_STEPS || namedKeysOf(items).length > 0) return false;
  path.push(BY_LENGTH[length]);
  for (let i = 0; i < length; i++) if (!addSteps(path, items[i], orders, isUnderSort)) return false;
  return true;
}

function addFields(path: unknown[], record: object, orders: Orders, isUnderSort: boolean): boolean {
  if (!goesByFields(record)) return false;
  const names = Object.keys(record);
  const shape = path.length + 2 + names.length > MOST_STEPS ? undefined : shapeOf(names);
  if (shape === undefined || symbolKeys(record).length > 0) return false;
  path.push(BY_FIELDS, shape.text);
  const { sorted } = shape;
  for (let i = 0; i < sorted.length; i++) {
    const value = (record as Record<string, unknown>)[sorted[i]!];
    if (!addSteps(path, value, orders, isUnderSort || (typeof value === 'object' && namesSorting(sorted[i]))))
      return false;
  }
  // The last step rules out nearly every object, which spares a hit a second pass over the fields.
  const last = path[path.length - 1];
  const mayBeSort = isUnderSort || last === undefined || isDirectionText(last);
  if (mayBeSort && isSortOrder(record, names, isUnderSort)) orders?.push(shape.order);
  return true;
}

/** True for the commonest keys, whose path is their one value. */
export function isOneStep(values: readonly unknown[]): boolean {
  const first = values[0];
  return (
    values.length === 1 &&
    (typeof first === 'string' ? first.length <= LONGEST_STEP : typeof first === 'number' && first > 0)
  );
}

/** Text that a Map finds quickly. Long text gives its hash, which other text may share, so it can't stand for a key alone. */
export function shortened(text: string): string {
  if (text.length <= LONGEST_STEP) return text;
  let hash = 0;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ (hash >>> 15) ^ text.charCodeAt(at), 0x85ebca6b);
  return `#${hash}`;
}

/**
 * Where the entries for these values belong. Small keys are walked as they are, so that a hit builds no text.
 * `withOrder` leads on to the one entry whose sort directions are in the same order, if the values have any.
 */
export function pathOf(values: readonly unknown[], name: string, rules?: KeyRules, withOrder = false): Path {
  let path: unknown[] = values.length === 1 ? [] : [BY_COUNT[values.length]];
  const orders: Orders = withOrder ? [] : undefined;
  let small = values.length < BY_COUNT.length;
  for (let i = 0; small && i < values.length; i++) small = addSteps(path, values[i], orders, false);
  if (!small) {
    path = [BY_TEXT];
    orders?.splice(0);
    addPieces(path, keyText(values, name, false, rules, orders));
  }
  // A large key may have too many orders for a step each.
  if (orders?.length) path.push(...(small ? orders : [orders.join('')]));
  return path;
}
