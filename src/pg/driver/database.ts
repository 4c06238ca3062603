import { ProxyweaveError, reportError } from '../../index';
import { Catalog } from '../catalog/catalog';
import { planOf } from '../catalog/plan';
import { CATALOG_SQL, type CatalogRows } from '../catalog/query';
import type { Statement } from '../sql/statements';
import { background, Changes, migrations } from './changes';
import { LostWrites } from './lost-writes';
import type { Ask, PgClient } from './pg-types';

const REREAD_MS = 60_000;
const RETRY_MS = 5000;
const MOST_SOUGHT = 1000;

// With these, the answer is the same in every session, and neither waits behind a migration nor is cut short.
const SETTINGS = `SELECT ${Object.entries({
  search_path: 'pg_catalog',
  jit: 'off',
  lock_timeout: '2s',
  statement_timeout: '20s',
})
  .map(([name, value]) => `pg_catalog.set_config('${name}', '${value}', true)`)
  .join(', ')}`;

/** Says that the catalog or the parser can't be had. */
export function reportUnreadable(what: string, cause: unknown): void {
  const effect =
    'Until it can be, no load that queries the database is kept, and every write evicts all tracked entries';
  const message = `trackQueries() couldn't ${what}: ${(cause as Error)?.message}. ${effect}.`;
  reportError(new ProxyweaveError('CATALOG_UNAVAILABLE', message, { cause }), 'trackQueries');
}

/** One open connection, as its database sees it. */
export interface Reader {
  /** Reads the catalog if the connection is free, and says whether it is. */
  readCatalogIfIdle(): boolean;
}

/** What the connections of one pool have in common: the catalog, and the writes that they have lost track of. */
export class Database {
  catalog: Catalog = new Catalog({});
  private readonly readers = new Set<Reader>();
  private readonly lostWrites: LostWrites;
  private text: string | undefined;
  /** `migrations.count` when the catalog was read. */
  private migration = -1;
  private readAt = -Infinity;
  private failedAt: number | undefined;
  /** Counts the reads that have begun and the latest that has ended, since they may end out of order. */
  private readonly reads = { begun: 0, latest: 0, running: 0 };
  /** The unknown names for which the catalog has been read again, in vain. */
  private readonly sought = new Set<string>();
  private timer: NodeJS.Timeout | undefined;

  /** `open` makes an untracked client. `wake` has a pool open a connection. */
  constructor(
    open: () => PgClient,
    private wake?: (onOpen: () => void) => void,
  ) {
    this.lostWrites = new LostWrites(open);
  }

  /** False until the catalog has been read, and from a migration until it has been read again. */
  get isKnown(): boolean {
    return this.migration === migrations.count;
  }

  join(reader: Reader): void {
    // While we had no connection, the server may have been restored or replaced.
    if (this.readers.size === 0) this.readAt = -Infinity;
    this.readers.add(reader);
  }

  leave(reader: Reader): void {
    this.readers.delete(reader);
    this.stopIfUnreachable();
  }

  /** The pool is ending. */
  end(): void {
    this.wake = undefined;
    this.stopIfUnreachable();
  }

  /** With no connection and no pool to open one, the next query reads the catalog. */
  private stopIfUnreachable(): void {
    if (this.readers.size > 0 || this.wake !== undefined) return;
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  watchLostWrite(changes: Changes, backend: number | undefined): void {
    background.runInAsyncScope(() => this.lostWrites.add(changes, backend));
  }

  /** True if the catalog should be read before a statement is sent. */
  needsReading(statement?: Statement): boolean {
    const now = Date.now();
    // A migration of many statements would otherwise read it after each.
    if (statement?.effects.traits.changesSchema) return false;
    if (this.failedAt !== undefined && Math.abs(now - this.failedAt) < RETRY_MS) return false;
    if (!this.isKnown || (Math.abs(now - this.readAt) >= REREAD_MS && this.reads.running === 0)) return true;
    const unknown = statement && planOf(statement, this.catalog).unknown;
    if (!unknown?.size || this.sought.size >= MOST_SOUGHT) return false;
    return [...unknown].some((name) => !this.sought.has(name));
  }

  /** Reads the catalog for some statements, on a connection that is in no transaction. */
  read(ask: Ask, statements: readonly Statement[], done: (error?: unknown) => void): void {
    const [turn, migration, startedAt] = [++this.reads.begun, migrations.count, Date.now()];
    this.reads.running++;
    ask(`${SETTINGS}; ${CATALOG_SQL}`, (error, text) => {
      this.reads.running--;
      if (!error && turn > this.reads.latest) {
        this.replace(text!);
        [this.reads.latest, this.migration, this.readAt, this.failedAt] = [turn, migration, startedAt, undefined];
        for (const each of statements) for (const name of planOf(each, this.catalog).unknown) this.sought.add(name);
      }
      done(error);
    });
  }

  /** Notes that the server refused to give the catalog. It may have changed, so the old one is no longer trusted. */
  fail(error: unknown): void {
    if (this.failedAt === undefined) reportUnreadable('read the catalog', error);
    this.failedAt = Date.now();
    this.evictAll("The database's catalog couldn't be read");
    this.migration = -1;
  }

  /** Has the catalog read every minute from now on. Without that, entries that only get hits would never see a change. */
  keepCurrent(delay?: number): void {
    if (this.timer !== undefined || (this.readers.size === 0 && this.wake === undefined)) return;
    delay ??= Math.min(Math.max(this.readAt + REREAD_MS - Date.now(), 0), REREAD_MS);
    // The timer mustn't keep a pool alive that the application has let go.
    const self = new WeakRef(this);
    this.timer = background.runInAsyncScope(Database.startTimer, undefined, self, delay);
  }

  private static startTimer(self: WeakRef<Database>, delay: number): NodeJS.Timeout {
    return setTimeout(() => self.deref()?.onTimer(), delay).unref();
  }

  private onTimer(): void {
    this.timer = undefined;
    const age = Date.now() - this.readAt;
    if (age >= 0 && age < REREAD_MS) return this.keepCurrent();
    const tryToRead = (): boolean => [...this.readers].some((reader) => reader.readCatalogIfIdle());
    if (this.readers.size > 0) tryToRead();
    else this.wake?.(tryToRead);
    this.keepCurrent(RETRY_MS);
  }

  private replace(text: string): void {
    if (text === this.text) return;
    this.evictAll("The database's catalog has changed");
    this.catalog = new Catalog(JSON.parse(text) as CatalogRows);
    this.text = text;
    this.sought.clear();
  }

  private evictAll(reason: string): void {
    // A migration of our own has evicted everything, and no load has been kept since.
    if (!this.isKnown) return;
    const changes = new Changes();
    changes.addDoubt(reason);
    void changes.evictInBackground();
  }
}
