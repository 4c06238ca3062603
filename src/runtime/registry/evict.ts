import { ignore } from '../../base/promises';
import { settings } from '../settings';
import type { Match } from './look-up';
import { evictGroups, tagGroup } from './groups';
import { userTags } from './tags';

/** One promise for all that is pending, or `undefined` if nothing is. */
export function allPending(results: readonly (Promise<void> | undefined)[]): Promise<void> | undefined {
  const pending = results.filter((result) => result !== undefined);
  return pending.length === 0 ? undefined : Promise.all(pending).then(ignore);
}

/** True if the member has a cache. */
export function isEvictable({ listing }: Match): boolean {
  return listing.open().controls.some((control) => control.evict !== undefined);
}

/** Drops entries of the members at once. It returns a promise if a shared store must follow. */
export function evictMatches(matches: readonly Match[], args: unknown[] | undefined): Promise<void> | undefined {
  return allPending(
    matches.flatMap(({ listing, subject }) => listing.open().controls.map((control) => control.evict?.(subject, args))),
  );
}

/** Drops tagged entries at once. It returns a promise if a shared store must follow. */
export function evictTags(tags: readonly string[]): Promise<void> | undefined {
  userTags.drop(tags);
  const stores = Object.entries(settings.stores ?? {});
  return allPending(stores.map(([name, store]) => store && evictGroups(store, tags.map(tagGroup), name)));
}
