import type * as Tree from 'libpg-query';
import { type FromItem, noteConditions, type Scope } from './conditions';
import { anythingMayHappen, type Effects, type TableRead, type Traits, type WriteKind } from './effects';
import { lastName } from './parser';

const TOP: Scope = { ctes: new Set(), items: [] };

/** Statements that neither read rows nor change what any query gives. */
const HARMLESS = new Set(
  `CheckPointStmt ClosePortalStmt ClusterStmt CommentStmt ConstraintsSetStmt CreateStatsStmt DeallocateStmt IndexStmt
   ListenStmt LockStmt NotifyStmt PrepareStmt ReindexStmt UnlistenStmt VacuumStmt`.split(/\s+/),
);
/** Nodes that only wrap a query or an expression. */
const WRAPPERS = new Set(['ExplainStmt', 'ReturnStmt']);

/** The settings that decide which tables a name means, and which of their rows can be seen. */
const IDENTITY = /^(role|search_path|session_authorization)$/i;
const MERGE_KINDS: Record<string, WriteKind> = { CMD_INSERT: 'insert', CMD_UPDATE: 'update', CMD_DELETE: 'delete' };

/** True for text that PostgreSQL reads as a time that moves, such as `'today'`. */
export function isMovingTime(text: string): boolean {
  return text.length < 40 && /^\s*(now|today|tomorrow|yesterday)[\s\d:.+-]*$/i.test(text);
}

const constantOf = (node: Tree.Node | undefined): Tree.A_Const | undefined =>
  node && 'A_Const' in node ? node.A_Const : undefined;

const columnsOf = (targets: readonly Tree.Node[] = []): string[] =>
  targets.flatMap((target) => ('ResTarget' in target ? [target.ResTarget.name!] : []));

/** Goes through syntax trees, and notes what they name in an `Effects`. */
export class Walker {
  private readonly parameters = new Set<number>();
  private readonly traits: Traits;

  constructor(private readonly effects: Effects) {
    this.traits = effects.traits;
  }

  /** Visits any part of a tree. A node is an object whose one key is its type, and a field's key is in lower case. */
  visit(part: unknown, scope: Scope = TOP): void {
    if (typeof part !== 'object' || part === null) return;
    if (Array.isArray(part)) return part.forEach((each) => this.visit(each, scope));
    // Each method below knows the type that goes with its key.
    for (const [key, value] of Object.entries(part)) this.visitNode(key, value as never, scope);
  }

  private visitNode(type: string, node: never, scope: Scope): void {
    switch (type) {
      case 'SelectStmt':
        return this.select(node, scope);
      case 'InsertStmt':
        return this.modify(node, scope, 'insert');
      case 'UpdateStmt':
        return this.modify(node, scope, 'update');
      case 'DeleteStmt':
        return this.modify(node, scope, 'delete');
      case 'MergeStmt':
        return this.modify(node, scope, undefined);
      case 'CopyStmt':
        return this.copy(node, scope);
      case 'TruncateStmt':
        return this.truncate(node);
      case 'RefreshMatViewStmt':
        return this.write((node as Tree.RefreshMatViewStmt).relation, 'truncate');
      case 'RangeVar':
        return void this.table(node, scope);
      case 'FuncCall':
        return this.call(node, scope);
      case 'CallStmt':
        return this.call((node as Tree.CallStmt).funccall!, scope);
      case 'SQLValueFunction':
        return this.keyword(node);
      case 'A_Const':
        if (isMovingTime((node as Tree.A_Const).sval?.sval ?? '')) this.traits.clock = "a time such as 'today'";
        return;
      case 'ParamRef':
        return this.parameter(node);
      case 'ColumnRef': {
        const { fields = [] } = node as Tree.ColumnRef;
        if (fields.length > 1) this.effects.mayCall.add(lastName(fields));
        return;
      }
      case 'A_Expr':
        this.effects.mayCall.add(lastName((node as Tree.A_Expr).name));
        break;
      case 'TypeCast':
        this.effects.mayCall.add(lastName((node as Tree.TypeCast).typeName?.names));
        break;
      case 'LockingClause':
        // What it lists are aliases, not tables.
        return;
      case 'DeclareCursorStmt':
        this.effects.declaredCursors.push((node as Tree.DeclareCursorStmt).portalname!);
        break;
      case 'FetchStmt':
        return void this.effects.fetchedCursors.push((node as Tree.FetchStmt).portalname!);
      case 'TransactionStmt':
        return this.transaction(node);
      case 'VariableSetStmt':
        return this.set(node);
      case 'VariableShowStmt':
        return void (this.traits.session = 'SHOW');
      case 'DiscardStmt':
        return void (this.traits.mayResetSession = true);
      case 'ExecuteStmt':
        return void (this.traits.readDoubt = this.traits.writeDoubt = 'it runs a statement that PREPARE made');
      default:
        if (HARMLESS.has(type)) return;
        if (/^[A-Z].*Stmt$/.test(type) && !WRAPPERS.has(type)) return this.changeSchema();
    }
    this.visit(node, scope);
  }

  private changeSchema(): void {
    Object.assign(this.traits, anythingMayHappen('it may change the schema'));
  }

  /** Visits a WITH clause, and gives the scope of the query that it belongs to. */
  private with(clause: Tree.WithClause | undefined, outer: Scope): Scope {
    if (clause === undefined) return { ctes: outer.ctes, items: [], outer };
    const list = clause.ctes!.map((each) => (each as { CommonTableExpr: Tree.CommonTableExpr }).CommonTableExpr);
    const ctes = new Set([...outer.ctes, ...(clause.recursive ? list.map(({ ctename }) => ctename!) : [])]);
    for (const { ctename, ctequery } of list) {
      // Without RECURSIVE, a query that mentions its own name means the table of that name.
      this.visit(ctequery, { ctes, items: [], outer });
      ctes.add(ctename!);
    }
    return { ctes, items: [], outer };
  }

  private select(statement: Tree.SelectStmt, outer: Scope): void {
    const { withClause, fromClause = [], intoClause, larg, rarg, ...rest } = statement;
    let scope = this.with(withClause, outer);
    if (intoClause) this.changeSchema();
    for (const side of [larg, rarg]) if (side) this.select(side, scope);
    for (const item of fromClause) scope = { ...scope, items: [...scope.items, ...this.fromItem(item, scope)] };
    noteConditions(rest.whereClause, scope, scope.items);
    this.visit(rest, scope);
  }

  /** Visits one item of a FROM clause, where `scope` has the items before it, and gives the names that it adds. */
  private fromItem(node: Tree.Node, scope: Scope): FromItem[] {
    if ('RangeVar' in node) {
      const { alias, relname } = node.RangeVar;
      const read = this.table(node.RangeVar, scope);
      // An alias with a list of columns renames them.
      return [{ name: alias?.aliasname ?? relname, read: alias?.colnames ? undefined : read }];
    }
    if ('JoinExpr' in node) return this.join(node.JoinExpr, scope);
    const seesOthers = !('RangeSubselect' in node) || node.RangeSubselect.lateral;
    this.visit(node, seesOthers ? scope : { ...scope, items: [] });
    return [{ name: (Object.values(node)[0] as { alias?: Tree.Alias }).alias?.aliasname }];
  }

  private join(join: Tree.JoinExpr, scope: Scope): FromItem[] {
    const left = this.fromItem(join.larg!, scope);
    const right = this.fromItem(join.rarg!, { ...scope, items: [...scope.items, ...left] });
    const items = [...left, ...right];
    const filtered: Record<string, FromItem[]> = { JOIN_INNER: items, JOIN_LEFT: right, JOIN_RIGHT: left };
    noteConditions(join.quals, { ...scope, items }, filtered[join.jointype!] ?? []);
    this.visit(join.quals, { ...scope, items });
    if (join.alias) return [{ name: join.alias.aliasname }];
    if (!join.usingClause && !join.isNatural) return items;
    const merged: FromItem[] = items.map((item) => ({ ...item, isMerged: true }));
    return join.join_using_alias ? [...merged, { name: join.join_using_alias.aliasname }] : merged;
  }

  private table({ relname, schemaname }: Tree.RangeVar, scope: Scope): TableRead | undefined {
    if (schemaname === undefined && scope.ctes.has(relname!)) return undefined;
    const read = { name: relname!, schema: schemaname, conditions: [] };
    this.effects.reads.push(read);
    return read;
  }

  private write(table: Tree.RangeVar | undefined, kind: WriteKind, targets?: readonly Tree.Node[]): void {
    this.effects.writes.push({
      name: table!.relname!,
      kind,
      columns: kind === 'update' ? columnsOf(targets) : undefined,
    });
  }

  private modify(statement: Tree.InsertStmt & Tree.UpdateStmt & Tree.MergeStmt, outer: Scope, kind?: WriteKind): void {
    const { relation, withClause, ...rest } = statement;
    const { targetList, onConflictClause, mergeWhenClauses = [] } = rest;
    if (kind !== undefined) this.write(relation, kind, targetList);
    if (onConflictClause?.action === 'ONCONFLICT_UPDATE') this.write(relation, 'update', onConflictClause.targetList);
    for (const clause of mergeWhenClauses) {
      const { commandType, targetList: targets } = (clause as { MergeWhenClause: Tree.MergeWhenClause })
        .MergeWhenClause;
      if (commandType! in MERGE_KINDS) this.write(relation, MERGE_KINDS[commandType!]!, targets);
    }
    // A MERGE that does nothing still reads its target.
    this.table(relation!, TOP);
    this.visit(rest, this.with(withClause, outer));
  }

  private copy({ relation, is_from: isFrom, query, whereClause }: Tree.CopyStmt, scope: Scope): void {
    if (isFrom) this.write(relation, 'insert');
    else if (relation) this.table(relation, scope);
    this.visit([query, whereClause], scope);
  }

  private truncate({ relations = [], behavior }: Tree.TruncateStmt): void {
    const kind = behavior === 'DROP_CASCADE' ? 'truncateCascade' : 'truncate';
    for (const each of relations) this.write((each as { RangeVar: Tree.RangeVar }).RangeVar, kind);
  }

  private call(call: Tree.FuncCall, scope: Scope): void {
    const name = lastName(call.funcname);
    const { args = [] } = call;
    if (name === 'set_config') {
      const setting = constantOf(args[0])?.sval?.sval;
      const isLocal = constantOf(args[2])?.boolval?.boolval === true;
      if (setting === undefined || IDENTITY.test(setting))
        this.traits[isLocal ? 'setsLocally' : 'mayResetSession'] = true;
    } else {
      // With one argument, `age` counts from today.
      if (name === 'age' && args.length === 1) this.traits.clock = 'age()';
      this.effects.calls.add(name);
    }
    this.visit(call, scope);
  }

  private keyword({ op }: Tree.SQLValueFunction): void {
    const name = op!.replace(/^SVFOP_|_N$/g, '').toLowerCase();
    this.traits[/date|time/.test(name) ? 'clock' : 'session'] = name;
  }

  private parameter({ number = 0 }: Tree.ParamRef): void {
    if (this.parameters.has(number)) this.effects.repeatedParameters.add(number);
    this.parameters.add(number);
  }

  private transaction({ kind }: Tree.TransactionStmt): void {
    if (kind === 'TRANS_STMT_COMMIT') this.traits.commits = true;
    // Any session may have prepared it, so we don't know what it wrote.
    if (kind === 'TRANS_STMT_COMMIT_PREPARED')
      Object.assign(this.traits, anythingMayHappen('it commits a prepared transaction'));
  }

  private set({ kind, name = '', args, is_local: isLocal }: Tree.VariableSetStmt): void {
    if (name === 'TRANSACTION SNAPSHOT') this.traits.importsSnapshot = true;
    if (kind !== 'VAR_RESET_ALL' && !IDENTITY.test(name)) return;
    if (isLocal) this.traits.setsLocally = true;
    else if (kind === 'VAR_SET_VALUE' && constantOf(args?.[0])?.sval?.sval !== 'none') this.traits.setsSession = true;
    else this.traits.mayResetSession = true;
  }
}
