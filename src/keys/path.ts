import { isObject, sorted, symbolKeys } from '../base/values';
import { goesByFields, keyText } from './key-text';
import type { KeyRules } from './refusals';

export type { KeyRules };

/** A key as steps through a tree of Maps. No path is the start of another. */
export type Path = readonly unknown[];

// Steps that no argument can equal, since an object is never a step. Each says how many more follow.
const marks = (): readonly object[] => Array.from({ length: 9 }, () => ({}));
/** The first step of a key of several values, by their number. */
export const BY_COUNT: readonly object[] = marks();
const BY_FIELDS = marks();
const BY_TEXT = {};
/** Each step may cost a branch, so past this many, text is the smaller key. */
const MOST_STEPS = 20;

/** Adds the steps for a primitive or a small plain object. For anything else it gives false. */
function addSteps(path: unknown[], value: unknown): boolean {
  // A Map and `===` disagree on NaN, and both take -0 for 0.
  if (!isObject(value)) return value === value && !Object.is(value, -0) && path.push(value) <= MOST_STEPS;
  if (typeof value === 'function' || Array.isArray(value) || !goesByFields(value)) return false;
  const keys = Object.keys(value);
  const mark = BY_FIELDS[keys.length];
  if (mark === undefined || path.push(mark) > MOST_STEPS || symbolKeys(value).length > 0) return false;
  // The names come first, so that objects of one shape share those steps.
  for (const key of sorted(keys)) path.push(key);
  for (const key of keys) if (!addSteps(path, (value as Record<string, unknown>)[key])) return false;
  return true;
}

/** Where the entry for these values belongs. Small keys are walked as they are, so that a hit builds no text. */
export function pathOf(values: readonly unknown[], name: string, rules?: KeyRules): Path {
  const path: unknown[] = values.length === 1 ? [] : [BY_COUNT[values.length]];
  let small = values.length < BY_COUNT.length;
  for (let i = 0; small && i < values.length; i++) small = addSteps(path, values[i]);
  return small ? path : [BY_TEXT, keyText(values, name, false, rules)];
}
