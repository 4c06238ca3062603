import type { Effects, TableRead, TableWrite, Traits, WriteKind } from '../sql/effects';
import type { Statement } from '../sql/statements';
import { traitsOfBuiltIn } from './built-ins';
import type { Catalog, Relation } from './catalog';
import { type RowRead, rowReadOf } from './rows';

/** What a statement comes to in one database, through its views, policies, routines, triggers and foreign keys. */
export interface Plan {
  /** The tables of which it may read any row. */
  readonly tables: Set<string>;
  /** The tables of which it reads only rows with certain keys. */
  readonly rows: RowRead[];
  /** The tables that it may write, each with whether our triggers will say which rows. */
  readonly writes: Map<string, { isAnnounced: boolean }>;
  /** The tables that it writes by name. Statement triggers fire on those even if no row changes. */
  readonly targets: Set<string>;
  /** The names that the catalog doesn't have. */
  readonly unknown: Set<string>;
  readonly traits: Traits;
  /** True if it calls a routine of the application's. */
  callsRoutines: boolean;
}

// The bits of `pg_trigger.tgtype`.
const BEFORE_EACH_ROW = 1 | 2;
const EVENTS: Record<WriteKind, number> = { insert: 4, delete: 8, update: 16, truncate: 32, truncateCascade: 32 };

/** Only a migration changes these. An ORM reads them as it opens a connection, which may be in the middle of a load. */
const TYPE_CATALOGS = new Set(['pg_type', 'pg_range', 'pg_enum', 'pg_namespace']);

/** The actions of a foreign key that change the rows which refer: CASCADE, SET NULL and SET DEFAULT. */
const changesChild = (action: string): boolean => 'cnd'.includes(action);

class Planner {
  readonly plan: Plan = {
    tables: new Set(),
    rows: [],
    writes: new Map(),
    targets: new Set(),
    unknown: new Set(),
    traits: {},
    callsRoutines: false,
  };
  private readonly traits = this.plan.traits;
  /** The steps already taken, since triggers, routines and foreign keys can all go in circles. */
  private readonly taken = new Set<string>();

  constructor(private readonly catalog: Catalog) {}

  statement(effects: Effects): Plan {
    const { plan, catalog } = this;
    this.effects(effects, (read) => rowReadOf(read, effects, catalog));
    for (const { name } of effects.writes) plan.targets.add(catalog.relation(name)?.name ?? name);
    // SQL that we can't see may read a table that has a policy.
    if (this.traits.readDoubt && catalog.hasRowSecurity) this.traits.session ??= 'SQL that may meet a row policy';
    return plan;
  }

  private isNew(...step: unknown[]): boolean {
    const key = JSON.stringify(step);
    return !this.taken.has(key) && Boolean(this.taken.add(key));
  }

  private effects(effects: Effects, rowsOf?: (read: TableRead) => RowRead | undefined): void {
    Object.assign(this.traits, effects.traits);
    for (const read of effects.reads) this.read(read.name, read.schema, rowsOf?.(read));
    for (const write of effects.writes) this.write(write);
    for (const name of effects.calls) this.call(name);
    for (const name of effects.mayCall) for (const routine of this.catalog.routinesBehind(name)) this.call(routine);
  }

  private read(name: string, schema?: string, rows?: RowRead): void {
    const relation = this.catalog.relation(name);
    if (schema === 'pg_catalog' || schema === 'information_schema' || (!relation && name.startsWith('pg_'))) {
      if (!TYPE_CATALOGS.has(name)) this.traits.clock = `the system's ${name}`;
      if (name === 'pg_settings') this.traits.session = name;
      return;
    }
    if (relation === undefined) {
      this.plan.unknown.add(name);
      this.traits.unrepeatable = `${name}, which isn't in the catalog`;
      return;
    }
    const { kinds } = relation;
    if (rows !== undefined) this.plan.rows.push(rows);
    else if (!isOnlyView(relation)) this.plan.tables.add(relation.name);
    if (!this.isNew('read', relation.name)) return;

    if (kinds.has('S')) this.traits.clock = `the sequence ${name}`;
    if (kinds.has('f')) this.traits.readDoubt = `${name} is a foreign table`;
    if (relation.hasRowSecurity) this.traits.session = `the row policies of ${name}`;
    for (const { kind, relations, routines, usesClock, usesSession } of relation.expressions) {
      if (kind !== 'view' && !(kind === 'policy' && relation.hasRowSecurity)) continue;
      if (usesClock) this.traits.clock = `the clock, in ${name}`;
      if (usesSession) this.traits.session = `the current user or schema, in ${name}`;
      for (const each of relations) this.read(each);
      for (const each of routines) this.call(each);
    }
  }

  private call(name: string): void {
    if (!this.isNew('call', name)) return;
    const bodies = this.catalog.bodiesOf(name);
    if (this.catalog.builtIns.has(name)) {
      Object.assign(this.traits, traitsOfBuiltIn(name));
    } else if (bodies.length === 0) {
      this.plan.unknown.add(name);
      this.traits.readDoubt = this.traits.writeDoubt = `${name}() isn't in the catalog`;
    }
    for (const { effects } of bodies) {
      this.plan.callsRoutines = true;
      this.effects(effects);
    }
    for (const routine of this.catalog.routinesBehind(name)) this.call(routine);
  }

  private write({ name, kind, columns }: TableWrite): void {
    const relation = this.catalog.relation(name);
    if (relation === undefined) {
      this.plan.unknown.add(name);
      this.traits.writeDoubt = `${name} isn't in the catalog`;
      return;
    }
    if (!this.isNew('write', relation.name, kind, columns)) return;

    if (!isOnlyView(relation)) {
      const isAnnounced = relation.keys!.size > 0 && !kind.startsWith('truncate');
      if (this.plan.writes.get(relation.name)?.isAnnounced !== false)
        this.plan.writes.set(relation.name, { isAnnounced });
    }
    if (relation.kinds.has('f')) this.traits.writeDoubt = `${name} is a foreign table`;
    // An update can move a row to another partition, which deletes it from one and inserts it into the other.
    if (kind === 'update' && relation.hasParts) {
      this.write({ name, kind: 'delete' });
      this.write({ name, kind: 'insert' });
    }
    this.writeExpressions(relation, kind);
    this.cascade(relation, kind, this.fireTriggers(relation, kind, columns));
  }

  private writeExpressions({ name, expressions }: Relation, writeKind: WriteKind): void {
    for (const { kind, relations, routines } of expressions) {
      if (kind === 'rule') this.traits.writeDoubt = `${name} has a rule`;
      // One of the view's tables takes the write. We don't work out which, nor under which names.
      if (kind === 'view') for (const each of relations) this.write({ name: each, kind: writeKind });
      if (kind !== 'column' || writeKind === 'insert' || writeKind === 'update')
        for (const each of routines) this.call(each);
    }
  }

  /** Follows the triggers that a write fires. It gives the updated columns with those that the triggers set. */
  private fireTriggers(relation: Relation, kind: WriteKind, columns: TableWrite['columns']): TableWrite['columns'] {
    for (const { type, routine } of relation.triggers) {
      if ((type & EVENTS[kind]) === 0) continue;
      this.call(routine);
      if ((type & BEFORE_EACH_ROW) !== BEFORE_EACH_ROW) continue;
      for (const { assigned } of this.catalog.bodiesOf(routine))
        columns = columns && assigned && [...columns, ...assigned];
    }
    return columns;
  }

  private cascade(relation: Relation, kind: WriteKind, columns: TableWrite['columns']): void {
    for (const { child: name, onDelete, onUpdate, childColumns, parentColumns } of relation.referencedBy) {
      const update = { name, kind: 'update', columns: childColumns } as const;
      if (kind === 'truncateCascade') this.write({ name, kind });
      if (kind === 'delete' && changesChild(onDelete)) this.write(onDelete === 'c' ? { name, kind } : update);
      if (kind !== 'update' || !changesChild(onUpdate)) continue;
      if (!columns || !parentColumns || parentColumns.some((column) => columns.includes(column))) this.write(update);
    }
  }
}

const isOnlyView = ({ kinds }: Relation): boolean => kinds.size === 1 && kinds.has('v');

const plans = new WeakMap<Catalog, WeakMap<Statement, Plan>>();

/** Works out what a statement comes to, or gives what it worked out before with this catalog. */
export function planOf(statement: Statement, catalog: Catalog): Plan {
  let known = plans.get(catalog);
  if (known === undefined) plans.set(catalog, (known = new WeakMap()));
  let plan = known.get(statement);
  if (plan === undefined) known.set(statement, (plan = new Planner(catalog).statement(statement.effects)));
  return plan;
}
