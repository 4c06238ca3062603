import { outOfLine } from '../base/out-of-line';
import { currentScope } from '../tracking/evicting';
import { currentFrame, type Frame } from '../context/frame';
import { identityIn } from '../context/caller-identity';
import { recordIn } from '../tracking/recording';
import type { Path } from '../keys/path';
import { mode } from '../runtime/mode';
import type { ObjectState } from '../registry/object-state';
import { settings } from '../runtime/settings';
import type { Invoke } from '../weaver/aspect';
import type { Entry } from './entry';
import type { Plan } from './plan';
import type { Table } from './table';
import { type Branch, findByPrimitives } from './tree';

/** True if nothing around the running call needs to know of a hit, or changes what it may hit. */
export function isOrdinary(frame: Frame | undefined): boolean {
  if (mode.verify > 0 || frame?.refresh !== undefined) return false;
  return recordIn(frame) === undefined && currentScope(frame) === undefined;
}

/** The entry, if it has a value that is fresh. */
export const ifFresh = (entry: Entry | undefined): Entry | undefined => (entry?.isFresh ? entry : undefined);

/** The entry of the frame's principal, if it is fresh. */
export function ownEntry(plan: Plan, table: Table, path: Path, frame: Frame | undefined): Entry | undefined {
  const entries = table.personalAt(path);
  const identity = entries && plan.identityIn(frame);
  return identity === undefined ? undefined : ifFresh(entries!.get(identity) as Entry | undefined);
}

/** The caller's own entry under primitive keys, if a hit needs nothing but its value. */
function ownByPrimitives(table: Table, args: unknown[]): Entry | undefined {
  const entries = findByPrimitives(table.personal!, args) as Branch | undefined;
  if (entries === undefined || settings.caching === false) return undefined;
  const frame = currentFrame();
  const entry = isOrdinary(frame) ? (entries.get(identityIn(frame)) as Entry | undefined) : undefined;
  return entry?.isReady ? entry : undefined;
}

/**
 * Answers the commonest hits, those under primitive keys, from the table that `read` has left as the object's
 * shortcut. They touch nothing of the member's, which on a call site that sees many classes is most of their cost.
 */
export function hitsFirst(read: Invoke): Invoke {
  const readOutOfLine = outOfLine<object, unknown[], ObjectState | undefined, unknown>((self, args, own) => {
    const table = own?.shortcut as Table | undefined;
    const isPersonal = table?.personal !== undefined && table.isCurrent && findByPrimitives(table, args) === undefined;
    const entry = isPersonal ? ownByPrimitives(table, args) : undefined;
    if (entry === undefined) return read(self, args, own as never);
    entry.touch();
    own!.countHit();
    return entry.value;
  });

  return (self, args, hint) => {
    const own = hint as ObjectState | undefined;
    const table = own?.shortcut as Table | undefined;
    if (table !== undefined && mode.alert === 0) {
      const entry = findByPrimitives(table, args) as Entry | undefined;
      if (entry !== undefined && table.isCurrent && entry.isReady) {
        entry.touch();
        own!.countHit();
        return entry.value;
      }
    }
    // Only a copy leaves this function, made with no call, so that for a hit V8 needn't allocate `args` at all.
    const copy = args.length === 0 ? [] : [args[0]];
    for (let i = 1; i < args.length; i++) copy[i] = args[i];
    return readOutOfLine(self, copy, own);
  };
}
