import { userTags } from '../../runtime/registry/tags';
import { ensure } from '../../base/values';
import type { Site } from '../../weaver/aspect';
import { Load } from './load';
import { type Plan, tagsFor } from './plan';
import { Table } from './table';
import { classOf, keyFor, type Tier } from './tier';
import { pathOf } from '../../keys/path';

/** Keeps values in this process: a table for each object, or for each concrete class. */
export function localTier(plan: Plan, site: Site<unknown>): Tier {
  const { scope, tags } = plan.options;
  const byClass = new WeakMap<object, Table>();
  let classes: WeakRef<object>[] = [];

  function openClass(kind: object): Table {
    classes = [...classes.filter((known) => known.deref()), new WeakRef(kind)];
    // Counters go by object, so an heir of the prototype stands for the class.
    return new Table(plan, typeof kind === 'function' ? kind : (Object.create(kind) as object), userTags);
  }

  /** The tables of a class and its subclasses. */
  function tablesBelow(prototype: object): Table[] {
    const kinds = classes.flatMap((known) => known.deref() ?? []);
    return kinds
      .filter((kind) => kind === prototype || {}.isPrototypeOf.call(prototype, kind))
      .map((kind) => byClass.get(kind)!);
  }

  const tableOf = site.local((self) =>
    scope === 'class'
      ? ensure(byClass, classOf(self), () => openClass(classOf(self)))
      : new Table(plan, self, userTags),
  );

  return {
    tableOf,
    makeLoad: (call, entry, detached) =>
      new Load(call, entry, tags === undefined ? undefined : tagsFor(tags, call.self, call.args, plan.name), detached),
    gauges({ self, prototype }): Record<string, number> {
      if (self !== undefined) return { size: tableOf(self).size };
      return scope === 'class' ? { size: tablesBelow(prototype).reduce((sum, table) => sum + table.size, 0) } : {};
    },
    evict(subject, args) {
      const { self } = subject;
      const key = args && (self !== undefined || scope === 'class') ? keyFor(plan, subject, args) : undefined;
      const path = key && pathOf(key, plan.name);
      if (self !== undefined) tableOf(self).catchUp().evict(path, self);
      else if (scope !== 'class') plan.epoch++;
      else for (const table of tablesBelow(subject.prototype)) table.evict(path);
      return undefined;
    },
  };
}
