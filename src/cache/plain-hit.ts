// Most hits need nothing but the entry's value. They are answered here, which saves the `Call` and the reader.
import { isPromise } from '../base/promises';
import { identityIn } from '../context/caller';
import { currentFrame, type Frame } from '../context/frame';
import type { Path } from '../keys/path';
import type { ObjectState } from '../registry/object-state';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import { currentScope } from '../tracking/evicting';
import { storeBacklog } from '../tracking/groups';
import { recordIn } from '../tracking/track';
import type { Entry } from './entry';
import { listening } from './events';
import type { Plan } from './plan';
import { ownIn, type Table } from './table';
import { type Branch, findByPrimitives } from './tree';

/** What a hit must wait for, if the entry's eviction by another process may be waiting unread. A sync hit can't wait. */
export function backlogFor(entry: Entry): Promise<void> | undefined {
  return entry.details?.record?.follower !== undefined && isPromise(entry.value) ? storeBacklog() : undefined;
}

/** True if nothing around the running call needs to know of a hit, or changes what it may hit. */
function isOrdinary(frame: Frame | undefined): boolean {
  if (mode.verify > 0 || settings.caching === false || listening.listener !== undefined) return false;
  return frame?.refresh === undefined && recordIn(frame) === undefined && currentScope(frame) === undefined;
}

/** Counts a hit on the entry and gives it, if a hit needs nothing but its value. */
function hit(entry: Entry | undefined, state: ObjectState): Entry | undefined {
  if (entry === undefined || !entry.isReady) return undefined;
  if (settings.stores !== undefined && backlogFor(entry) !== undefined) return undefined;
  entry.touch();
  state.countHit();
  return entry;
}

/**
 * A plain hit on a shared entry under primitive arguments, in the table that an earlier call has left in the object's
 * state. It touches nothing of the member's, which on a call site that sees many classes would be most of the cost.
 */
export function sharedHit(args: unknown[], state: ObjectState | undefined): Entry | undefined {
  const table = state?.shortcut as Table | undefined;
  const entry = table === undefined ? undefined : (findByPrimitives(table, args) as Entry | undefined);
  if (entry === undefined || !table!.isCurrent || (mode.hitsCheckContext && !isOrdinary(currentFrame())))
    return undefined;
  return hit(entry, state!);
}

/** The same for the caller's own entry. */
export function personalHit(args: unknown[], state: ObjectState | undefined): Entry | undefined {
  const table = state?.shortcut as Table | undefined;
  if (table?.personal === undefined || !table.isCurrent || findByPrimitives(table, args) !== undefined)
    return undefined;
  const entries = findByPrimitives(table.personal, args) as Branch | undefined;
  const frame = currentFrame();
  return entries && isOrdinary(frame) ? hit(ownIn(entries, identityIn(frame)), state!) : undefined;
}

/** A plain hit under any other key. */
export function hitAt(plan: Plan, table: Table, path: Path, state: ObjectState): Entry | undefined {
  const frame = currentFrame();
  if (!isOrdinary(frame)) return undefined;
  const shared = table.at(path) as Entry | undefined;
  const entries = shared === undefined ? table.personalAt(path) : undefined;
  return hit(entries ? ownIn(entries, plan.identityIn(frame)) : shared, state);
}
