import { goesByFields } from './shapes';

// In `{ price: 'ASC', stars: 'DESC' }` the order of the fields decides which row comes first, so a cache must heed it.

const DIRECTION = /^(?:asc|desc)(?:ending)?(?: nulls (?:first|last))?$/i;

/** True for the fields under which Mongoose and its like take 1 and -1 for directions. */
export const namesSorting = (field: unknown): boolean => field === 'sort' || field === 'order' || field === 'orderBy';

/** True for `'asc'`, `'DESC'` and their like. Most text fails on its first letter, far sooner than on the pattern. */
export function isDirectionText(value: unknown): boolean {
  const first = typeof value === 'string' && value.charCodeAt(0) | 32;
  return (first === 97 || first === 100) && DIRECTION.test(value as string);
}

/** An object counts if it sorts a relation, or if it may be a direction with options, such as `{ $meta: 'textScore' }`. */
function isDirection(value: unknown, isUnderSort: boolean, depth: number): boolean {
  if (isDirectionText(value)) return true;
  if (typeof value !== 'object' || value === null) return isUnderSort && (value === 1 || value === -1);
  if (isUnderSort) return true;
  const fields = depth < 3 && goesByFields(value) ? Object.values(value) : [];
  return fields.length > 0 && fields.every((field) => isDirection(field, false, depth + 1));
}

/** True if these fields of a record give two or more sort directions, and nothing else. */
export function isSortOrder(record: object, names: readonly string[], isUnderSort: boolean): boolean {
  let directions = 0;
  for (let i = 0; i < names.length && names.length > 1; i++) {
    const value = (record as Record<string, unknown>)[names[i]!];
    if (value === undefined) continue;
    if (!isDirection(value, isUnderSort, 0)) return false;
    directions++;
  }
  return directions > 1;
}
