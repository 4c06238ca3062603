import { cacheGroup, copiesOf, evictGroups, keyGroup, memberGroup, tagGroup } from '../../runtime/registry/groups';
import { DeclarationError } from '../../base/errors';
import { keyText } from '../../keys/key-text';
import { settings } from '../../runtime/settings';
import type { Store } from '../../runtime/store';
import { storeNamed } from '../../runtime/stores';
import type { Hint, Site } from '../../weaver/aspect';
import { type Plan, tagsFor } from './plan';
import { StoredLoad } from './stored-load';
import { Table } from './table';
import { classOf, keyFor, type Tier } from './tier';

/** Keeps values in a shared store, with one table of copies in this process. */
export function storedTier(plan: Plan, site: Site<unknown>): Tier {
  const { tags, name, store: storeName } = plan.options;
  const namedByObject = typeof name === 'function';
  const first = site.shared((): { kind?: WeakRef<object> } => ({}));
  let bound: { stores: object | undefined; store: Store; table: Table } | undefined;

  /** The store in force, which `configure` may replace, and the copies of its entries. */
  function bind(): NonNullable<typeof bound> {
    if (bound !== undefined && bound.stores === settings.stores) return bound;
    const store = storeNamed(storeName!, plan.name);
    const kind = first.kind?.deref() ?? null;
    const owner = typeof kind === 'function' ? kind : (Object.create(kind) as object);
    const table = bound?.store === store ? bound.table : new Table(plan, owner, copiesOf(store));
    return (bound = { stores: settings.stores, store, table });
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
  function groupOf(key: unknown[]): string {
    const cache = namedByObject ? (key[0] as string) : plan.name;
    return keyGroup(cache, keyText(namedByObject ? key.slice(1) : key, plan.name, true));
  }

  return {
    tableOf(self: object, hint?: Hint) {
      admit(self, hint);
      return bind().table;
    },
    makeLoad(call, entry, detached, personal) {
      const key = groupOf(call.key);
      const groups = namedByObject
        ? [key, cacheGroup(call.key[0] as string), memberGroup(plan.name)]
        : [key, cacheGroup(plan.name)];
      if (tags !== undefined) groups.push(...new Set(tagsFor(tags, call.self, call.args, plan.name).map(tagGroup)));
      return new StoredLoad(call, entry, detached, bind().store, { key, groups, personal });
    },
    gauges: () => ({ size: bound?.table.size ?? 0 }),
    evict(subject, args) {
      const { self } = subject;
      const key = args && keyFor(plan, subject, args);
      const whole = self !== undefined || !namedByObject ? cacheGroup(plan.storedName(self!)) : memberGroup(plan.name);
      return evictGroups(storeNamed(storeName!, plan.name), [key === undefined ? whole : groupOf(key)], plan.name);
    },
  };
}
