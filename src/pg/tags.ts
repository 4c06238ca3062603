/*
 * The tags that tie reads to writes. Each names a table without its schema or database, so a namesake can only evict
 * too much. Processes that share a store must agree on them, so they are a stored format.
 *
 *   a read of             has                                   a write of     evicts
 *   a table               pg:tasks                              some rows      pg:tasks, pg:tasks:id=7
 *   some rows             pg:tasks:id=7, pg:tasks:(any row)     a table        pg:tasks, pg:tasks:(any row)
 *   we don't know what    pg:(any table)                        either         pg:(any table) too
 *   anything              pg:(database) too                     we don't know  pg:(database)
 */
import { createHash } from 'node:crypto';

/** Every tracked entry has this tag. */
export const DATABASE = 'pg:(database)';
/** Every write evicts this tag. */
export const ANY_TABLE = 'pg:(any table)';

/** A statement that reads more keys of a table than this, or writes more rows, counts as using the whole table. */
export const MOST_ROWS = 100;
/** A text key of more characters than this is never followed, so the triggers needn't announce it. */
export const LONGEST_KEY = 250;

/** The kinds of column whose rows can be followed. Two values of one kind are equal only if they are spelled alike. */
export type KeyType = 'integer' | 'uuid' | 'text';

/** The types of PostgreSQL that can be keys, by their names in its catalog. */
export const KEY_TYPES: Readonly<Record<string, KeyType>> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'integer',
  uuid: 'uuid',
  text: 'text',
  varchar: 'text',
};

/** The kind of key that a type of PostgreSQL makes, if any. */
export function keyTypeOf(typeName: string): KeyType | undefined {
  return Object.hasOwn(KEY_TYPES, typeName) ? KEY_TYPES[typeName] : undefined;
}

/** The tag of those who read a whole table. */
export const tableTag = (table: string): string => `pg:${table}`;

/** The tag of those who read some rows of a table, for a write that can't tell which rows it changed. */
export const anyRowTag = (table: string): string => `pg:${table}:(any row)`;

/** A tag that nothing evicts. It only shows in the history why an entry follows every write. */
export const doubtTag = (label: string, cause: string): string => `pg:(doubt) ${label}: ${cause}`;

/** Text may be a secret, such as a session's token, and tags are shown in the history. */
const digest = (text: string): string => `#${createHash('sha256').update(text).digest('hex').slice(0, 12)}`;

function spell(type: KeyType, text: string): string | undefined {
  if (text.length > LONGEST_KEY) return undefined;
  if (type === 'text') return digest(text);
  if (type === 'integer') {
    if (/^[1-9]\d*$/.test(text)) return text;
    return /^\s*[+-]?\d+\s*$/.test(text) ? String(BigInt(text)) : undefined;
  }
  const digits = text.replace(/[{}-]/g, '').toLowerCase();
  return /^[\da-f]{32}$/.test(digits) ? digest(digits) : undefined;
}

/** The tag of the rows whose column has a value, or `undefined` if we can't be sure how the server reads that text. */
export function rowTag(table: string, column: string, type: KeyType, text: string): string | undefined {
  const key = spell(type, text);
  return key === undefined ? undefined : `pg:${table}:${column}=${key}`;
}
