import { Effects } from '../sql/effects';
import { type Body, readBody, traitsByWords } from '../sql/routines';
import { type KeyType, keyTypeOf } from '../tags';
import { SELF_CONTAINED_EXTENSIONS } from './built-ins';
import type { CatalogRows } from './query';

/**
 * A table or a view. All relations of one name count as one, since we don't know a session's search path. So do a table
 * and its partitions or heirs, since a write to one shows in the others.
 */
export class Relation {
  /** The values of `pg_class.relkind` among them. */
  readonly kinds: Set<string> = new Set();
  hasRowSecurity = false;
  hasParts = false;
  /** The columns whose rows can be followed, the best first. */
  keys: Map<string, KeyType> | undefined;
  readonly referencedBy: CatalogRows['foreignKeys'] = [];
  readonly triggers: CatalogRows['triggers'] = [];
  readonly expressions: CatalogRows['expressions'] = [];

  /** `name` is the one in its tags: that of the topmost parent. */
  constructor(readonly name: string) {}

  add({ kind, hasRowSecurity, keys }: CatalogRows['relations'][number]): void {
    this.kinds.add(kind);
    this.hasRowSecurity ||= hasRowSecurity;
    const own = new Map<string, KeyType>();
    for (const [column, typeName] of keys ?? []) {
      const type = keyTypeOf(typeName);
      // A column counts only if every one of them announces it.
      if (type && (this.keys === undefined || this.keys.get(column) === type)) own.set(column, type);
    }
    this.keys = own;
  }
}

function group<T extends { name: string }>(rows: readonly T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const row of rows) if (!groups.get(row.name)?.push(row)) groups.set(row.name, [row]);
  return groups;
}

/** Gives a function that finds the topmost parent of a table. Where a table has two, one of those stands for both. */
function rootFinder(parents: CatalogRows['parents']): (name: string) => string {
  const above = new Map<string, string>();
  const rootOf = (name: string): string => (above.has(name) ? rootOf(above.get(name)!) : name);
  for (const { child, parent } of parents)
    if (rootOf(child) !== rootOf(parent)) above.set(rootOf(child), rootOf(parent));
  return rootOf;
}

/** What one database has, by names without schemas. */
export class Catalog {
  private readonly relations = new Map<string, Relation>();
  private readonly routines: Map<string, CatalogRows['routines']>;
  private readonly bodies = new Map<string, Body[]>();
  private readonly aliases: Map<string, CatalogRows['aliases']>;
  readonly builtIns: ReadonlySet<string>;
  readonly hasRowSecurity: boolean;

  constructor(rows: Partial<CatalogRows>) {
    const { relations = [], parents = [], foreignKeys = [], triggers = [], expressions = [] } = rows;
    const rootOf = rootFinder(parents);
    for (const row of relations) {
      const root = rootOf(row.name);
      const relation = this.relations.get(root) ?? new Relation(root);
      this.relations.set(root, relation).set(row.name, relation);
      relation.add(row);
    }
    for (const { parent } of parents) this.relations.get(parent)!.hasParts = true;
    for (const key of foreignKeys) this.relations.get(key.parent)!.referencedBy.push(key);
    for (const trigger of triggers) this.relations.get(trigger.table)!.triggers.push(trigger);
    for (const expression of expressions) this.relations.get(expression.owner)!.expressions.push(expression);
    this.routines = group(rows.routines ?? []);
    this.aliases = group(rows.aliases ?? []);
    this.builtIns = new Set(rows.builtIns);
    this.hasRowSecurity = relations.some(({ hasRowSecurity }) => hasRowSecurity);
  }

  relation(name: string): Relation | undefined {
    return this.relations.get(name);
  }

  /** The routines that an operator, a cast, an aggregate or a field of this name may call. */
  routinesBehind(name: string): string[] {
    return this.aliases.get(name)?.map(({ routine }) => routine) ?? [];
  }

  /** The bodies of the application's routines of this name. Each is parsed when it is first needed. */
  bodiesOf(name: string): readonly Body[] {
    const routines = this.routines.get(name);
    if (routines === undefined) return [];
    if (!this.bodies.has(name)) this.bodies.set(name, routines.map(bodyOf));
    return this.bodies.get(name)!;
  }
}

function bodyOf({ name, language, volatility, extension, definition }: CatalogRows['routines'][number]): Body {
  const isSelfContained =
    definition === null && (language === 'internal' || SELF_CONTAINED_EXTENSIONS.has(extension ?? ''));
  if (isSelfContained) return { effects: new Effects(), assigned: [] };
  const body: Body =
    definition === null ? { effects: new Effects(), gap: 'is compiled' } : readBody(definition, language);
  // For what we couldn't read we take the routine's word: IMMUTABLE uses no table, and STABLE writes none.
  if (body.gap === undefined || volatility === 'i') return body;
  const cause = `${name}() ${body.gap}`;
  const { clock, session, ...ofWriters } = traitsByWords(definition ?? '', `${name}()`);
  Object.assign(body.effects.traits, { readDoubt: cause }, clock && { clock }, session && { session });
  if (volatility === 'v') Object.assign(body.effects.traits, { writeDoubt: cause }, ofWriters);
  return body;
}
