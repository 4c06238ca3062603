import type { A_Expr, Node } from 'libpg-query';
import { keyTypeOf } from '../tags';
import type { Column, TableRead, Value } from './effects';
import { lastName, namesOf } from './parser';

/** Something in a FROM clause. Only a plain table has a `read`. */
export interface FromItem {
  /** What the query calls it, or `undefined` if we can't tell. */
  name: string | undefined;
  read?: TableRead;
  /** True under `USING` or `NATURAL`, where a column's bare name stands for those of both sides. */
  isMerged?: boolean;
}

/** The names that one level of a query can see. */
export interface Scope {
  ctes: ReadonlySet<string>;
  items: readonly FromItem[];
  outer?: Scope;
}

function columnOf(node: Node | undefined, scope: Scope): Column | undefined {
  if (node === undefined || !('ColumnRef' in node)) return undefined;
  const [name, table, schema] = namesOf(node.ColumnRef.fields).reverse() as [string, string?, string?];
  if (table === undefined) {
    return { name, reads: scope.items.flatMap(({ read, isMerged }) => (read && !isMerged ? [read] : [])) };
  }
  for (let level: Scope | undefined = scope; level !== undefined; level = level.outer) {
    const item = level.items.find((each) => each.name === table);
    if (item?.read && (schema === undefined || schema === item.read.schema)) return { name, reads: [item.read] };
    if (item !== undefined || level.items.some((each) => each.name === undefined)) break;
  }
  return undefined;
}

function valueOf(node: Node | undefined): Value | undefined {
  if (node === undefined) return undefined;
  if ('ParamRef' in node) return { parameter: node.ParamRef.number };
  if ('A_Const' in node) {
    const { ival, fval, sval, isnull } = node.A_Const;
    if (isnull) return { literal: null };
    if (sval) return { literal: sval.sval ?? '' };
    // The parser gives an integer of over 32 bits as a float's text.
    return ival || fval ? { literal: fval?.fval ?? String(ival?.ival ?? 0), type: 'integer' } : undefined;
  }
  if (!('TypeCast' in node)) return undefined;
  const { arg, typeName } = node.TypeCast;
  // A cast to `varchar(3)` would cut the value short.
  const type = typeName?.typmods ? undefined : keyTypeOf(lastName(typeName?.names));
  const value = valueOf(arg);
  return type && value && (value.type ?? type) === type ? { ...value, type } : undefined;
}

function allValues(nodes: readonly Node[] = []): Value[] | undefined {
  const values = nodes.map(valueOf);
  return values.every((value) => value !== undefined) ? values : undefined;
}

/** The values on the right of `=`, `IN` or `= ANY`. */
function valuesOf({ kind, rexpr }: A_Expr): Value[] | undefined {
  if (rexpr === undefined) return undefined;
  if (kind === 'AEXPR_OP') return allValues([rexpr]);
  if (kind === 'AEXPR_IN') return 'List' in rexpr ? allValues(rexpr.List.items) : undefined;
  if (kind !== 'AEXPR_OP_ANY') return undefined;
  if ('A_ArrayExpr' in rexpr) return allValues(rexpr.A_ArrayExpr.elements);
  const list = valueOf(rexpr);
  return list?.parameter === undefined ? undefined : [{ ...list, isList: true }];
}

function equalityOf(node: Node): A_Expr | undefined {
  return 'A_Expr' in node && namesOf(node.A_Expr.name).join('.') === '=' ? node.A_Expr : undefined;
}

/** Reads `column = value` either way round, `IN`, `= ANY`, and an `OR` of those on one column. */
function listedValues(node: Node, scope: Scope): { column: Column; values: Value[] } | undefined {
  if ('BoolExpr' in node && node.BoolExpr.boolop === 'OR_EXPR') {
    const arms = node.BoolExpr.args!.map((arm) => listedValues(arm, scope));
    const column = arms[0]?.column;
    const isSame = ({ name, reads }: Column): boolean =>
      name === column?.name && reads.length === column.reads.length && reads.every((r, at) => r === column.reads[at]);
    if (column === undefined || !arms.every((arm) => arm && isSame(arm.column))) return undefined;
    return { column, values: arms.flatMap((arm) => arm!.values) };
  }
  const equality = equalityOf(node);
  if (equality === undefined) return undefined;
  const isReversed = equality.kind === 'AEXPR_OP' && valueOf(equality.lexpr) !== undefined;
  const column = columnOf(isReversed ? equality.rexpr : equality.lexpr, scope);
  const values = valuesOf(isReversed ? { ...equality, rexpr: equality.lexpr } : equality);
  return column && values && { column, values };
}

/**
 * Notes what a WHERE or an ON says about the rows of `filtered`, the tables whose rows can't affect the result unless they
 * pass it. That is every table for a WHERE or an inner join, but only the right side for a left join.
 */
export function noteConditions(node: Node | undefined, scope: Scope, filtered: readonly FromItem[]): void {
  if (node === undefined) return;
  if ('BoolExpr' in node && node.BoolExpr.boolop === 'AND_EXPR') {
    for (const part of node.BoolExpr.args!) noteConditions(part, scope, filtered);
    return;
  }
  const readsOf = (column: Column): TableRead[] =>
    column.reads.filter((read) => filtered.some((item) => item.read === read));

  const listed = listedValues(node, scope);
  if (listed !== undefined) {
    const { column, values } = listed;
    for (const read of readsOf(column)) read.conditions.push({ column: column.name, values });
    return;
  }
  const equality = equalityOf(node);
  if (equality?.kind !== 'AEXPR_OP') return;
  const [left, right] = [columnOf(equality.lexpr, scope), columnOf(equality.rexpr, scope)];
  if (left === undefined || right === undefined) return;
  for (const read of readsOf(left)) read.conditions.push({ column: left.name, equals: right });
  for (const read of readsOf(right)) read.conditions.push({ column: right.name, equals: left });
}
