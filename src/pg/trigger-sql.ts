import { createHash } from 'node:crypto';
import { ProxyweaveError } from '../index';
import { KEY_TYPES, LONGEST_KEY, MOST_ROWS } from './tags';

/** The name of each trigger and function that we make begins with this. */
export const TRIGGER_PREFIX = 'proxyweave_keys_';
/** What our triggers tell their connection begins with this. JSON follows: the table's name, and its keys or `null`. */
export const NOTICE_PREFIX = 'proxyweave keys: ';

/** The options of `triggerSql`. */
export interface TriggerOptions {
  /** For each table, the columns that its rows are read by. Names are exact, as though in double quotes. */
  keys: Readonly<Record<string, readonly string[]>>;
  /** The schema of the tables. By default they are found by the search path of the migration. */
  schema?: string;
}

const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** In this form a backslash means the same under either value of `standard_conforming_strings`. */
const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;

/** Quotes a body with a mark that it doesn't contain. */
function dollarQuoted(body: string): string {
  let mark = '$proxyweave$';
  for (let count = 1; body.includes(mark.slice(0, -1)); count++) mark = `$proxyweave${count}$`;
  return `${mark}${body}${mark}`;
}

function refuse(caller: string, problem: string): never {
  const example = `${caller}({ keys: { tasks: ['id', 'project_id'] } })`;
  throw new ProxyweaveError('INVALID_ARGUMENT', `${caller}() ${problem}. Call it as in ${example}.`);
}

/** Checks the options, and gives each table's quoted name with its columns. */
function tablesOf(caller: string, options: TriggerOptions): [table: string, columns: string[]][] {
  const { keys, schema, ...others } = Object(options) as Partial<TriggerOptions>;
  const check = (name: unknown, what: string): string => {
    // PostgreSQL would cut a longer name short, and so might find another table.
    if (typeof name === 'string' && name !== '' && !name.includes('\0') && Buffer.byteLength(name) <= 63) return name;
    return refuse(caller, `needs the name of ${what} to be text of 1 to 63 bytes, with no NUL`);
  };
  for (const option of Object.keys(others)) refuse(caller, `has no option ${JSON.stringify(option)}`);
  const entries = typeof keys === 'object' && keys !== null && !Array.isArray(keys) ? Object.entries(keys) : [];
  if (entries.length === 0) refuse(caller, 'needs `keys`, with at least one table');
  const prefix = schema === undefined ? '' : `${identifier(check(schema, 'the schema'))}.`;
  return entries.map(([table, columns]) => {
    const name = identifier(check(table, 'a table'));
    if (!Array.isArray(columns) || columns.length === 0 || columns.length > 32) {
      refuse(caller, `needs a list of 1 to 32 columns for ${name}`);
    }
    return [prefix + name, [...new Set(columns.map((column) => check(column, `a column of ${name}`)))]];
  });
}

/** The body of a statement trigger that tells its own connection the keys of the old and the new rows. */
function announcer(columns: readonly string[]): string {
  const picked = columns.map((column, at) => `r.${identifier(column)}::text AS k${at}`).join(', ');
  const rows = (table: string): string => `(SELECT ${picked} FROM ${table} r LIMIT ${MOST_ROWS + 1})`;
  // A character takes four bytes at most, in any encoding.
  const lists = columns.map(
    (column, at) => `${literal(column)}, array_agg(k${at}) FILTER (WHERE octet_length(k${at}) <= ${4 * LONGEST_KEY})`,
  );
  const select = (...tables: string[]): string =>
    `SELECT CASE WHEN count(*) = 0 THEN '{}' WHEN count(*) <= ${MOST_ROWS * tables.length} THEN json_build_object(${lists.join(', ')}) END
        INTO announced FROM (${tables.map(rows).join(' UNION ALL ')}) changed;`;
  return `
  DECLARE announced json;
  BEGIN
    BEGIN
      IF TG_OP = 'INSERT' THEN
        ${select('new_rows')}
      ELSIF TG_OP = 'DELETE' THEN
        ${select('old_rows')}
      ELSE
        ${select('old_rows', 'new_rows')}
      END IF;
    EXCEPTION WHEN undefined_column OR datatype_mismatch THEN
      -- A later migration has changed a column. The write goes on, and counts for the whole table.
      announced := NULL;
    END;
    RAISE INFO '${NOTICE_PREFIX}%', json_build_array(TG_TABLE_NAME, announced);
    RETURN NULL;
  END`;
}

/** A block that has the table in `target`, and runs `eachPart` for it and for each of its partitions and heirs. */
function block(table: string, { first = '', eachPart = '', ifMissing = '' }): string {
  return `DO ${dollarQuoted(`
DECLARE
  target regclass := to_regclass(${literal(table)});
  part regclass;
  routine text;
  item text;
BEGIN
  IF target IS NULL THEN
    ${ifMissing};
  END IF;${first}
  FOR part IN
    WITH RECURSIVE parts (id) AS (SELECT target::oid UNION SELECT inhrelid FROM pg_inherits JOIN parts ON inhparent = id)
    SELECT id FROM parts
  LOOP
    FOR item IN SELECT tgname FROM pg_trigger WHERE tgrelid = part AND starts_with(tgname, '${TRIGGER_PREFIX}') LOOP
      EXECUTE format('DROP TRIGGER %I ON %s', item, part);
    END LOOP;${eachPart}
  END LOOP;
END
`)};`;
}

const DROP_UNUSED_FUNCTIONS = `DO ${dollarQuoted(`
DECLARE
  routine regprocedure;
BEGIN
  FOR routine IN
    SELECT oid FROM pg_proc p WHERE starts_with(proname, '${TRIGGER_PREFIX}') AND pg_has_role(proowner, 'USAGE')
      AND has_schema_privilege(pronamespace, 'USAGE') AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid)
  LOOP
    EXECUTE format('DROP FUNCTION %s', routine);
  END LOOP;
END
`)};`;

function install(table: string, columns: readonly string[]): string {
  const body = announcer(columns);
  // Tables with the same columns share a function, and a function never changes under a table that uses it.
  const name = TRIGGER_PREFIX + createHash('sha256').update(body).digest('hex').slice(0, 16);
  const list = `ARRAY[${columns.map(literal).join(', ')}]`;
  const types = Object.keys(KEY_TYPES).map((type) => `'${type}'`);
  const first = `
  FOREACH item IN ARRAY ${list} LOOP
    IF NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = target AND attname = item AND attnum > 0) THEN
      RAISE 'triggerSql: the table % has no column %', target, quote_ident(item) USING ERRCODE = 'undefined_column';
    END IF;
    IF NOT EXISTS (
      SELECT FROM pg_attribute LEFT JOIN pg_collation c ON c.oid = attcollation
      WHERE attrelid = target AND attname = item AND collisdeterministic IS NOT false
        AND atttypid = ANY (ARRAY[${types.join(', ')}]::regtype[])
    ) THEN
      RAISE 'triggerSql: the column % of % must be an integer, a uuid, or text that is compared exactly', quote_ident(item), target
        USING ERRCODE = 'datatype_mismatch';
    END IF;
  END LOOP;
  SELECT format('%s.${name}', relnamespace::regnamespace) INTO routine FROM pg_class WHERE oid = target;
  IF to_regproc(routine) IS NULL THEN
    EXECUTE format('CREATE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql AS %L', routine, ${dollarQuoted(body)});
  END IF;`;
  const eachPart = `
    FOREACH item IN ARRAY ARRAY['insert', 'update', 'delete'] LOOP
      EXECUTE format(
        'CREATE TRIGGER %I AFTER %s ON %s REFERENCING %s %s FOR EACH STATEMENT EXECUTE FUNCTION %s(%s)',
        '${TRIGGER_PREFIX}' || item, item, part,
        CASE WHEN item <> 'insert' THEN 'OLD TABLE AS old_rows' END,
        CASE WHEN item <> 'delete' THEN 'NEW TABLE AS new_rows' END,
        routine, (SELECT string_agg(quote_literal(name), ', ') FROM unnest(${list}) name)
      );
      EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', part, '${TRIGGER_PREFIX}' || item);
    END LOOP;`;
  const ifMissing = `RAISE 'triggerSql: there is no table %', ${literal(table)} USING ERRCODE = 'undefined_table'`;
  return block(table, { first, eachPart, ifMissing });
}

/**
 * The text of a migration that lets caches follow single rows of these tables. It may be run again, with the same columns
 * or others. It fails, when it is run, on a table or a column that doesn't exist.
 *
 * @example
 * ```ts
 * await pool.query(triggerSql({ keys: { tasks: ['id', 'project_id'] } }));
 * ```
 */
export function triggerSql(options: TriggerOptions): string {
  const blocks = tablesOf('triggerSql', options).map(([table, columns]) => install(table, columns));
  return `${[...blocks, DROP_UNUSED_FUNCTIONS].join('\n\n')}\n`;
}

/** The text of a migration that removes what `triggerSql` made with the same options. It skips a table that is gone. */
export function dropTriggerSql(options: TriggerOptions): string {
  const blocks = tablesOf('dropTriggerSql', options).map(([table]) => block(table, { ifMissing: 'RETURN' }));
  return `${[...blocks, DROP_UNUSED_FUNCTIONS].join('\n\n')}\n`;
}
