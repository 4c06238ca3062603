import { DeclarationError } from '../../base/errors';
import { keyText } from '../../keys/key-text';
import { cacheGroup, keyGroup, memberGroup, sourcesIn, storeEviction, tagGroup } from '../../tracking/groups';
import { settings } from '../../runtime/settings';
import type { Store, StoredValue } from '../../runtime/store';
import { storeNamed } from '../../runtime/stores';
import type { SourceIndex } from '../../tracking/sources';
import type { Hint, Site } from '../../weaver/aspect';
import { type Backend, classOf, keyFor, paddings, unpadded } from '../backend';
import { tagsFor } from '../options';
import type { Plan } from '../plan';
import { TablesToEmpty } from '../removal';
import { Load, loadOf } from '../load';
import { locate, NOWHERE } from '../locate';
import { revalidate } from '../stale/revalidate';
import { verify } from '../verify/verify';
import { isInsideOwnEntry, type StoredLabels, StoreFetcher } from './fetcher';
import { Table } from '../table';

/** An eviction names this many forms of a key with `undefined` at the end. A longer one follows the shortest. */
const PADDINGS = 3;

/** Keeps values in a shared store, with one table of copies in this process. */
export function inStore(plan: Plan, site: Site<unknown>): Backend {
  const { tags, name, version, store: storeName } = plan.options;
  const namedByObject = typeof name === 'function';
  /** The group of all the member's entries. */
  const whole = namedByObject ? memberGroup(plan.name) : cacheGroup(plan.name);
  const first = site.shared((): { kind?: WeakRef<object> } => ({}));
  const toEmpty = plan.options.onRemove && new TablesToEmpty();
  let bound: { stores: object | undefined; store: Store; index: SourceIndex; table: Table } | undefined;

  function openTable(): Table {
    const kind = first.kind?.deref() ?? null;
    const table = new Table(plan, typeof kind === 'function' ? kind : (Object.create(kind) as object));
    return toEmpty?.add(table) ?? table;
  }

  /** The store in force, which `configure` may replace, and the copies of its entries. */
  function bind(): NonNullable<typeof bound> {
    if (bound !== undefined && bound.stores === settings.stores) return bound;
    const store = storeNamed(storeName!, plan.name);
    if (bound?.store !== store) bound?.table.evict(undefined);
    const index = sourcesIn(store);
    return (bound = {
      stores: settings.stores,
      store,
      index,
      table: bound?.store === store ? bound.table : openTable(),
    });
  }

  const admit = site.local((self) => {
    const kind = classOf(self);
    const other = (first.kind ??= new WeakRef(kind)).deref() ?? kind;
    if (other === kind || namedByObject) return kind;
    const names = [other, kind]
      .map((each) => (typeof each === 'function' ? each : each.constructor).name)
      .join(' and ');
    throw new DeclarationError(
      `@Cached on ${plan.name}: ${names} would share each other's stored entries. Make \`name\` a function, such as (self) => self.table.`,
    );
  });

  /** The group of the entry for `key`, which starts with the cache's name where that goes by the object. */
  function groupOf(key: readonly unknown[], sortOrders?: string[]): string {
    const cache = namedByObject ? (key[0] as string) : plan.name;
    return keyGroup(cache, keyText(namedByObject ? key.slice(1) : key, plan.name, true, plan.rules, sortOrders));
  }

  /** Does for a value that came from the store what a hit in memory does at once. */
  function afterStoreHit({ call, outcome, purpose }: Load, found: StoredValue): void {
    const entry = locate(call);
    if (entry === NOWHERE || entry?.details === undefined || entry.details.result !== outcome) return;
    if (found.pausedMs !== undefined) call.table.pause(entry, found.pausedMs);
    else if (purpose !== 'miss') return;
    else if (found.freshMs > 0) verify(call, entry, backend.sourceOf);
    else if (loadOf(entry) === undefined && call.keyStillHolds) revalidate(call, entry, backend);
  }

  const backend: Backend = {
    tableOf(self: object, hint?: Hint) {
      admit(self, hint);
      return bind().table;
    },
    tablesOf: () => (bound === undefined ? [] : [bind().table]),
    sourceOf: () => undefined,
    labelsOf({ key, self, args }): StoredLabels {
      const sortOrders: string[] = [];
      const group = groupOf(key, sortOrders);
      const names = namedByObject ? [group, cacheGroup(key[0] as string), whole] : [group, whole];
      if (tags !== undefined) names.push(...tagsFor(tags, self, args, plan.name).map(tagGroup));
      // Versions and sort orders have entries of their own, and every eviction in common. This is part of the stored format.
      const isPlain = version === undefined && sortOrders.length === 0;
      const entry = isPlain ? group : `v${JSON.stringify([String(version ?? ''), ...sortOrders])}${group}`;
      return { index: bind().index, names, entry };
    },
    makeLoad(call, labels, purpose) {
      const load = new Load(call, labels, purpose);
      const fetcher = (load.fetcher = new StoreFetcher(load, labels as StoredLabels, bind().store, afterStoreHit));
      if (purpose === 'refresh') load.replacement = () => fetcher.replacement();
      const shortest = unpadded(plan, call.key);
      if (call.key.length > shortest.length + PADDINGS) load.record.dependOn(labels!.index, groupOf(shortest));
      return load;
    },
    // It may be waiting for the lease of a load around this call.
    waitsForCall: (running, call) => isInsideOwnEntry(call, running.record),
    gauges: () => ({ size: bound?.table.size ?? 0 }),
    evictionOf(subject, args) {
      const { self } = subject;
      const key = args && keyFor(plan, subject, args);
      const all = self !== undefined && namedByObject ? cacheGroup(plan.storedName(self)) : whole;
      const groups = key === undefined ? [all] : paddings(plan, key, PADDINGS).map((each) => groupOf(each));
      return storeEviction(storeNamed(storeName!, plan.name), groups, plan.name);
    },
  };
  return backend;
}
