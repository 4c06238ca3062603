import { loadParser } from '../sql/parser';
import { NOTICE_PREFIX } from '../trigger-sql';
import { type Call, callOf, type OnEnd } from './call';
import { type Database, type Reader, reportUnreadable } from './database';
import { type Ask, askerOf, type PgClient, type Submittable } from './pg-types';
import { Session, SESSION_SQL } from './session';

/** Gives an object a method of its own, which like an inherited one isn't enumerable. */
export function override<T extends object, K extends keyof T>(target: T, name: K, value: T[K]): void {
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

/** True for an error that the server sent, after which it does no more of that query. A pooler's are of class 08. */
function isFromServer(error: unknown): boolean {
  const { severity, code } = Object(error) as { severity?: unknown; code?: unknown };
  return typeof severity === 'string' && !String(code).startsWith('08');
}

/** True for an error that is about our own SQL. A server that shuts down says so with 57P. */
const isRefusal = (error: unknown): boolean =>
  isFromServer(error) && !(error as { code: string }).code.startsWith('57P');

/** What a caller's callback throws is an uncaught exception, as it is in `pg`. */
function throwUncaught(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

const reportParser = (error: unknown): void => reportUnreadable('load its SQL parser', error);

/**
 * Stands between the application and one client of `pg`, and tells a `Session` what happens on it.
 *
 * A call normally goes straight to `pg`. It is held back only while we need the connection for SQL of our own, which runs
 * on the application's connections since there may be no other.
 */
export class TrackedClient implements Reader {
  private readonly session: Session;
  private readonly query: PgClient['query'];
  private readonly ask: Ask;
  /** The calls that `pg` has, in order. The server is running the first. */
  private readonly sent: Call[] = [];
  private readonly held: Call[] = [];
  /** What was asked of the client or a cursor while its calls were held, and must come after them. */
  private readonly afterHeld: (() => void)[] = [];
  private isPreparing = false;
  private hasAsked = false;
  private isClosed = false;
  /** Resolves when the stores have made every eviction so far. No caller is answered before that, so answers keep their order. */
  private evicting: Promise<unknown> | undefined;

  constructor(
    private readonly client: PgClient,
    private readonly database: Database,
  ) {
    this.session = new Session(database, () => client.processID);
    this.query = client.query;
    this.ask = askerOf(client, client.query);
    if ((client.getTransactionStatus?.() ?? 'I') !== 'I') this.session.adoptTransaction();
    override(client, 'query', (config, values, callback) => this.onQuery(config, values, callback));
    this.putAfterHeld(client, 'end');
    this.listen();
  }

  private listen(): void {
    const { client, session } = this;
    const { connection } = client;
    // These come first, so that the session is up to date when `pg` calls back.
    connection.prependListener('readyForQuery', ({ status }: { status: string }) =>
      this.waitFor(session.ready(status !== 'I')),
    );
    if (client._connected) this.database.join(this);
    else connection.prependOnceListener('readyForQuery', () => this.database.join(this));
    connection.prependOnceListener('end', () => {
      this.isClosed = true;
      this.database.leave(this);
      session.close();
    });
    connection.on('parameterStatus', ({ parameterName }: { parameterName: string }) => {
      if (parameterName === 'in_hot_standby') session.forgetFacts();
    });
    // What our triggers announce is for us alone.
    const { emit } = client;
    override(client, 'emit', (event, ...args: unknown[]) => {
      const message = event === 'notice' ? (args[0] as { message?: string } | undefined)?.message : undefined;
      if (!message?.startsWith(NOTICE_PREFIX)) return emit.call(client, event, ...args);
      session.announce(message, this.sent[0]?.statement.label);
      return true;
    });
  }

  private onQuery(config: unknown, values: unknown, callback: unknown): unknown {
    const call = callOf(this.client, config, values, callback);
    if (call === undefined) return this.query.call(this.client, config, values, callback);
    if (this.isHolding || loadParser(reportParser) !== undefined || this.needsFacts(call) || this.needsCatalog(call)) {
      this.held.push(call);
      // A cursor that is closed before `pg` has it would be opened afterwards, and never closed.
      if (call.result === config) this.putAfterHeld((config as Submittable).cursor ?? (config as object), 'close');
      this.prepare();
    } else {
      this.send(call);
    }
    return call.result;
  }

  private get isHolding(): boolean {
    return this.isPreparing || this.held.length > 0;
  }

  /** The facts are asked for on each new connection. After that, only a load is worth another round trip. */
  private needsFacts(call: Call): boolean {
    return this.session.needsFacts && (!this.hasAsked || call.load !== undefined) && this.session.isFree;
  }

  private needsCatalog(call: Call): boolean {
    return this.session.isFree && this.database.needsReading(call.statement);
  }

  readCatalogIfIdle(): boolean {
    if (this.isHolding || this.sent.length > 0 || !this.session.isFree) return false;
    this.isPreparing = true;
    this.readCatalog();
    return true;
  }

  /** Gets what the held calls need, once the earlier calls have ended, and then sends them. */
  private prepare(): void {
    if (this.isPreparing || this.sent.length > 0 || this.held.length === 0) return;
    this.isPreparing = true;
    const loading = loadParser(reportParser);
    if (loading === undefined) this.askForFacts();
    else void loading.then(() => this.askForFacts());
  }

  private askForFacts(): void {
    const next = (): void => (this.held.some((call) => this.needsCatalog(call)) ? this.readCatalog() : this.release());
    if (!this.held.some((call) => this.needsFacts(call))) return next();
    this.hasAsked = true;
    this.ask(SESSION_SQL, (error, answer) => {
      if (error) return this.release(error);
      this.session.learn(answer!);
      next();
    });
  }

  private readCatalog(): void {
    const statements = this.held.map(({ statement }) => statement);
    this.database.read(this.ask, statements, (error) => this.release(error));
  }

  private release(error?: unknown): void {
    if (isRefusal(error)) this.database.fail(error);
    this.isPreparing = false;
    // A failure of the connection is what the held calls would have met, had they gone first.
    const hasFailed = this.isClosed || (error !== undefined && !isRefusal(error));
    const failure = error ?? new Error('Connection terminated unexpectedly');
    for (const call of this.held.splice(0))
      call.runInAsyncScope(() => (hasFailed ? call.refuse(failure) : this.send(call)));
    for (const task of this.afterHeld.splice(0)) task();
  }

  /** Makes a method that takes a callback, or else returns a promise, wait for the held calls to be sent. */
  private putAfterHeld(target: object, name: 'end' | 'close'): void {
    const owner = target as Record<typeof name, (callback?: unknown) => unknown>;
    const method = owner[name];
    if (typeof method !== 'function') return;
    override(owner, name, (callback) => {
      if (this.held.length === 0) return method.call(owner, callback);
      const result = new Promise((resolve) => this.afterHeld.push(() => resolve(method.call(owner, callback))));
      return callback ? undefined : result;
    });
  }

  private send(call: Call): void {
    if (this.sent.push(call) === 1) call.running = this.session.begin(call);
    try {
      call.send(this.query, this.onEnd);
    } catch (error) {
      // A cursor's own code may throw. It would otherwise stay first in the list for good.
      this.onEnd(call, error, () => {});
      throw error;
    }
  }

  private readonly onEnd: OnEnd = (call, error, deliver) => {
    const { sent, session } = this;
    const at = sent.indexOf(call);
    // `pg` calls back twice if it can't send a value.
    if (at < 0) return call.runInAsyncScope(deliver);
    sent.splice(at, 1);
    const outcome = !error ? 'succeeded' : isFromServer(error) ? 'failed' : 'unknown';
    call.runInAsyncScope(() => this.waitFor(session.end(call.running ?? session.begin(call), outcome)));
    const next = sent[0];
    if (next !== undefined) next.running ??= next.runInAsyncScope(() => session.begin(next));
    this.prepare();
    if (this.evicting === undefined) call.runInAsyncScope(deliver);
    else void this.evicting.then(() => call.runInAsyncScope(deliver)).catch(throwUncaught);
  };

  private waitFor(eviction: Promise<unknown> | undefined): void {
    if (eviction === undefined) return;
    const all = this.evicting === undefined ? eviction : Promise.all([this.evicting, eviction]);
    this.evicting = all;
    void all.then(() => this.evicting === all && (this.evicting = undefined));
  }
}
