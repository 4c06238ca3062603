import { outOfLine } from '../shared/out-of-line';
import { settings } from '../shared/settings';
import type { Hint, Invoke, Site } from '../weaver/aspect';
import { Call } from './call';
import { localTier } from './local-tier';
import { type CacheOptions, Plan } from './plan';
import { MAX_USES } from './policy';
import { Reader } from './read';
import { storedTier } from './stored-tier';
import { findByPrimitives, pathOf } from './tree';

/** Weaves one cache. */
export function cache(next: Invoke, site: Site<CacheOptions>): Invoke {
  const plan = new Plan(next, site);
  const { options, timed, countHit } = plan;
  const tier = options.store === undefined ? localTier(plan, site) : storedTier(plan, site);
  const { tableOf } = tier;
  const reader = new Reader(tier.makeLoad);
  site.expose(tier);

  const read = outOfLine(
    (self: object, args: unknown[], hint: Hint | undefined, key: unknown[] | undefined): unknown => {
      if (settings.caching === false) return next(self, args, hint);
      key ??= plan.keyOf(self, args);
      const table = tableOf(self, hint).catchUp();
      return reader.read(new Call(plan, table, self, args, hint, key, pathOf(key, plan.name)));
    },
  );
  if (plan.copy !== undefined || plan.observed) return (self, args, hint) => read(self, args, hint, undefined);

  // The common hit, a fresh value for everyone under primitive keys, is answered here with no allocation.
  const hitOrRead = (self: object, args: unknown[], hint: Hint | undefined, key: unknown[]): unknown => {
    const table = tableOf(self, hint);
    const entry = findByPrimitives(table, key);
    if (entry === undefined || entry.uses < 0 || table.epoch !== plan.epoch || (timed && Date.now() >= entry.expires)) {
      return read(self, args, hint, key);
    }
    if (entry.uses < MAX_USES) entry.uses++;
    countHit(self, hint);
    return entry.value;
  };
  if (options.key === undefined && typeof options.name !== 'function') {
    return (self, args, hint) =>
      settings.caching === false ? read(self, args, hint, args) : hitOrRead(self, args, hint, args);
  }
  return (self, args, hint) =>
    settings.caching === false ? next(self, args, hint) : hitOrRead(self, args, hint, plan.keyOf(self, args));
}
