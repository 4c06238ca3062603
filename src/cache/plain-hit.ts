// Most hits need nothing but the entry's value. These are answered here, without going through the reader.
import { outOfLine } from '../base/out-of-line';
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
import type { Hint } from '../weaver/aspect';
import { Call } from './call';
import type { Entry } from './entry';
import { listening } from './events';
import type { Plan } from './plan';
import type { Table } from './table';
import { type Branch, findByPrimitives } from './tree';

/** True if nothing around the running call needs to know of a hit, or changes what it may hit. */
export function isOrdinary(frame: Frame | undefined, tellsListener = false): boolean {
  if (mode.verify > 0 || settings.caching === false) return false;
  if (listening.listener !== undefined && !tellsListener) return false;
  return frame?.refresh === undefined && recordIn(frame) === undefined && currentScope(frame) === undefined;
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

/** What a hit must wait for, if the entry's eviction by another process may be waiting unread. A sync hit can't wait. */
export function backlogFor(entry: Entry): Promise<void> | undefined {
  return entry.details?.record?.follower !== undefined && isPromise(entry.value) ? storeBacklog() : undefined;
}

const hasBacklog = outOfLine((entry: Entry) => backlogFor(entry) !== undefined);

/** Counts a hit on the entry and gives it, if a hit needs nothing but its value. */
export function plainHit(entry: Entry | undefined, state: ObjectState): Entry | undefined {
  if (entry === undefined || !entry.isReady || (settings.stores !== undefined && hasBacklog(entry))) return undefined;
  entry.touch();
  state.countHit();
  return entry;
}

/**
 * The same for a shared entry under primitive arguments, found in the table that an earlier call has left in the
 * object's state. It touches nothing of the member's, which on a call site that sees many classes is most of the cost.
 */
export function sharedHit(args: unknown[], state: ObjectState | undefined): Entry | undefined {
  const table = state?.shortcut as Table | undefined;
  const entry = table === undefined ? undefined : (findByPrimitives(table, args) as Entry | undefined);
  if (entry === undefined || !table!.isCurrent || (mode.hitsCheckContext && !isOrdinary(currentFrame())))
    return undefined;
  return plainHit(entry, state!);
}

/** The same for the caller's own entry. */
export function personalHit(args: unknown[], state: ObjectState | undefined): Entry | undefined {
  const table = state?.shortcut as Table | undefined;
  if (table?.personal === undefined || !table.isCurrent || findByPrimitives(table, args) !== undefined)
    return undefined;
  const entries = findByPrimitives(table.personal, args) as Branch | undefined;
  const frame = currentFrame();
  if (entries === undefined || !isOrdinary(frame)) return undefined;
  return plainHit(entries.get(identityIn(frame)) as Entry | undefined, state!);
}

/** The same as `sharedHit` while there is a listener, who is told of it. That saves a third of such a hit's time. */
export function heardHit(plan: Plan, self: object, args: unknown[], state: ObjectState | undefined): Entry | undefined {
  const table = state?.shortcut as Table | undefined;
  const frame = currentFrame();
  if (!table?.isCurrent || !isOrdinary(frame, true)) return undefined;
  const entry = plainHit(findByPrimitives(table, args) as Entry | undefined, state!);
  if (entry === undefined) return undefined;
  const call = new Call(plan, table, self, args, state as Hint, args, plan.pathOf(args), frame);
  listening.listener!.called(plan.events, call, 'memory', undefined);
  return entry;
}
