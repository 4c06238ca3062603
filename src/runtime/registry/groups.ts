import type { Store } from '../store';
import { reportStoreFailure } from '../stores';
import { ensure } from '../../base/values';
import { TagIndex } from './tags';

// A group is what a store evicts by. These forms are part of the stored format, and can't be taken for each other.

/** The group of all entries with a tag. */
export const tagGroup = (tag: string): string => `t${tag}`;

/** The group of all entries of a cache. */
export const cacheGroup = (name: string): string => `c${name}`;

/** The group of all entries of a member whose cache has a name for each object. */
export const memberGroup = (member: string): string => `m${member}`;

/** The group of every principal's entry for one key. It serves as the entry's key as well. */
export const keyGroup = (name: string, key: string): string => `k${name.length}:${name}${key}`;

const indexes = new WeakMap<Store, TagIndex>();

/** The index of this process's copies of a store's entries, by group. It follows what other processes evict. */
export function copiesOf(store: Store): TagIndex {
  return ensure(indexes, store, () => {
    const index = new TagIndex();
    store.subscribe((groups) => index.drop(groups));
    return index;
  });
}

/** Drops this process's copies at once, and then the store's entries. A failure is reported, and doesn't reject. */
export function evictGroups(store: Store, groups: readonly string[], name: string): Promise<void> {
  indexes.get(store)?.drop(groups);
  return store.evict(groups).catch((error: unknown) => reportStoreFailure(error, name));
}
