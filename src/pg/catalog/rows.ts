import type { Effects, TableRead, Value } from '../sql/effects';
import { type KeyType, MOST_ROWS, rowTag } from '../tags';
import type { Catalog } from './catalog';

/** A read that only the rows with certain keys can affect. */
export interface RowRead {
  table: string;
  column: string;
  type: KeyType;
  values: readonly Value[];
}

/**
 * Finds the keys that limit a read. They may come by way of a join: in `tasks.project_id = projects.id AND projects.id = $1`,
 * only the tasks of that project matter.
 */
export function rowReadOf(read: TableRead, effects: Effects, catalog: Catalog): RowRead | undefined {
  const relation = catalog.relation(read.name);
  const visited = new Map<TableRead, Set<string>>();

  // Another use of the parameter may make it a number first, so that '007' would reach a text column as '7'.
  const fits = (value: Value, type: KeyType): boolean =>
    value.type === undefined ||
    (value.type === type && !(type === 'text' && effects.repeatedParameters.has(value.parameter!)));

  function valuesOf(from: TableRead, column: string, type: KeyType): readonly Value[] | undefined {
    // Only a key column's type is known, and a column of another type may have another idea of what is equal.
    if (catalog.relation(from.name)?.keys!.get(column) !== type || visited.get(from)?.has(column)) return undefined;
    visited.set(from, (visited.get(from) ?? new Set<string>()).add(column));
    for (const condition of from.conditions) {
      if (condition.column !== column) continue;
      if ('values' in condition) {
        if (condition.values.every((value) => fits(value, type))) return condition.values;
        continue;
      }
      for (const other of condition.equals.reads) {
        const values = valuesOf(other, condition.equals.name, type);
        if (values !== undefined) return values;
      }
    }
    return undefined;
  }

  for (const [column, type] of relation?.keys ?? []) {
    const values = valuesOf(read, column, type);
    if (values !== undefined) return { table: relation!.name, column, type, values };
  }
  return undefined;
}

/** The tags of the rows that a read names, or `undefined` if they are too many or one can't be spelled. */
export function tagsOfRows(
  { table, column, type, values }: RowRead,
  parameters: readonly unknown[],
): string[] | undefined {
  const tags: string[] = [];
  for (const { literal, parameter, isList } of values) {
    const given = parameter === undefined ? literal : parameters[parameter - 1];
    const keys: unknown = isList ? given : [given];
    if (!Array.isArray(keys) || tags.length + keys.length > MOST_ROWS) return undefined;
    for (const key of keys as unknown[]) {
      // NULL equals nothing, whatever is written.
      if (key === null || key === undefined) continue;
      const isPlain = typeof key === 'string' || typeof key === 'number' || typeof key === 'bigint';
      const tag = isPlain ? rowTag(table, column, type, String(key)) : undefined;
      if (tag === undefined) return undefined;
      tags.push(tag);
    }
  }
  return tags;
}
