import { outOfLine } from '../../base/out-of-line';
import { settings } from '../../runtime/settings';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import { Call } from './call';
import { localTier } from './local-tier';
import { type CacheOptions, Plan } from './plan';
import { Reader } from './read';
import { storedTier } from './stored-tier';
import { pathOf } from '../../keys/path';
import { type Entry, findByPrimitives } from './tree';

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

  /** The entry of the common hit: a fresh value for everyone, under primitive keys. */
  const hit = (self: object, hint: Hint | undefined, key: unknown[]): Entry | undefined => {
    const table = tableOf(self, hint);
    const entry = findByPrimitives(table, key);
    if (entry === undefined || !entry.hasValue || table.epoch !== plan.epoch) return undefined;
    if (timed && Date.now() >= entry.expires) return undefined;
    entry.touch();
    countHit(self, hint);
    return entry;
  };

  if (options.key !== undefined || typeof options.name === 'function') {
    return (self, args, hint) => {
      if (settings.caching === false) return next(self, args, hint);
      const key = plan.keyOf(self, args);
      const entry = hit(self, hint, key);
      return entry === undefined ? read(self, args, hint, key) : entry.value;
    };
  }
  return (self, args, hint) => {
    const entry = settings.caching === false ? undefined : hit(self, hint, args);
    if (entry !== undefined) return entry.value;
    // Only a copy leaves this function, made with no call, so that for a hit V8 needn't allocate `args` at all.
    const copy = [];
    for (let i = 0; i < args.length; i++) copy[i] = args[i];
    return read(self, copy, hint, copy);
  };
}
