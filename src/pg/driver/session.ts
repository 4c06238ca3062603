import type { CurrentLoad } from '../../index';
import { type Plan, planOf } from '../catalog/plan';
import type { Statement } from '../sql/statements';
import { Changes, migrations } from './changes';
import type { Database } from './database';
import { followRead, readsAnything } from './reads';

/** One call of `client.query`. */
export interface Query {
  statement: Statement;
  values: readonly unknown[];
  /** The load that made it, if that follows what it reads. */
  load: CurrentLoad | undefined;
}

/** What we knew of a query when the server began it. */
export interface Running {
  query: Query;
  plan: Plan;
  /** `migrations.count` then, or -1 if the catalog wasn't known. */
  migration: number;
  commitsMigration: boolean;
}

/** How a query ended. After `unknown`, as after a timeout, the server may still be running it. */
export type Outcome = 'succeeded' | 'failed' | 'unknown';

/** Tells whether the server is a standby, whether the role or the path was changed, and whether a temporary table hides a real one. */
export const SESSION_SQL = `
  SELECT pg_catalog.json_build_array(
    pg_catalog.pg_is_in_recovery(),
    current_user <> session_user OR EXISTS (
      SELECT FROM pg_catalog.pg_settings WHERE name = 'search_path' AND setting <> reset_val
    ) OR EXISTS (
      SELECT FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())
      WHERE pg_catalog.pg_get_userbyid(usesysid) <> session_user
    ),
    pg_catalog.pg_my_temp_schema() <> 0 AND EXISTS (
      SELECT FROM pg_catalog.pg_class mine JOIN pg_catalog.pg_class other USING (relname)
      WHERE mine.relnamespace = pg_catalog.pg_my_temp_schema() AND other.relpersistence <> 't'
    )
  )`;

/** Past this many cursors in one transaction, a load that fetches from a further one is not kept. */
const MOST_CURSORS = 100;

class Transaction {
  /** What it has written, if anything. A rollback to a savepoint takes nothing out, which only evicts too much. */
  changes: Changes | undefined;
  readonly cursors = new Set<string>();

  /** `load` began it. Only for that load is it certain that the transaction's view of the data is no older than the load. */
  constructor(public load: CurrentLoad | undefined) {}
}

/** The state of one connection, and the rules for what its queries mean to the caches. It knows nothing of `pg`. */
export class Session {
  private transaction: Transaction | undefined;
  /** The server's answer to `SESSION_SQL`, unless a statement may have changed it since. */
  private facts: { isStandby: boolean; hidesTable: boolean } | undefined;
  private isChanged = false;
  private isChangedLocally = false;
  /** The rows that our triggers have announced since the last query ended. */
  private announced: { changes: Changes; tables: Set<string | undefined> } | undefined;
  /** Set from a failure until the server is ready again. `unknown` is what it may be writing meanwhile. */
  private failure: { isUnknown: boolean; unknown?: Changes } | undefined;
  /** What the server last said of the connection. */
  private isInTransaction = false;
  private isClosed = false;

  constructor(
    private readonly database: Database,
    private readonly backend: () => number | undefined,
  ) {}

  /** True if a query of our own can't disturb the application's transaction, nor wait behind a statement. */
  get isFree(): boolean {
    return this.transaction === undefined && !this.failure?.isUnknown && !this.isClosed;
  }

  get needsFacts(): boolean {
    return this.facts === undefined;
  }

  learn(answer: string): void {
    const [isStandby, isChanged, hidesTable] = JSON.parse(answer) as [boolean, boolean, boolean];
    this.facts = { isStandby, hidesTable };
    this.isChanged = isChanged;
  }

  /** For when the server says that something about it has changed, as when a standby is promoted. */
  forgetFacts(): void {
    this.facts = undefined;
  }

  /** For a connection that is already in a transaction when tracking begins. */
  adoptTransaction(): void {
    this.isInTransaction = true;
    this.transaction = new Transaction(undefined);
    (this.transaction.changes = new Changes()).addDoubt('A transaction began before its connection was tracked');
  }

  /** The server begins a query: all earlier ones have ended. */
  begin(query: Query): Running {
    const { database } = this;
    const plan = planOf(query.statement, database.catalog);
    const { traits } = plan;
    const migration = database.isKnown ? migrations.count : -1;
    const commitsMigration = Boolean(
      traits.changesSchema ?? (traits.commits && this.transaction?.changes?.changesSchema),
    );
    if (commitsMigration) migrations.committing++;
    this.isChanged ||= Boolean(traits.setsSession);
    this.isChangedLocally ||= Boolean(traits.setsLocally);
    if (query.load !== undefined) this.read(query, query.load, plan);
    if (traits.mayResetSession) this.facts = undefined;
    return { query, plan, migration, commitsMigration };
  }

  private read(query: Query, load: CurrentLoad, plan: Plan): void {
    const { label, effects } = query.statement;
    if (mayWrite(plan)) return load.dontKeep(`${label} may have written${because(plan.traits.writeDoubt)}`);
    const { transaction } = this;
    if (plan.traits.commits && transaction?.changes) return load.dontKeep('It committed a write');
    const isDeclared = (name: string): boolean =>
      transaction?.cursors.has(name) || effects.declaredCursors.includes(name);
    if (!effects.fetchedCursors.every(isDeclared))
      return load.dontKeep("It fetched from a cursor that it hadn't declared");
    if (!readsAnything(effects, plan, query.values) && effects.fetchedCursors.length === 0) return;

    const obstacle = this.obstacleTo(load, plan);
    if (obstacle !== undefined) load.dontKeep(`${label} ${obstacle}`);
    if (this.isChanged || this.isChangedLocally) {
      load.dontKeep(`${label} depends on its session, whose role or search_path was changed`, { unless: 'perCaller' });
    }
    followRead(load, plan, label, query.values);
    this.database.keepCurrent();
  }

  /** Why what a load reads on this connection now can't be kept, if it can't. */
  private obstacleTo(load: CurrentLoad, { traits }: Plan): string | undefined {
    const { transaction, facts } = this;
    if (transaction?.changes !== undefined) return 'ran in a transaction that had written';
    if ((transaction !== undefined && transaction.load !== load) || traits.importsSnapshot) {
      return "ran in a transaction that the load hadn't begun";
    }
    if (this.failure?.isUnknown) return "ran behind a statement whose outcome wasn't known";
    if (!this.database.isKnown) return "ran while the database's catalog wasn't known";
    if (facts === undefined || traits.mayResetSession) return "ran while the state of its session wasn't known";
    if (facts.isStandby) return 'ran on a standby, which may be behind';
    if (facts.hidesTable) return 'ran in a session where a temporary table hides a real one';
    return undefined;
  }

  /** One of our triggers has named the rows that it saw change. */
  announce(message: string, label = 'A statement'): void {
    const { changes, tables } = (this.announced ??= { changes: new Changes(), tables: new Set() });
    tables.add(changes.addNotice(message, this.database.catalog, label));
  }

  /**
   * The server is ready for a query. After a success, this comes just before `end`. After a failure it comes later, and only
   * now do we learn whether a transaction is open.
   */
  ready(isInTransaction: boolean): Promise<unknown> | undefined {
    this.isInTransaction = isInTransaction;
    const { failure } = this;
    if (failure === undefined) return undefined;
    this.failure = undefined;
    const late = failure.unknown;
    if (isInTransaction) {
      this.transaction ??= new Transaction(undefined);
      return late && this.hold(late).evictInBackground(', after its query had failed');
    }
    const { changes } = this.transaction ?? {};
    this.endTransaction();
    return merge(changes, late)?.evictInBackground(', after its query had failed');
  }

  /** A query has ended. This gives a promise if the caller must wait for a store to evict. */
  end(running: Running, outcome: Outcome): Promise<unknown> | undefined {
    if (running.commitsMigration) migrations.committing--;
    const changes = this.changesOf(running, outcome);
    return outcome === 'succeeded' ? this.succeed(running, changes) : this.fail(running, changes, outcome);
  }

  private succeed({ query, plan }: Running, changes: Changes | undefined): Promise<unknown> | undefined {
    const earlier = this.transaction?.changes;
    if (!this.isInTransaction) {
      this.endTransaction();
      return query.statement.isRollback ? undefined : merge(earlier, changes)?.evict();
    }
    // As with COMMIT AND CHAIN, or a text that commits and begins again. Its own writes may lie on either side.
    const { mayHaveCommit } = query.statement;
    const committed = mayHaveCommit ? merge(earlier, changes) : undefined;
    if (mayHaveCommit || this.transaction === undefined) this.transaction = new Transaction(query.load);
    const { transaction } = this;
    if (plan.traits.importsSnapshot) transaction.load = undefined;
    for (const name of query.statement.effects.declaredCursors) {
      // A cursor of someone else's may hide one of the load's.
      if (query.load === transaction.load && transaction.cursors.size < MOST_CURSORS) transaction.cursors.add(name);
      else transaction.cursors.delete(name);
    }
    if (changes !== undefined) this.hold(changes).showToWriter();
    return committed?.evict();
  }

  private fail({ query, plan }: Running, changes: Changes | undefined, outcome: Outcome): Promise<unknown> | undefined {
    const isUnknown = outcome === 'unknown';
    // A failure doesn't prove that nothing was committed: the error may have come after the commit.
    const committed = plan.traits.commits
      ? merge(this.transaction?.changes, changes)
      : this.transaction === undefined || isUnknown
        ? changes
        : undefined;
    if (query.statement.mayBegin) this.transaction ??= new Transaction(undefined);
    if (changes !== undefined && this.transaction !== undefined) this.hold(changes);
    this.failure = {
      isUnknown: isUnknown || Boolean(this.failure?.isUnknown),
      unknown: merge(this.failure?.unknown, isUnknown ? committed : undefined),
    };
    if (this.isClosed) this.close();
    return committed?.evict(isUnknown ? ", or may have: its outcome isn't known" : ', or may have before it failed');
  }

  /** The connection has closed. An open transaction rolls back, but a statement that was running may yet commit. */
  close(): void {
    this.isClosed = true;
    if (this.failure?.unknown !== undefined) this.database.watchLostWrite(this.failure.unknown, this.backend());
    this.failure = undefined;
  }

  /** Keeps changes until the open transaction ends, and gives them back. */
  private hold(changes: Changes): Changes {
    (this.transaction!.changes ??= new Changes()).add(changes);
    return changes;
  }

  private endTransaction(): void {
    this.transaction = undefined;
    this.isChangedLocally = false;
  }

  private changesOf({ query, plan, migration }: Running, outcome: Outcome): Changes | undefined {
    const { announced } = this;
    this.announced = undefined;
    // A migration may have given a table a trigger, or made a routine write, that the plan doesn't know.
    const hasMigrated = migration !== migrations.count || migrations.committing > 0;
    const isOutdated = hasMigrated && (plan.writes.size > 0 || plan.callsRoutines);
    if (announced === undefined && !mayWrite(plan) && !isOutdated) return undefined;

    const { label } = query.statement;
    const changes = announced?.changes ?? new Changes();
    const doubt = plan.traits.writeDoubt ?? (isOutdated ? "the catalog wasn't known, or was changing" : undefined);
    if (doubt !== undefined) changes.addDoubt(`${label} may have written to any table${because(doubt)}`);
    changes.changesSchema = Boolean(plan.traits.changesSchema);
    for (const [table, { isAnnounced }] of plan.writes) {
      // The triggers of a table that is written by name always speak, unless someone has taken them away.
      const isSilent = outcome === 'succeeded' && plan.targets.has(table) && !announced?.tables.has(table);
      if (!isAnnounced || isSilent || outcome === 'unknown') changes.addTable(table, label);
    }
    return changes;
  }
}

const mayWrite = ({ writes, targets, traits }: Plan): boolean =>
  writes.size > 0 || targets.size > 0 || traits.writeDoubt !== undefined;

const because = (cause: string | undefined): string => (cause === undefined ? '' : `, since ${cause}`);

function merge(first: Changes | undefined, second: Changes | undefined): Changes | undefined {
  return first && second ? new Changes().add(first).add(second) : (first ?? second);
}
