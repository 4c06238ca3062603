import { Dice } from './dice';
import { IDS, keyOf, makeSchema, type Schema, TABLES, triggerOn, viewSql } from './schema';

/** A statement, and how it is sent. */
export interface Sql {
  text: string;
  values?: unknown[];
  /** With `copy`, `values` are the lines to send. */
  via?: 'cursor' | 'copy';
}

/** A read that the program makes through a cache, again and again. */
export interface Read extends Sql {
  /** If set, the load begins a transaction of its own at this level. */
  isolation?: string;
}

export type Step =
  /** Statements on one connection. The caches are checked after each, from outside. */
  | { kind: 'session'; statements: Sql[] }
  /** Writes on several connections at once, among loads. */
  | { kind: 'crowd'; writes: Sql[] }
  /** A load has read when the write happens, and a second caller comes before the load ends. */
  | { kind: 'overtake'; write: Sql }
  /** A transaction takes its snapshot, someone else writes, and then loads read in the transaction. */
  | { kind: 'oldSnapshot'; isolation: string; write: Sql }
  /** The same, with a cursor that outlives its transaction. */
  | { kind: 'oldCursor'; table: string; write: Sql }
  /** Loads read in a transaction that has written, and it rolls back. */
  | { kind: 'uncommitted'; write: Sql; isDeclared: boolean }
  /** A load begins a transaction, writes or lets someone else write in it, reads, and rolls back. */
  | { kind: 'writingLoad'; write: Sql; byLoad: boolean }
  /** A write times out, and lands later. */
  | { kind: 'timeout'; write: Sql; closes: boolean }
  /** A write that no read depends on, or that is rolled back. Every read must then hit. */
  | { kind: 'harmless'; statements: Sql[] };

export interface Program {
  schema: Schema;
  reads: Read[];
  steps: Step[];
}

const LEVELS = ['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];

class Generator {
  readonly schema: Schema;
  private values: unknown[] = [];
  private triggers = 2;

  constructor(
    private readonly dice: Dice,
    private readonly migrates: boolean,
  ) {
    this.schema = makeSchema(dice);
  }

  private id = (): number => this.dice.int(1, IDS + 1);
  private table = (): string => this.dice.pick(this.dice.chance(0.75) ? TABLES : this.schema.tables);

  /** A value for a column, in one of the ways that PostgreSQL accepts. */
  private value(column: string): string {
    const { dice } = this;
    const type = column === 'k' ? this.schema.keyType : 'int';
    const id = this.id();
    const uuid = `abcdef00-0000-0000-0000-00000000000${id}`;
    const spellings = {
      int: [id, id, `00${id}`, ` +${id}`],
      text: [`key ${id}`],
      uuid: [uuid, uuid.toUpperCase(), `{${uuid.replaceAll('-', '')}}`],
    };
    const value = dice.pick<number | string>(spellings[type]);
    const written = dice.chance(0.5)
      ? `$${this.values.push(value)}`
      : typeof value === 'number'
        ? `${value}`
        : `'${value}'`;
    return dice.chance(0.2) ? `${written}::${type}` : written;
  }

  private condition(aliases: readonly string[], depth = 0): string {
    const { dice } = this;
    const name = dice.pick(['id', 'id', 'p', 'k']);
    const column = `${dice.pick(aliases)}.${name}`;
    const part = (): string => this.condition(aliases, depth + 1);
    const simple = [
      () => `${column} = ${this.value(name)}`,
      () => `${column} = ${this.value(name)}`,
      () => `${this.value(name)} = ${column}`,
      () => `${column} IN (${this.value(name)}, ${this.value(name)})`,
      () => `${dice.pick(aliases)}.id = ANY ($${this.values.push([this.id(), this.id()])})`,
      () => `${column} ${dice.pick(['<>', '>='])} ${this.value(name)}`,
    ];
    const compound = [
      () => `(${part()} AND ${part()})`,
      () => `(${part()} OR ${part()})`,
      () => `(${part()} OR ${part()})`,
      () => `NOT (${part()})`,
    ];
    return dice.oneOf(...simple, ...(depth === 0 ? compound : []));
  }

  private select(): string {
    const { dice, table } = this;
    const link = (): string => dice.pick(['y.p = x.id', 'y.id = x.p', 'x.k = y.k']);
    const where = (...aliases: string[]): string => `WHERE ${this.condition(aliases)}`;
    const join = (): string => {
      const on = dice.chance(0.6) ? `${link()} AND ${this.condition(['x', 'y'], 1)}` : link();
      const kind = dice.pick(['INNER', 'LEFT', 'LEFT', 'RIGHT', 'FULL']);
      return `SELECT x::text AS x, y::text AS y FROM ${table()} x ${kind} JOIN ${table()} y ON ${on} ${dice.chance(0.6) ? where('x', 'y') : ''}`;
    };
    const plain = (): string => `SELECT * FROM ${table()} x ${where('x')}`;
    const derived = (): string => `SELECT * FROM ${dice.pick(this.schema.derived)} x`;
    return dice.oneOf(
      ...[plain, plain, plain, join, join, join, join, derived, derived, derived],
      () => `SELECT * FROM ${table()} WHERE id = ${this.value('id')}`,
      () => `SELECT * FROM ${table()} x (p, id) WHERE x.id = ${this.value('id')}`,
      () => `SELECT x.id, (SELECT sum(y.v) FROM ${table()} y WHERE ${link()}) FROM ${table()} x ${where('x')}`,
      () => `SELECT x.id, (SELECT sum(y.v) FROM ${table()} y ${where('x')}) FROM ${table()} x ${where('x')}`,
      () =>
        `SELECT x.id, z.v FROM ${table()} x, LATERAL (SELECT y.v FROM ${table()} y WHERE ${link()}) z ${where('x')}`,
      () =>
        `SELECT id, x.v, y.v AS w FROM ${table()} x FULL JOIN ${table()} y USING (id) WHERE id = ${this.value('id')}`,
      () => `${plain()} UNION ALL ${plain()}`,
      () =>
        ((name) =>
          `WITH ${name} AS (SELECT * FROM ${name} ORDER BY v DESC, id, p, k LIMIT 2) SELECT * FROM ${name} x ${where('x')}`)(
          table(),
        ),
    );
  }

  private sql(make: () => string): Sql {
    this.values = [];
    return { text: make(), values: this.values };
  }

  read(): Read {
    const { dice } = this;
    if (dice.chance(0.04))
      return { text: `COPY (SELECT x::text AS line FROM ${this.table()} x) TO STDOUT`, via: 'copy' };
    return {
      ...this.sql(() => this.select()),
      via: dice.chance(0.1) ? 'cursor' : undefined,
      isolation: dice.chance(0.15) ? dice.pick(LEVELS) : undefined,
    };
  }

  /** A write with no parameters, which may share a text with others. */
  private writeText(): string {
    const { dice, id } = this;
    const table = this.table();
    const key = (): string => keyOf(this.schema.keyType, id());
    const row = (): string => `(${dice.int(1, IDS + 2)}, ${id()}, ${key()}, ${dice.int(0, 99)})`;
    const set = (): string =>
      dice.pick(['v = v + 1', 'v = v + 1', `p = ${id()}`, `k = ${key()}`, `id = ${dice.int(1, IDS + 3)}`]);
    const update = (): string => `UPDATE ${table} SET ${set()} WHERE ${dice.pick(['id', 'id', 'p'])} = ${id()}`;
    const upsert = (): string =>
      `INSERT INTO ${table} VALUES ${row()} ON CONFLICT (id) DO UPDATE SET p = excluded.p, v = excluded.v`;
    return dice.oneOf(
      ...[update, update, update, update, update, upsert, upsert, upsert],
      () =>
        `INSERT INTO ${table} SELECT n, NULL, ${keyOf(this.schema.keyType, 'n')}, n FROM generate_series(1, ${IDS}) n ON CONFLICT DO NOTHING`,
      () => `DELETE FROM ${table} WHERE id = ${id()}`,
      () => `DELETE FROM ${table} WHERE id = ${id()}`,
      () => `WITH moved AS (${update()} RETURNING id) SELECT * FROM moved`,
      () => `MERGE INTO ${table} x USING (VALUES ${row()}) y (id, p, k, n) ON x.id = y.id
        WHEN MATCHED THEN UPDATE SET v = y.n WHEN NOT MATCHED THEN INSERT VALUES (y.id, y.p, y.k, y.n)`,
      () => `UPDATE ${dice.pick(['simple', 'nested'])} SET v = v + 1 WHERE id = ${id()}`,
      () =>
        dice.pick([
          `SELECT write(${id()})`,
          `SELECT write_dynamic(${id()})`,
          'INSERT INTO tickets VALUES (1)',
          'INSERT INTO ruled VALUES (1)',
        ]),
    );
  }

  write(): Sql {
    const { dice } = this;
    const text = this.writeText();
    if (dice.chance(0.08)) return { text: `${text}; ${this.writeText()}` };
    if (dice.chance(0.05)) return { text, via: 'cursor' };
    if (!dice.chance(0.06)) return { text };
    return { text: `COPY ${this.table()} (id, v) FROM STDIN`, via: 'copy', values: [`${dice.int(1, IDS + 2)}\t7\n`] };
  }

  /** Statements that can't be in a transaction of ours, or whose locks would hold up the checks if they were. */
  private alone(): string[] {
    const { dice } = this;
    const table = dice.pick(TABLES);
    const bulk = `INSERT INTO ${table} (id) SELECT generate_series(220, ${IDS + 1}, -1) ON CONFLICT DO NOTHING`;
    const migration = () => [dice.chance(0.5) ? viewSql(dice) : triggerOn(dice, `fire${this.triggers++}`)];
    return dice.oneOf(
      () => [
        `TRUNCATE ${table} CASCADE`,
        ...TABLES.map((each) => `INSERT INTO ${each} (id) SELECT generate_series(1, ${IDS}) ON CONFLICT DO NOTHING`),
      ],
      () => ['REFRESH MATERIALIZED VIEW frozen'],
      () => [`CALL write_and_fail(${this.id()})`],
      () => [bulk, `DELETE FROM ${table} WHERE id > ${IDS}`],
      () => [`PREPARE w AS UPDATE ${table} SET v = v + 1`, 'EXECUTE w', 'DEALLOCATE w'],
      () => [`UPDATE ${table} SET v = v + 1 -- ${'x'.repeat(200_000)}`],
      ...(this.migrates ? [migration, migration, migration] : []),
    );
  }

  private transaction(): Sql[] {
    const { dice } = this;
    const say = (...texts: string[]): Sql[] => texts.map((text) => ({ text }));
    const body = dice.times(1, 3, () =>
      dice.oneOf(
        () => [this.write()],
        () => [this.write()],
        () => [...say('SAVEPOINT s'), this.write(), ...say(dice.pick(['RELEASE s', 'ROLLBACK TO s']))],
        () => say(`SAVEPOINT s; ${this.writeText()}; SAVEPOINT t; SELECT 1/0`, 'ROLLBACK TO t'),
        () => [this.write(), ...say(dice.pick(['COMMIT AND CHAIN', `COMMIT; BEGIN; ${this.writeText()}`]))],
      ),
    );
    const end = dice.pick([
      ['COMMIT'],
      ['COMMIT'],
      ['END'],
      ['ROLLBACK'],
      ['COMMIT; SELECT 1/0'],
      ["PREPARE TRANSACTION 'x'", "COMMIT PREPARED 'x'"],
    ]);
    return [...say(`BEGIN ISOLATION LEVEL ${dice.pick(LEVELS)}`), ...body.flat(), ...say(...end)];
  }

  step(): Step {
    const { dice } = this;
    const single = (): Step => ({ kind: 'session', statements: [this.write()] });
    const transaction = (): Step => ({ kind: 'session', statements: this.transaction() });
    const alone = (): Step => ({ kind: 'session', statements: this.alone().map((text) => ({ text })) });
    const sure = (table = dice.pick(TABLES)): Sql => ({ text: `UPDATE ${table} SET v = v + 2` });
    const rare = (): Step =>
      dice.oneOf<Step>(
        () => ({ kind: 'oldSnapshot', isolation: dice.pick(LEVELS), write: this.write() }),
        () => ((table) => ({ kind: 'oldCursor' as const, table, write: sure(table) }))(dice.pick(TABLES)),
        () => ({ kind: 'uncommitted', write: this.write(), isDeclared: dice.chance(0.5) }),
        () => ({ kind: 'writingLoad', write: sure(), byLoad: dice.chance(0.5) }),
        () => ({ kind: 'timeout', write: sure(), closes: dice.chance(0.5) }),
        () => ({ kind: 'harmless', statements: [{ text: 'INSERT INTO island VALUES (1)' }] }),
        () => ({
          kind: 'harmless',
          statements: [
            { text: 'BEGIN' },
            { text: `DELETE FROM ${dice.pick(TABLES)} WHERE false` },
            { text: 'ROLLBACK' },
          ],
        }),
      );
    return dice.oneOf<Step>(
      ...[
        single,
        single,
        single,
        single,
        single,
        single,
        transaction,
        transaction,
        alone,
        alone,
        rare,
        rare,
        rare,
        rare,
      ],
      () => ({
        kind: 'crowd',
        writes: dice.times(2, 3, () => ({ text: `UPDATE ${dice.pick(TABLES)} SET v = v + 1 WHERE id = ${this.id()}` })),
      }),
      () => ({ kind: 'overtake', write: this.write() }),
    );
  }
}

/** Another process learns of a migration only within a minute, so a program for two processes has none. */
export function makeProgram(seed: number, { migrates }: { migrates: boolean }): Program {
  const generator = new Generator(new Dice(seed), migrates);
  // With the whole tables among them, no write that is missed goes unnoticed.
  const reads = [
    ...TABLES.map((table) => ({ text: `TABLE ${table}` })),
    ...Array.from({ length: 20 }, () => generator.read()),
    ...TABLES.map((table) => ({ text: `SELECT * FROM ${table} WHERE id = ${IDS + 1}` })),
  ];
  return { schema: generator.schema, reads, steps: Array.from({ length: 20 }, () => generator.step()) };
}
