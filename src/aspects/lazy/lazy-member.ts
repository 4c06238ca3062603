import { findCacheNote } from '../../runtime/cache-note';
import { rememberCaller } from '../../context/caller';
import { invalidArgument } from '../../base/errors';
import { outOfLine } from '../../base/out-of-line';
import type { ObjectState } from '../../registry/object-state';
import { ensure, isObject } from '../../base/values';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import { shared } from '../../runtime/copies';
import { Slot } from './slot';

/** The slots of each woven declaration. Not in the site, since the values are the objects' own and must survive a reset. */
export const slotsByOptions = /* @__PURE__ */ shared('lazy slots', () => new WeakMap<object, WeakMap<object, Slot>>());

function handOut(slot: Slot, isFirst: boolean, value = slot.value): unknown {
  slot.noteRead({ isFirst });
  // A promise for each caller, so that a rejection which one of them ignores is still reported.
  return slot.loading ? (value as Promise<unknown>).finally(() => slot.noteRead({ isFirst })) : value;
}

/** Weaves one lazy getter or method. */
export function lazyMember(next: Invoke, site: Site<object>): Invoke {
  const slots = ensure(slotsByOptions, site.options, () => new WeakMap<object, Slot>());
  const countHit = site.counter('hits');
  const countMiss = site.counter('misses');
  const countJoined = site.counter('joined');
  const observed = site.stages.includes('observe');

  function load(self: object, args: unknown[], hint: Hint | undefined): unknown {
    if (!isObject(self))
      throw invalidArgument(`${site.name} is lazy, so it needs its object. Call it as a method, or bind it.`);
    countMiss(self, hint);
    const slot = new Slot(site.name, slots, self);
    slot.load(() => next(self, args, hint), site.isAsync);
    slots.set(self, slot);
    if (slot.loading) (slot.value as Promise<unknown>).catch(() => slots.get(self) === slot && slots.delete(self));
    return handOut(slot, true);
  }

  function read(self: object, args: unknown[], hint?: Hint): unknown {
    const slot = slots.get(self);
    const note = observed ? findCacheNote(site.name, args) : undefined;
    if (note !== undefined) note.cache = slot === undefined ? 'miss' : 'hit';
    if (slot === undefined) return load(self, args, hint);
    countHit(self, hint);
    if (!slot.loading) return slot.isNeutral ? slot.value : handOut(slot, false);
    countJoined(self, hint);
    const asCaller = rememberCaller();
    const joined = slot.join(() => asCaller(() => read(self, args, hint)));
    return handOut(slot, false, joined);
  }
  if (observed) return read;

  const readOutOfLine = outOfLine(read);
  return (self, args, hint) => {
    const slot = slots.get(self);
    if (slot === undefined || hint === undefined || !slot.isNeutral) return readOutOfLine(self, args, hint);
    (hint as ObjectState).countHit();
    return slot.value;
  };
}
