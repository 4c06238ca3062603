import { findCacheNote } from '../../context/cache-note';
import { invalidArgument } from '../../base/errors';
import { isPromise, isThenable } from '../../base/promises';
import { ensure, isObject } from '../../base/values';
import type { Hint, Invoke, Site } from '../../weaver/aspect';

/** The value of one lazy member of one object. While `loading`, it is the promise that callers share. */
export interface Slot {
  readonly value: unknown;
  loading: boolean;
}

// Kept by declaration, and not in the site, since the values are the objects' own state and must survive a reset.
const slotsByOptions = new WeakMap<object, WeakMap<object, Slot>>();

/** The slots of the declaration that has these options, if it is a lazy one that has been woven. */
export function slotsOf(options: unknown): WeakMap<object, Slot> | undefined {
  return slotsByOptions.get(options as object);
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
    const result = next(self, args, hint);
    // Any other thenable is a value: awaiting a query builder would run it.
    if (!isPromise(result) && !(site.isAsync && isThenable(result))) {
      slots.set(self, { value: result, loading: false });
      return result;
    }
    const shared = Promise.resolve(result);
    const slot: Slot = { value: shared, loading: true };
    slots.set(self, slot);
    shared.then(
      () => (slot.loading = false),
      () => slots.get(self) === slot && slots.delete(self),
    );
    return shared.then();
  }

  return (self, args, hint) => {
    const slot = slots.get(self);
    const note = observed ? findCacheNote(site.name, args) : undefined;
    if (note !== undefined) note.cache = slot === undefined ? 'miss' : 'hit';
    if (slot === undefined) return load(self, args, hint);
    countHit(self, hint);
    if (!slot.loading) return slot.value;
    countJoined(self, hint);
    // A promise for each caller, so that a rejection which one of them ignores is still reported.
    return (slot.value as Promise<unknown>).then();
  };
}
