import type { Eviction } from '../../context/scope';
import { userTags } from '../../context/sources';
import { settings } from '../settings';
import { isCache } from './caches';
import { storeEviction, tagGroup } from './groups';
import type { Match } from './look-up';

/** True if the member has a cache, ours or a custom aspect's. */
export function isEvictable({ listing }: Match): boolean {
  return listing.open().controls.some((control) => isCache(control) || control.evict !== undefined);
}

/** What drops a member's entry for `args`, or all of them. It throws if `args` make no key. */
export function evictionsOf({ listing, subject }: Match, args: unknown[] | undefined): Eviction[] {
  return listing
    .open()
    .controls.map((control) =>
      isCache(control)
        ? control.evictionOf(subject, args)
        : { targets: () => [], run: () => control.evict?.(subject, args) },
    );
}

/** What drops the entries that have any of the tags, here and in every store. */
export function evictionsOfTags(tags: readonly string[]): Eviction[] {
  if (tags.length === 0) return [];
  const here: Eviction = {
    targets: () => tags.map((name) => ({ index: userTags, name })),
    run: () => void tags.forEach((tag) => userTags.evict(tag)),
  };
  const stores = Object.entries(settings.stores ?? {});
  return [here, ...stores.flatMap(([name, store]) => (store ? [storeEviction(store, tags.map(tagGroup), name)] : []))];
}
