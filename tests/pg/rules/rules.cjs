// Each rule of the adapter, as the edit of src/pg that takes it out. The number is a seed
// whose program notices. The search begins there, and goes on if the generator has changed since.
const rule = (file, seed, from, to) => ({ file, seed, from, to });
const plan = rule.bind(null, 'catalog/plan.ts');
const session = rule.bind(null, 'driver/session.ts');
const walker = rule.bind(null, 'sql/walker.ts');
const reads = rule.bind(null, 'driver/reads.ts');
const changes = rule.bind(null, 'driver/changes.ts');
const triggers = rule.bind(null, 'trigger-sql.ts');

module.exports = {
  'a query belongs to the load that asked the pool': rule(
    'track-queries.ts',
    1,
    'caller.runInAsyncScope(callback as () => void, undefined, ...args)',
    'callback(...args)',
  ),
  'a read follows its tables': reads(1, 'for (const table of plan.tables) tags.push(tableTag(table));', ''),
  'a read goes through views': plan(3, 'for (const each of relations) this.read(each);', ''),
  'a read goes through row policies': plan(160, "!(kind === 'policy' && relation.hasRowSecurity)", 'true'),
  'a view may call a function': plan(
    1,
    'this.read(each);\n      for (const each of routines) this.call(each);',
    'this.read(each);',
  ),
  'the body of a function counts': plan(1, '      this.effects(effects);\n', ''),
  'an operator may be a function': plan(3, 'for (const name of effects.mayCall)', 'for (const name of [])'),
  'a CTE hides a table only after itself': walker(6, 'clause.recursive ? list', 'true ? list'),
  'partitions and heirs count as their parent': rule('catalog/catalog.ts', 1, 'rootOf(row.name)', 'row.name'),
  'a delete cascades': plan(7, "kind === 'delete' && changesChild(onDelete)", 'false'),
  'an updated key cascades': plan(73, "kind !== 'update' || !changesChild(onUpdate)", 'true'),
  'a trigger may update the key': plan(16, '(type & BEFORE_EACH_ROW) !== BEFORE_EACH_ROW', 'true'),
  'TRUNCATE cascades': plan(1, "if (kind === 'truncateCascade') this.write({ name, kind });", ''),
  'a trigger may write': plan(18, '(type & EVENTS[kind]) === 0', 'true'),
  'a write goes through a view': plan(2, "if (kind === 'view') for", 'if (false) for'),
  'a default may write': plan(6, "if (kind !== 'column' ||", "if (kind !== 'column') if (true ||"),
  'a rule is a doubt': plan(69, "if (kind === 'rule')", 'if (false)'),
  'COPY FROM writes': walker(250, "if (isFrom) this.write(relation, 'insert');", 'if (isFrom);'),
  'COPY TO reads': walker(1, 'this.visit([query, whereClause], scope);', ''),
  'MERGE writes': walker(6, 'commandType! in MERGE_KINDS', 'false'),
  'CALL runs its procedure': walker(18, 'return this.call((node as Tree.CallStmt).funccall!, scope);', 'return;'),
  'every statement of a text counts': rule('sql/parser.ts', 1, 'stmts.map(', 'stmts.slice(0, 1).map('),
  'a read in doubt follows every write': reads(4, 'tags.push(ANY_TABLE, ', 'tags.push('),
  'a write in doubt evicts everything': session(1, 'if (doubt !== undefined) changes', 'if (false) changes'),
  'a text past the limit is a doubt': rule(
    'sql/statements.ts',
    20,
    'Object.assign(effects.traits, anythingMayHappen(cause));',
    '',
  ),
  'a migration has the catalog read again': changes(3, 'if (this.changesSchema) migrations.count++;', ''),
  'a write in a transaction evicts at the commit': session(47, 'this.hold(changes).showToWriter()', 'changes.evict()'),
  'COMMIT AND CHAIN commits': session(102, 'mayHaveCommit ? merge(earlier, changes) : undefined', 'undefined'),
  'a failure may come after a commit': session(
    196,
    'return committed?.evict(isUnknown',
    'return (isUnknown ? committed : undefined)?.evict(isUnknown',
  ),
  'a failed text may leave writes in its transaction': session(
    242,
    'if (changes !== undefined && this.transaction !== undefined) this.hold(changes);',
    '',
  ),
  'a rollback evicts nothing': session(79, 'query.statement.isRollback ? undefined', 'false ? undefined'),
  'inTransaction reads its own writes': session(142, 'this.hold(changes).showToWriter()', 'this.hold(changes)'),
  'a load that wrote is not kept': session(67, 'if (mayWrite(plan)) return load', 'if (false) return load'),
  'a read in a transaction that has written is not kept': session(85, 'transaction?.changes !== undefined', 'false'),
  'a read in an older transaction is not kept': session(
    46,
    'transaction !== undefined && transaction.load !== load',
    'false',
  ),
  'a read from an older cursor is not kept': session(81, '!effects.fetchedCursors.every(isDeclared)', 'false'),
  'a write that timed out evicts when it ends': session(
    209,
    'const late = failure.unknown;',
    'const late = undefined;',
  ),
  'a write whose connection was lost evicts when it lands': session(
    30,
    'if (this.failure?.unknown !== undefined)',
    'if (false)',
  ),
  'a read of the clock needs a ttl': reads(1, 'if (clock ?? hasMovingTime(values))', 'if (false)'),
  'a read of a setting depends on its session': reads(1, 'if (session) load', 'if (false) load'),
  'a read under a changed search path depends on its session': session(
    1,
    'this.isChanged || this.isChangedLocally',
    'false',
  ),
  "an update announces the old row's keys": triggers(262, "select('old_rows', 'new_rows')", "select('new_rows')"),
  "an update announces the new row's keys": triggers(262, "select('old_rows', 'new_rows')", "select('old_rows')"),
  'a write of many rows counts for the table': triggers(
    106,
    'WHEN count(*) <= ${MOST_ROWS * tables.length}',
    'WHEN true',
  ),
  'a write of a whole table evicts readers of rows': reads(
    179,
    'tags.push(anyRowTag(read.table), ...rows)',
    'tags.push(...rows)',
  ),
  'a write of rows evicts readers of the table': changes(
    3,
    '[tableTag(table), ...',
    '[...(rows ? [] : [tableTag(table)]), ...',
  ),
  'TRUNCATE is not announced': plan(179, " && !kind.startsWith('truncate')", ''),
  'an integer has one spelling': rule('tags.ts', 129, 'String(BigInt(text))', 'text'),
  'a UUID has one spelling': rule('tags.ts', 294, 'digest(digits)', 'digest(text)'),
  'only equality names rows': rule('sql/conditions.ts', 46, " && namesOf(node.A_Expr.name).join('.') === '='", ''),
  'OR names rows only on one column': rule('sql/conditions.ts', 180, 'arm && isSame(arm.column)', 'arm'),
  "an outer join's ON filters one side only": walker(12, 'filtered[join.jointype!] ?? []', 'items'),
  "a subquery's WHERE doesn't filter the query around it": rule(
    'sql/conditions.ts',
    81,
    'filtered.some((item) => item.read === read)',
    'filtered.length > 0 && (scope.outer?.items.some((item) => item.read === read) || filtered.some((item) => item.read === read))',
  ),
  'an alias may rename columns': walker(54, 'alias?.colnames ? undefined : read', 'read'),
};
