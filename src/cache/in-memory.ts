import { ensure } from '../base/values';
import { together } from '../tracking/evicting';
import type { Eviction } from '../tracking/scope';
import { ALL, evictionClock, userTags } from '../tracking/sources';
import { keyText } from '../keys/key-text';
import { pathOf } from '../keys/path';
import { mode } from '../runtime/mode';
import { sourceEviction } from '../tracking/groups';
import type { Site } from '../weaver/aspect';
import { type Backend, classOf, keyFor, paddings, unpadded } from './backend';
import { Load } from './load';
import { tagsFor } from './options';
import type { Plan } from './plan';
import { TablesToEmpty } from './removal';
import { Table } from './table';

/** The name of a key among its table's sources. A key's text gets a `\0` in front, so that it can't equal a plain string argument. */
function nameOf(plan: Plan, key: readonly unknown[]): unknown {
  const values = unpadded(plan, key);
  const [first] = values;
  const isOwnName = typeof first === 'number' ? first !== 0 : typeof first === 'string' && first[0] !== '\0';
  return values.length === 1 && isOwnName ? first : `\0${keyText(values, plan.name)}`;
}

/** Keeps values in this process: a table for each object, or for each concrete class. */
export function inMemory(plan: Plan, site: Site<unknown>): Backend {
  const { scope, tags } = plan.options;
  const byClass = new WeakMap<object, Table>();
  const toEmpty = plan.options.onRemove && new TablesToEmpty();
  let classes: WeakRef<object>[] = [];

  function openTable(owner: object): Table {
    const table = new Table(plan, owner);
    return toEmpty?.add(table) ?? table;
  }

  function openClass(kind: object): Table {
    classes = [...classes.filter((known) => known.deref()), new WeakRef(kind)];
    // Counters go by object, so an heir of the prototype stands for the class.
    return openTable(typeof kind === 'function' ? kind : (Object.create(kind) as object));
  }

  /** A class and its subclasses, as far as they have tables. */
  function classesBelow(prototype: object): object[] {
    const kinds = classes.flatMap((known) => known.deref() ?? []);
    return kinds.filter((kind) => kind === prototype || {}.isPrototypeOf.call(prototype, kind));
  }

  const tablesBelow = (prototype: object): Table[] => classesBelow(prototype).map((kind) => byClass.get(kind)!);

  const tableOf = site.local((self) =>
    scope === 'class' || typeof self === 'function'
      ? ensure(byClass, classOf(self), () => openClass(classOf(self)))
      : openTable(self),
  );

  function evictionIn(table: Table, key: unknown[] | undefined, self: object | undefined): Eviction {
    // Read now: the caller may change the arguments before a transaction makes the eviction again.
    const shortest = key && pathOf(unpadded(plan, key), plan.name);
    const name = key === undefined ? ALL : nameOf(plan, key);
    const paths =
      key && plan.longestPadded > 0 ? paddings(plan, key).map((each) => pathOf(each, plan.name)) : [shortest];
    const { longestPadded } = plan;
    return {
      targets: () => sourceEviction(table.openSources(), name, plan.name).targets(),
      run() {
        table.catchUp();
        const later = key && plan.longestPadded > longestPadded ? paddings(plan, key).slice(1) : [];
        for (const path of [...paths, ...later.map((each) => pathOf(each, plan.name))]) table.evict(path, self);
        return table.sources && sourceEviction(table.sources, name, plan.name).run();
      },
    };
  }

  function evictionOfAllObjects(): Eviction {
    const followers = sourceEviction(plan.sources, ALL, plan.name);
    return {
      targets: followers.targets,
      run() {
        plan.epoch++;
        mode.changes++;
        plan.emptiedBy = { cause: evictionClock.cause };
        toEmpty?.catchUp();
        return followers.run();
      },
    };
  }

  /** Each subclass has a table of its own for a static member that it inherits. */
  function evictionOfStatic(self: object, args: unknown[] | undefined): Eviction {
    tableOf(self);
    const evictions = classesBelow(self).map((kind) =>
      evictionIn(byClass.get(kind)!, args && plan.keyOf(kind, args), kind),
    );
    return together(() => evictions);
  }

  return {
    tableOf,
    tablesOf: ({ self, prototype }) => (self !== undefined ? [tableOf(self)] : tablesBelow(prototype)),
    sourceOf: ({ table, key }) => ({ index: table.openSources(), name: nameOf(plan, key) }),
    labelsOf: ({ self, args }) =>
      tags === undefined ? undefined : { index: userTags, names: tagsFor(tags, self, args, plan.name) },
    makeLoad(call, labels, purpose) {
      const load = new Load(call, labels, purpose);
      if (purpose === 'refresh')
        load.replacement = () =>
          call.table.sources && sourceEviction(call.table.sources, nameOf(plan, call.key), plan.name);
      return load;
    },
    gauges({ self, prototype }): Record<string, number> {
      if (self !== undefined) return { size: tableOf(self).size };
      return scope === 'class' ? { size: tablesBelow(prototype).reduce((sum, table) => sum + table.size, 0) } : {};
    },
    evictionOf(subject, args) {
      const { self, prototype } = subject;
      if (self === undefined && scope !== 'class') return evictionOfAllObjects();
      const key = args && keyFor(plan, subject, args);
      if (typeof self === 'function') return evictionOfStatic(self, args);
      if (self !== undefined) return evictionIn(tableOf(self), key, self);
      const { run } = together(() => tablesBelow(prototype).map((table) => evictionIn(table, key, undefined)));
      // A class's table may be opened only later in a transaction.
      return { targets: evictionOfAllObjects().targets, run };
    },
  };
}
