import { AsyncResource } from 'node:async_hooks';
import { registry, reportError } from '../../index';
import type { Catalog } from '../catalog/catalog';
import { ANY_TABLE, anyRowTag, DATABASE, type KeyType, rowTag, tableTag } from '../tags';
import { NOTICE_PREFIX } from '../trigger-sql';

/** A transaction that changes more keys of one table than this counts as changing all of it. */
const MOST_KEYS = 1000;

/**
 * This process's migrations, through any pool. A catalog that was read at another `count` is out of date, and while one is
 * `committing`, a statement may meet triggers that no catalog has yet.
 */
export const migrations = { count: 0, committing: 0 };

/**
 * The async context of whoever loaded this module, for work that is no caller's. A socket's context is that of the load
 * which opened it, and a timer that began there would keep that load alive.
 */
export const background = new AsyncResource('proxyweave/pg');

/** The changes to one table: the tags of its rows, or `undefined` for all of them. */
interface TableChange {
  rows: Set<string> | undefined;
  /** The label of the first statement that changed it. */
  label: string;
}

/** What some statements have written, and so what must be evicted when they commit. */
export class Changes {
  private readonly tables = new Map<string, TableChange>();
  /** Why every tracked entry must go, if it must. */
  private doubt: string | undefined;
  changesSchema = false;

  addDoubt(reason: string): void {
    this.doubt ??= reason;
  }

  addTable(table: string, label: string, rows?: Iterable<string>): void {
    const change = this.tables.get(table) ?? { rows: new Set(), label };
    this.tables.set(table, change);
    for (const tag of rows ?? []) change.rows?.add(tag);
    if (rows === undefined || (change.rows?.size ?? 0) > MOST_KEYS) change.rows = undefined;
  }

  /** Adds what one of our triggers has announced, and gives the table's name. */
  addNotice(message: string, catalog: Catalog, label: string): string | undefined {
    try {
      const [name, keys] = JSON.parse(message.slice(NOTICE_PREFIX.length)) as Notice;
      const relation = catalog.relation(name);
      const table = relation?.name ?? name;
      const rows = keys && relation && tagsOfKeys(table, relation.keys!, keys);
      // With no row changed, the trigger gives no columns.
      if (keys === null || Object.keys(keys).length > 0) this.addTable(table, label, rows ?? undefined);
      return table;
    } catch {
      return void this.addDoubt(`${label} sent keys that couldn't be read`);
    }
  }

  add(other: Changes | undefined): this {
    if (other === undefined) return this;
    for (const [table, { rows, label }] of other.tables) this.addTable(table, label, rows);
    this.doubt ??= other.doubt;
    this.changesSchema ||= other.changesSchema;
    return this;
  }

  /** Evicts what was made from the old data: in memory at once, and in the stores by the time that this resolves. */
  evict(circumstance = ''): Promise<unknown> | undefined {
    if (this.changesSchema) migrations.count++;
    const waits = this.evictions(circumstance).map(([tags, reason]) => tryToEvict(tags, { reason }));
    return waits.length > 1 ? Promise.all(waits) : waits[0];
  }

  /** The same, as nobody's doing. A load doesn't count an eviction that it made itself. */
  evictInBackground(circumstance?: string): Promise<unknown> | undefined {
    return background.runInAsyncScope(() => this.evict(circumstance));
  }

  /** Lets an `inTransaction` around the writer read these changes before they are committed. */
  showToWriter(): void {
    for (const [tags, reason] of this.evictions('')) void tryToEvict(tags, { reason, uncommitted: true });
  }

  private evictions(circumstance: string): [tags: string[], reason: string][] {
    if (this.doubt !== undefined) return [[[DATABASE], `${this.doubt}${circumstance}.`]];
    return Array.from(this.tables, ([table, { rows, label }], at) => [
      [tableTag(table), ...(rows ?? [anyRowTag(table)]), ...(at === 0 ? [ANY_TABLE] : [])],
      `${label} wrote to the table ${table}${circumstance}.`,
    ]);
  }
}

type Notice = [table: string, keys: Record<string, string[] | null> | null];

/** The tags of the announced rows, or `undefined` unless each column that readers may follow was announced. */
function tagsOfKeys(table: string, columns: Map<string, KeyType>, keys: NonNullable<Notice[1]>): string[] | undefined {
  // Another process may have a newer catalog, and follow a column that we don't know of yet.
  if (columns.size !== Object.keys(keys).length) return undefined;
  const tags: string[] = [];
  for (const [column, type] of columns) {
    if (!Object.hasOwn(keys, column)) return undefined;
    // A value that has no tag is one that no reader follows.
    for (const value of new Set(keys[column])) {
      const tag = rowTag(table, column, type, value);
      if (tag !== undefined) tags.push(tag);
    }
  }
  return tags;
}

/** The write has happened, so a failure to evict mustn't fail its query. */
async function tryToEvict(tags: string[], options: { reason: string; uncommitted?: true }): Promise<void> {
  try {
    await registry.evictTags(tags, options);
  } catch (error) {
    reportError(error, 'trackQueries');
  }
}
