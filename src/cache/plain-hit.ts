// Most hits are on primitive arguments, and need nothing but the entry's value. They are answered here, with no `Call`.
// These functions touch nothing of the member's, which on a call site that sees many classes would be most of the cost.
import { isPromise } from '../base/promises';
import { identityIn } from '../context/caller';
import { currentFrame, type Frame } from '../context/frame';
import { noteOwnHit } from '../context/identity';
import type { ObjectState } from '../registry/object-state';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import { currentScope } from '../tracking/evicting';
import { storeBacklog } from '../tracking/groups';
import { recordIn } from '../tracking/track';
import type { Entry } from './entry';
import { listening } from './events';
import type { Table } from './table';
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

/** A plain hit on the entry that everyone shares. */
export function sharedHit(table: Table, key: unknown[], state: ObjectState): Entry | undefined {
  const entry = findByPrimitives(table, key) as Entry | undefined;
  if (entry === undefined || !table.isCurrent || (mode.hitsCheckContext && !isOrdinary(currentFrame())))
    return undefined;
  return hit(entry, state);
}

/** A plain hit on the caller's own entry. */
export function personalHit(table: Table, key: unknown[], state: ObjectState): Entry | undefined {
  if (table.personal === undefined || !table.isCurrent || findByPrimitives(table, key) !== undefined) return undefined;
  const entries = findByPrimitives(table.personal, key) as Branch | undefined;
  const frame = currentFrame();
  if (entries === undefined || !isOrdinary(frame)) return undefined;
  const entry = entries.get(identityIn(frame)) as Entry | undefined;
  if (entry !== undefined) noteOwnHit();
  return hit(entry, state);
}
