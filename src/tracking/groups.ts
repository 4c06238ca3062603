import { ensure } from '../base/values';
import { together } from './evicting';
import { processMark } from '../context/identity';
import type { Eviction, Target } from './scope';
import { ALL, evictionClock, everything, nextEviction, SourceIndex, userTags } from './sources';
import { keyText } from '../keys/key-text';
import { holdingCallbacks } from '../runtime/callbacks';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import type { Store } from '../runtime/store';
import { reportStoreFailure } from '../runtime/stores';

// A group is what a store evicts by. These forms are part of the stored format, and can't be taken for each other.

/** The group of all entries with a tag. */
export const tagGroup = (tag: string): string => `t${tag}`;

/** The group of all entries of a cache. */
export const cacheGroup = (name: string): string => `c${name}`;

/** The group of all entries of a member whose cache has a name for each object. */
export const memberGroup = (member: string): string => `m${member}`;

/** The group of every principal's entry for one key. With no `version`, it is the entry's key as well. */
export const keyGroup = (name: string, key: string): string => `k${name.length}:${name}${key}`;

/** Marks a source that is known only by the store's short name for its group. */
export const SHORT = '#';

const known = /* @__PURE__ */ shared('groups', () => ({
  indexes: new WeakMap<Store, SourceIndex>(),
  /** For an index of this process's own: its group, and the stores that hold something made from it. */
  exported: new WeakMap<SourceIndex, { group: string; stores: Set<Store> }>(),
  lastId: 0,
  /** The stores in force, as a list. */
  configured: { byName: undefined as object | undefined, all: [] as Store[], areHeard: false },
}));

/** The names that a group has among a store's sources. */
function namesOf(store: Store, group: string): string[] {
  return store.sourceOf === undefined ? [group] : [group, SHORT + store.sourceOf(group)];
}

function dropLocally(store: Store, groups: readonly string[] | undefined): void {
  const index = known.indexes.get(store);
  if (groups === undefined) return index?.evict(ALL);
  if (index !== undefined) for (const group of groups) for (const name of namesOf(store, group)) index.evict(name);
}

/** Under `follow`, a tag that another process evicts goes from memory too, or old values would be stored anew from it. */
export function dropTags(groups?: readonly string[]): void {
  if (!mode.follow) return;
  if (groups === undefined) userTags.evict(ALL);
  else for (const group of groups) if (group[0] === 't') userTags.evict(group.slice(1));
}

/** A store's groups, as sources in this process. The index hears what other processes evict. */
export function sourcesIn(store: Store): SourceIndex {
  return ensure(known.indexes, store, () => {
    const index = new SourceIndex(everything, { remembers: true, nameOfTag: tagGroup });
    store.subscribe((groups) => {
      nextEviction(groups === undefined ? 'a lost connection to the store' : 'another process');
      if (groups !== undefined) evictionClock.onAim?.({ groups });
      holdingCallbacks(() => {
        dropLocally(store, groups);
        dropTags(groups);
      });
    });
    return index;
  });
}

/** The configured stores. Once memory holds a tag under `follow`, this has them all listen for its eviction. */
export function listenToStores(): readonly Store[] {
  const { stores } = settings;
  if (known.configured.byName !== stores) {
    known.configured = {
      byName: stores,
      all: Object.values(stores ?? {}).flatMap((store) => store ?? []),
      areHeard: false,
    };
  }
  const { configured } = known;
  if (!configured.areHeard && mode.follow && userTags.sources.size > 0) {
    configured.areHeard = true;
    configured.all.forEach(sourcesIn);
  }
  return configured.all;
}

/** If a store's evictions may be waiting unread, as they do during a loop of hits, resolves when they no longer are. */
export function storeBacklog(): Promise<void> | undefined {
  if (settings.stores === undefined) return undefined;
  for (const store of listenToStores()) {
    const backlog = store.backlog?.();
    if (backlog !== undefined) return backlog;
  }
  return undefined;
}

/** True for the index of a store's groups. */
export const isOfStore = (index: SourceIndex): boolean => index.nameOfTag !== undefined;

/** Drops this process's copies of the groups' entries, and what it has made from them. */
export function copyEviction(store: Store, groups: readonly string[]): Eviction {
  return {
    targets: () => groups.flatMap((group) => namesOf(store, group)).map((name) => ({ index: sourcesIn(store), name })),
    run: () => void dropLocally(store, groups),
  };
}

/** Drops this process's copies, and then the store's entries. A failure is reported as `name`'s, and doesn't reject. */
export function storeEviction(store: Store, groups: readonly string[], name: string): Eviction {
  return {
    targets: copyEviction(store, groups).targets,
    run() {
      dropLocally(store, groups);
      return store.evict(groups).catch((error: unknown) => reportStoreFailure(error, name));
    },
  };
}

const groupOf = (whole: string, name: unknown): string => (name === ALL ? whole : `${whole}:${keyText([name], '')}`);

/** The groups that stand in a store for a source of this process's own. From now on, its eviction reaches them. */
export function exportSource(store: Store, { index, name }: Target): string[] {
  const groups: string[] = [];
  for (let at: SourceIndex | undefined = index; at !== undefined && at !== everything; at = at.parent) {
    const { group, stores } = ensure(known.exported, at, () => ({
      group: `l${processMark()}.${++known.lastId}`,
      stores: new Set<Store>(),
    }));
    stores.add(store);
    groups.push(group, ...(at === index ? [groupOf(group, name)] : []));
  }
  return groups;
}

/** Evicts a source of this process's own: what was made from it here, and what this process stored. */
export function sourceEviction(index: SourceIndex, name: unknown, member: string): Eviction {
  const inStores = together(() => {
    const exported = known.exported.get(index);
    return [...(exported?.stores ?? [])].map((store) => storeEviction(store, [groupOf(exported!.group, name)], member));
  });
  return {
    targets: () => [{ index, name }, ...inStores.targets()],
    run() {
      index.evict(name);
      return inStores.run();
    },
  };
}
