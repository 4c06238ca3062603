import type { Frame } from '../context/frame';
import type { Path } from '../keys/path';
import type { ObjectState } from '../registry/object-state';
import { mode } from '../runtime/mode';
import { currentScope } from '../tracking/evicting';
import { recordIn } from '../tracking/track';
import type { Entry } from './entry';
import { listening } from './events';
import type { Plan } from './plan';
import type { Table } from './table';
import { findByPrimitives } from './tree';

/** True if nothing around the running call needs to know of a hit, or changes what it may hit. */
export function isOrdinary(frame: Frame | undefined): boolean {
  if (mode.verify > 0 || listening.listener !== undefined || frame?.refresh !== undefined) return false;
  return recordIn(frame) === undefined && currentScope(frame) === undefined;
}

/** The entry that the frame's caller would be served, shared or their own, if it is fresh. */
export function freshEntry(plan: Plan, table: Table, path: Path, frame: Frame | undefined): Entry | undefined {
  const shared = table.find(path, undefined);
  if (shared?.isFresh) return shared;
  const entries = table.personalAt(path);
  const identity = entries && plan.identityIn(frame);
  const own = identity === undefined ? undefined : (entries!.get(identity) as Entry | undefined);
  return own?.isFresh ? own : undefined;
}

export function primitiveHit(args: unknown[], own: ObjectState | undefined): Entry | undefined {
  const table = own?.shortcut as Table | undefined;
  if (table === undefined || mode.hitsCheckContext) return undefined;
  const entry = findByPrimitives(table, args) as Entry | undefined;
  if (entry === undefined || !table.isCurrent || !entry.isReady) return undefined;
  entry.touch();
  own!.countHit();
  return entry;
}

export function plainHit(
  plan: Plan,
  table: Table,
  path: Path,
  frame: Frame | undefined,
  args: unknown[],
  own: ObjectState,
): Entry | undefined {
  if (!isOrdinary(frame)) return undefined;
  const entry = freshEntry(plan, table, path, frame);
  if (!entry?.isReady) return undefined;
  entry.touch();
  own.countHit();
  const note = plan.events.noteFor(args);
  if (note !== undefined) note.cache = 'hit';
  return entry;
}
