import { TRIGGER_PREFIX } from '../trigger-sql';

/** What `CATALOG_SQL` gives, with every name bare of its schema. */
export interface CatalogRows {
  relations: {
    name: string;
    /** `pg_class.relkind`. */
    kind: string;
    hasRowSecurity: boolean;
    /** The columns that our triggers announce, in the order given to `triggerSql`, each with its type's name. */
    keys: [column: string, type: string][] | null;
  }[];
  parents: { child: string; parent: string }[];
  foreignKeys: {
    child: string;
    parent: string;
    onDelete: string;
    onUpdate: string;
    childColumns: string[];
    /** It is `null` if one is generated, since an update of any column may then change it. */
    parentColumns: string[] | null;
  }[];
  triggers: { table: string; type: number; routine: string }[];
  /** What the stored expressions of a relation name. */
  expressions: {
    owner: string;
    kind: 'view' | 'policy' | 'rule' | 'column';
    relations: string[];
    routines: string[];
    usesClock: boolean;
    usesSession: boolean;
  }[];
  routines: {
    name: string;
    language: string;
    volatility: 'i' | 's' | 'v';
    extension: string | null;
    definition: string | null;
  }[];
  /** An operator, a type, an aggregate or a field that stands for a call of a routine. */
  aliases: { name: string; routine: string }[];
  builtIns: string[];
}

/** Objects from this id on were made after the database was. */
const FIRST_USER_ID = 16384;

const list = (query: string): string => `(SELECT coalesce(jsonb_agg(DISTINCT to_jsonb(x)), '[]') FROM (${query}) x)`;

const columnNames = (table: string, numbers: string): string =>
  `FROM pg_attribute WHERE attrelid = ${table} AND attnum = ANY (${numbers})`;

const idsIn = (field: string): string =>
  `ARRAY(SELECT m[1]::oid FROM regexp_matches(tree, ':${field} ([0-9]+)', 'g') m)`;

// A relation has keys only while all three of our triggers are enabled on it. Their arguments are the columns.
const KEYS = `
  SELECT jsonb_agg(jsonb_build_array(a.attname, y.typname) ORDER BY position(own.name IN own.args))
  FROM pg_attribute a
  JOIN pg_type y ON y.oid = a.atttypid AND y.oid < ${FIRST_USER_ID}
  LEFT JOIN pg_collation l ON l.oid = a.attcollation,
  LATERAL (
    SELECT decode('00', 'hex') || tgargs AS args,
      decode('00', 'hex') || convert_to(a.attname, getdatabaseencoding()) || decode('00', 'hex') AS name
    FROM pg_trigger WHERE tgrelid = r.oid AND tgenabled IN ('O', 'A')
      AND tgname IN ('${TRIGGER_PREFIX}insert', '${TRIGGER_PREFIX}update', '${TRIGGER_PREFIX}delete')
    GROUP BY tgargs HAVING count(*) = 3
  ) own
  WHERE a.attrelid = r.oid AND l.collisdeterministic IS NOT false AND position(own.name IN own.args) > 0`;

// Nothing reads `shape` or `version`. They are there so that a new column or a replaced view counts as a change.
const RELATIONS = `
  SELECT relname AS name, relkind AS kind, relrowsecurity AS "hasRowSecurity",
    CASE WHEN relhastriggers THEN (${KEYS}) END AS keys,
    (SELECT hashtext(string_agg(concat(attname, atttypid, atttypmod), ',' ORDER BY attnum) || concat(r.oid, relacl))
     FROM pg_attribute WHERE attrelid = r.oid AND attnum > 0) AS shape
  FROM relation r`;

const PARENTS = `
  SELECT c.relname AS child, p.relname AS parent
  FROM pg_inherits JOIN relation c ON c.oid = inhrelid JOIN relation p ON p.oid = inhparent`;

const FOREIGN_KEYS = `
  SELECT c.relname AS child, p.relname AS parent, confdeltype AS "onDelete", confupdtype AS "onUpdate",
    ARRAY(SELECT attname ${columnNames('conrelid', 'conkey')} ORDER BY 1) AS "childColumns",
    (SELECT CASE WHEN bool_and(attgenerated = '') THEN array_agg(attname ORDER BY attname) END
     ${columnNames('confrelid', 'confkey')}) AS "parentColumns"
  FROM pg_constraint JOIN relation c ON c.oid = conrelid JOIN relation p ON p.oid = confrelid WHERE contype = 'f'`;

const TRIGGERS = `
  SELECT r.relname AS table, tgtype AS type, p.proname AS routine
  FROM pg_trigger JOIN relation r ON r.oid = tgrelid JOIN pg_proc p ON p.oid = tgfoid
  WHERE NOT starts_with(p.proname, '${TRIGGER_PREFIX}') AND tgfoid >= ${FIRST_USER_ID}`;

/*
 * This searches the stored syntax trees for ids. `pg_depend` leaves out built-in functions such as `now()`, and
 * `pg_get_viewdef` locks the view's tables, so it would wait for any migration. In a tree, the keywords numbered 0 to 8
 * are those of the clock, such as `current_date`, and the rest those of the session.
 */
const EXPRESSIONS = `
  SELECT r.relname AS owner, kind, hashtext(tree) AS version,
    ARRAY(SELECT relname FROM pg_class WHERE oid = ANY (${idsIn('relid')}) AND (oid <> r.oid OR kind = 'policy') ORDER BY 1) AS relations,
    ARRAY(
      SELECT CASE WHEN proname = 'age' AND pronargs = 1 THEN 'now' ELSE proname END FROM pg_proc
      WHERE oid = ANY (${idsIn('(?:funcid|opfuncid|aggfnoid|winfnoid)')}) AND (oid >= ${FIRST_USER_ID} OR provolatile <> 'i' OR proname = 'age' AND pronargs = 1)
      ORDER BY 1
    ) AS routines,
    tree ~ 'SQLVALUEFUNCTION :op [0-8] ' AS "usesClock", tree ~ 'SQLVALUEFUNCTION :op (9|1[0-9]) ' AS "usesSession"
  FROM (
    SELECT ev_class, CASE ev_type WHEN '1' THEN 'view' ELSE 'rule' END, ev_action::text FROM pg_rewrite WHERE ev_class >= ${FIRST_USER_ID}
    UNION ALL SELECT polrelid, 'policy', concat(polqual, polwithcheck, polroles) FROM pg_policy
    UNION ALL SELECT adrelid, 'column', adbin::text FROM pg_attrdef
    UNION ALL SELECT conrelid, 'column', conbin::text FROM pg_constraint WHERE contype = 'c'
    UNION ALL SELECT tgrelid, 'column', tgqual::text FROM pg_trigger WHERE tgqual IS NOT NULL
  ) stored (id, kind, tree) JOIN relation r ON r.oid = id AND r.relkind <> 'm'`;

const ROUTINES = `
  SELECT proname AS name, lanname AS language, provolatile AS volatility, extname AS extension,
    CASE WHEN lanname NOT IN ('c', 'internal') AND (extname IS NULL OR provolatile <> 'i') THEN pg_get_functiondef(p.oid) END AS definition
  FROM routine p JOIN pg_language l ON l.oid = prolang
  LEFT JOIN pg_depend ON classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e'
  LEFT JOIN pg_extension e ON e.oid = refobjid`;

const ALIASES = `
  SELECT name, proname AS routine FROM (
    SELECT oprname, oprcode::oid FROM pg_operator WHERE oid >= ${FIRST_USER_ID}
    UNION ALL SELECT typname, castfunc FROM pg_cast JOIN pg_type y ON y.oid = casttarget
    UNION ALL SELECT proname, unnest(ARRAY[aggtransfn, aggfinalfn]::oid[]) FROM pg_aggregate JOIN routine p ON p.oid = aggfnoid
    UNION ALL SELECT proname, p.oid FROM routine p JOIN pg_type y ON y.oid = proargtypes[0] WHERE typtype = 'c'
  ) alias (name, id) JOIN routine p ON p.oid = id`;

/** Reads all that we need of the catalog, as one JSON text. Any role may run it, and it locks no table. */
export const CATALOG_SQL = `
  WITH relation AS NOT MATERIALIZED (
    SELECT * FROM pg_class WHERE oid >= ${FIRST_USER_ID} AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND relpersistence <> 't'
  ), routine AS NOT MATERIALIZED (
    SELECT * FROM pg_proc WHERE oid >= ${FIRST_USER_ID} AND NOT starts_with(pronamespace::regnamespace::text, 'pg_temp')
  )
  SELECT jsonb_build_object(
    'relations', ${list(RELATIONS)},
    'parents', ${list(PARENTS)},
    'foreignKeys', ${list(FOREIGN_KEYS)},
    'triggers', ${list(TRIGGERS)},
    'expressions', ${list(EXPRESSIONS)},
    'routines', ${list(ROUTINES)},
    'aliases', ${list(ALIASES)},
    'builtIns', ARRAY(SELECT DISTINCT proname FROM pg_proc WHERE oid < ${FIRST_USER_ID} ORDER BY 1)
  )::text`;
