import type { Eviction } from '../tracking/scope';
import { userTags } from '../tracking/sources';
import { keyText } from '../keys/key-text';
import { settings } from '../runtime/settings';
import { withViews } from '../runtime/views';
import { type CacheControls, isCache } from './caches';
import { storeEviction, tagGroup } from '../tracking/groups';
import type { Match } from './look-up';

/** True if the member has a cache, ours or a custom aspect's. */
export function isEvictable({ listing }: Match): boolean {
  return listing.open().controls.some((control) => isCache(control) || control.evict !== undefined);
}

/** Only a `key` function can say what `undefined` at the end does to a key, so it is asked about this many. */
const PADDINGS = 3;

/** `args` with more or fewer `undefined` at the end: one list for each key that the member's `key` makes of them. */
function formsOf({ keyFor }: CacheControls, { listing, subject }: Match, args?: unknown[]): (unknown[] | undefined)[] {
  if (args === undefined || keyFor === undefined) return [args];
  const byKey = new Map<string, unknown[]>();
  const shortest = args.findLastIndex((value) => value !== undefined) + 1;
  const { name } = listing;
  for (let length = shortest; length <= args.length + PADDINGS; length++) {
    const list = Array.from({ length }, (_, at) => args[at]);
    try {
      byKey.set(keyText([keyFor(subject, list)], name), list);
    } catch (error) {
      // A list that the function can't key has no entry.
      if (length === args.length) throw error;
    }
  }
  return [...byKey.values()];
}

/** What drops a member's entry for `args`, or all of them. It throws if `args` make no key. */
export function evictionsOf({ listing, subject }: Match, args: unknown[] | undefined): Eviction[] {
  const subjects = subject.self ? withViews(subject.self).map((self) => ({ ...subject, self })) : [subject];
  const [first, ...rest] = subjects.flatMap((each) =>
    listing
      .open()
      .controls.flatMap((control): Eviction | Eviction[] =>
        isCache(control)
          ? formsOf(control, { listing, subject: each }, args).map((list) => control.evictionOf(each, list))
          : { targets: () => [], run: () => control.evict?.(each, args) },
      ),
  );
  return first === undefined ? [] : [{ ...first, aim: { match: { listing, subject }, args } }, ...rest];
}

/** What drops the entries that have any of the tags, here and in every store. */
export function evictionsOfTags(tags: readonly string[]): Eviction[] {
  if (tags.length === 0) return [];
  const here: Eviction = {
    aim: { tags },
    targets: () => tags.map((name) => ({ index: userTags, name })),
    run: () => void tags.forEach((tag) => userTags.evict(tag)),
  };
  const stores = Object.entries(settings.stores ?? {});
  return [here, ...stores.flatMap(([name, store]) => (store ? [storeEviction(store, tags.map(tagGroup), name)] : []))];
}
