import type { CurrentLoad } from '../../index';
import type { Plan } from '../catalog/plan';
import { tagsOfRows } from '../catalog/rows';
import type { Effects } from '../sql/effects';
import { isMovingTime } from '../sql/walker';
import { ANY_TABLE, anyRowTag, DATABASE, doubtTag, tableTag } from '../tags';

/** A load that has read this many rows by their keys follows whole tables from then on. */
const MOST_ROWS_OF_A_LOAD = 500;

const rowsOfLoads = new WeakMap<CurrentLoad, number>();

const hasMovingTime = (values: readonly unknown[]): boolean =>
  values.some((value) => typeof value === 'string' && isMovingTime(value));

/** True if the result of a statement can depend on the database. That of `BEGIN` or `SELECT 1` can't. */
export function readsAnything(
  { reads, calls }: Effects,
  { traits, callsRoutines }: Plan,
  values: readonly unknown[],
): boolean {
  const { clock, session, unrepeatable, readDoubt } = traits;
  if (reads.length > 0 || calls.size > 0 || callsRoutines) return true;
  return Boolean(clock ?? session ?? unrepeatable ?? readDoubt) || hasMovingTime(values);
}

/** Has a load follow what a statement reads, and tells it on which terms its value may be kept. */
export function followRead(load: CurrentLoad, plan: Plan, label: string, values: readonly unknown[]): void {
  const { clock, session, unrepeatable, readDoubt } = plan.traits;
  const tags = [DATABASE];
  for (const table of plan.tables) tags.push(tableTag(table));
  for (const read of plan.rows) {
    const rows = tagsOfRows(read, values);
    const count = (rowsOfLoads.get(load) ?? 0) + (rows?.length ?? 0);
    rowsOfLoads.set(load, count);
    if (rows === undefined || count > MOST_ROWS_OF_A_LOAD) tags.push(tableTag(read.table));
    else tags.push(anyRowTag(read.table), ...rows);
  }
  if (readDoubt) tags.push(ANY_TABLE, doubtTag(label, readDoubt));
  load.addTags(...tags);

  if (unrepeatable) load.dontKeep(`${label} used ${unrepeatable}`);
  if (session) load.dontKeep(`${label} depends on its session, through ${session}`, { unless: 'perCaller' });
  if (clock ?? hasMovingTime(values)) {
    load.dontKeep(`${label} used ${clock ?? "a time such as 'today'"}, which changes with no write`, { unless: 'ttl' });
  }
}
