import { triggerSql } from 'proxyweave/pg';
import type { Dice } from './dice';

/** Each has the columns id, p (which may refer to an earlier table), k (a key of the schema's type) and v. */
export const TABLES = ['t0', 't1', 't2', 't3'] as const;
/** Rows begin with ids up to this. Few ids make reads and writes meet often. */
export const IDS = 4;

export interface Schema {
  sql: string;
  keyType: 'int' | 'text' | 'uuid';
  /** The tables, with their partitions and heirs. */
  tables: string[];
  /** What `SELECT * FROM` can read besides: views and functions. */
  derived: string[];
}

/** SQL for the value of `k` that goes with a number. */
export const keyOf = (type: Schema['keyType'], number: string | number): string =>
  ({
    int: `${number}`,
    text: `'key ' || ${number}`,
    uuid: `('abcdef00-0000-0000-0000-' || lpad((${number})::text, 12, '0'))::uuid`,
  })[type];

const plpgsql = (header: string, body: string): string =>
  `CREATE OR REPLACE ${header} LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$;`;

/** Changes one row, and fires no end of triggers. */
const bump = (table: string, id: string): string =>
  `UPDATE ${table} SET v = v + 1 WHERE id = ${id} AND pg_trigger_depth() < 3`;

export function viewSql(dice: Dice): string {
  return `CREATE OR REPLACE VIEW simple AS SELECT * FROM ${dice.pick(TABLES)};`;
}

export function triggerOn(dice: Dice, name: string): string {
  const [from, to] = [dice.pick(TABLES), dice.pick(TABLES)];
  const event = dice.pick(['INSERT', 'UPDATE', 'DELETE']);
  // Deferred triggers all fire at the same depth, so something else must stop those that fire each other.
  const write = `${bump(to, String(dice.int(1, IDS)))} AND v % 5 < 4`;
  const routine = plpgsql(
    `FUNCTION ${name}() RETURNS trigger`,
    `${dice.chance(0.1) ? `EXECUTE '${write}'` : write}; RETURN NULL`,
  );
  const trigger = dice.chance(0.3)
    ? `CONSTRAINT TRIGGER ${name} AFTER ${event} ON ${from} INITIALLY DEFERRED`
    : `TRIGGER ${name} AFTER ${event} ON ${from}`;
  return `${routine} CREATE ${trigger} FOR EACH ROW EXECUTE FUNCTION ${name}();`;
}

export function makeSchema(dice: Dice): Schema {
  const keyType = dice.pick(['int', 'text', 'uuid'] as const);
  const table = (): string => dice.pick(TABLES);
  const tables: string[] = [...TABLES];
  const action = (): string => dice.pick(['CASCADE', 'CASCADE', 'SET NULL', 'NO ACTION']);
  const sql = [`CREATE TABLE island (v int); CREATE TABLE tickets (id int, n int);`];

  for (const [at, name] of TABLES.entries()) {
    const shape = dice.pick(['plain', 'plain', 'plain', 'partitioned', 'partitioned', 'parent']);
    const columns = `id int PRIMARY KEY, p int, k ${keyType}, v int DEFAULT 0`;
    sql.push(`CREATE TABLE ${name} (${columns}) ${shape === 'partitioned' ? 'PARTITION BY RANGE (id)' : ''};`);
    if (shape === 'partitioned') {
      sql.push(`CREATE TABLE ${name}_low PARTITION OF ${name} FOR VALUES FROM (0) TO (3);`);
      sql.push(`CREATE TABLE ${name}_high PARTITION OF ${name} DEFAULT;`);
      tables.push(`${name}_low`, `${name}_high`);
    } else if (shape === 'parent') {
      sql.push(`CREATE TABLE ${name}_heir (PRIMARY KEY (id)) INHERITS (${name});`);
      tables.push(`${name}_heir`);
    }
    sql.push(
      `INSERT INTO ${name} SELECT n, 1 + (n + ${at}) % ${IDS}, ${keyOf(keyType, 'n')}, n FROM generate_series(1, ${IDS}) n;`,
    );
    if (!dice.chance(0.75)) continue;
    const parent = TABLES[dice.int(0, at)];
    sql.push(
      `ALTER TABLE ${name} ADD FOREIGN KEY (p) REFERENCES ${parent} ON DELETE ${action()} ON UPDATE ${action()};`,
    );
  }

  sql.push(
    viewSql(dice),
    `CREATE VIEW nested AS SELECT x.id, x.p, x.k, y.v FROM simple x JOIN ${table()} y ON y.id = x.p;`,
    plpgsql('FUNCTION redirect() RETURNS trigger', `${bump(table(), 'OLD.id')}; RETURN NEW`),
    'CREATE TRIGGER redirect INSTEAD OF UPDATE ON nested FOR EACH ROW EXECUTE FUNCTION redirect();',
    `CREATE MATERIALIZED VIEW frozen AS SELECT * FROM ${table()};`,
    `CREATE FUNCTION in_sql() RETURNS bigint LANGUAGE sql AS 'SELECT sum(v + id) FROM ${table()}';`,
    `CREATE FUNCTION standard() RETURNS bigint RETURN (SELECT sum(v + id) FROM ${table()});`,
    plpgsql('FUNCTION in_plpgsql(OUT x bigint)', `x := (SELECT sum(v + id) FROM ${table()}) + in_sql()`),
    plpgsql('FUNCTION dynamic(OUT x bigint) STABLE', `EXECUTE 'SELECT sum(v + id) FROM ${table()}' INTO x`),
    `CREATE VIEW calling AS SELECT standard();`,
    plpgsql('FUNCTION plus(int, int) RETURNS bigint', `RETURN (SELECT sum(v + id) FROM ${table()})`),
    'CREATE OPERATOR ### (function = plus, leftarg = int, rightarg = int);',
    plpgsql('FUNCTION write(n int) RETURNS int', `${bump(table(), 'n')}; RETURN n`),
    plpgsql('FUNCTION write_dynamic(n int) RETURNS void', `EXECUTE '${bump(table(), '$1')}' USING n`),
    plpgsql('PROCEDURE write_and_fail(n int)', `${bump(table(), 'n')}; COMMIT; RAISE 'late'`),
    'ALTER TABLE tickets ALTER n SET DEFAULT write(1);',
    `CREATE TABLE ruled (v int); CREATE RULE r AS ON INSERT TO ruled DO ALSO ${bump(table(), '2')};`,
    `CREATE TABLE secrets AS SELECT n AS id, n % 2 AS tenant FROM generate_series(1, ${IDS}) n;`,
    `CREATE POLICY p ON secrets USING (tenant::text = current_setting('app.tenant') AND id IN (SELECT p FROM ${table()}));`,
    'CREATE SCHEMA tenant0 CREATE VIEW mine AS SELECT 0 AS v; CREATE SCHEMA tenant1 CREATE VIEW mine AS SELECT 1 AS v;',
    'GRANT ALL ON ALL TABLES IN SCHEMA public TO member;',
    ...dice.times(0, 2, () => 0).map((_, at) => triggerOn(dice, `fire${at}`)),
  );
  const hasPolicy = dice.chance(0.5);
  if (hasPolicy) sql.push('ALTER TABLE secrets ENABLE ROW LEVEL SECURITY;');
  if (dice.chance(0.4)) {
    sql.push(
      plpgsql(
        'FUNCTION renumber() RETURNS trigger',
        'IF NEW.v % 2 = 0 AND pg_trigger_depth() = 1 THEN NEW.id := NEW.id % 8 + 4; END IF; RETURN NEW',
      ),
    );
    sql.push(`CREATE TRIGGER renumber BEFORE UPDATE ON t0 FOR EACH ROW EXECUTE FUNCTION renumber();`);
  }

  const withRows = dice.chance(0.7) ? TABLES.filter(() => dice.chance(0.85)) : [];
  const columns = () => dice.pick([['id'], ['id', 'p'], ['id', 'p', 'k'], ['id', 'p', 'k'], ['k', 'p']]);
  if (withRows.length > 0)
    sql.push(triggerSql({ keys: Object.fromEntries(withRows.map((name) => [name, columns()])) }));

  const derived = [
    'simple',
    'nested',
    'frozen',
    'calling',
    'in_sql()',
    'standard()',
    'in_plpgsql()',
    '(SELECT 1 ### 2)',
  ];
  // Dynamic SQL might meet the policy, and then isn't kept for everyone.
  if (!hasPolicy) derived.push('dynamic()');
  return { sql: sql.join('\n'), keyType, tables, derived };
}
