import { AsyncResource } from 'node:async_hooks';
import { currentLoad, type CurrentLoad } from '../../index';
import { type Statement, statementOf } from '../sql/statements';
import type { Callback, PgClient, QueryConfig, Submittable } from './pg-types';
import type { Query, Running } from './session';

/** Is told when `pg` is done with a call, and calls `deliver` to let the caller know. */
export type OnEnd = (call: Call, error: unknown, deliver: () => void) => void;

/** One call of `client.query`, in any of its forms. It runs later in the async context in which it was made. */
export abstract class Call extends AsyncResource implements Query {
  readonly load: CurrentLoad | undefined;
  readonly values: readonly unknown[];
  /** Set when the server begins it. */
  running: Running | undefined;
  /** What `client.query` returns. */
  abstract readonly result: unknown;
  private readonly text: string | undefined;
  private analysed: Statement | undefined;

  constructor(
    protected readonly client: PgClient,
    { text, name }: QueryConfig,
    values: unknown,
  ) {
    super('proxyweave/pg');
    const load = currentLoad();
    this.load = load?.follows ? load : undefined;
    this.values = Array.isArray(values) ? values : [];
    // A named statement may be run again by its name alone.
    const known = text || name === undefined ? text : client.connection.parsedStatements?.[name];
    this.text = typeof known === 'string' ? known : undefined;
  }

  /** The parser must have loaded. */
  get statement(): Statement {
    return (this.analysed ??= statementOf(this.text, this.load !== undefined));
  }

  /** Hands the call to `pg`. */
  abstract send(query: PgClient['query'], onEnd: OnEnd): void;

  /** Fails a call that was never sent. */
  abstract refuse(error: unknown): void;
}

/** A call with text or a config, which answers through a callback or a promise. */
class PlainCall extends Call {
  readonly result: Promise<unknown> | undefined;
  private callback!: Callback;

  constructor(
    client: PgClient,
    private readonly config: string | QueryConfig,
    private readonly given: unknown,
    callback: Callback | undefined,
  ) {
    super(client, typeof config === 'string' ? { text: config } : config, given || (config as QueryConfig).values);
    if (callback !== undefined) {
      this.callback = callback;
      return;
    }
    this.result = new Promise((resolve, reject) => {
      this.callback = (error, result) => (error ? reject(error) : resolve(result));
    }).catch(rethrow);
  }

  send(query: PgClient['query'], onEnd: OnEnd): void {
    const { config } = this;
    const before = (config as QueryConfig).callback;
    const callback: Callback = (error, result) => onEnd(this, error, () => this.callback(error, result));
    query.call(this.client, config, this.given, callback);
    // Older versions of `pg` write the callback into the caller's object, where its next use would find it.
    if (typeof config === 'object' && config.callback === callback) config.callback = before;
  }

  refuse(error: unknown): void {
    this.callback(error);
  }
}

/** As `pg` does, gives the error a stack that leads to the caller and not to the socket. */
function rethrow(error: object): never {
  Error.captureStackTrace(error);
  throw error;
}

/** A call with a cursor, a COPY stream or the like, which `pg` drives through its methods. */
class SubmittedCall extends Call {
  constructor(
    client: PgClient,
    readonly result: Submittable & QueryConfig,
    private readonly rest: readonly [unknown, unknown],
  ) {
    super(client, result.cursor ?? result, (result.cursor ?? result).values);
  }

  send(query: PgClient['query'], onEnd: OnEnd): void {
    const { result } = this;
    const { handleReadyForQuery, handleError } = result;
    const end = (error: unknown, deliver: () => void): void => {
      Object.assign(result, { handleReadyForQuery, handleError });
      onEnd(this, error, deliver);
    };
    result.handleReadyForQuery = (connection) => end(undefined, () => result.handleReadyForQuery(connection));
    result.handleError = (error, connection) => end(error, () => result.handleError(error, connection));
    query.call(this.client, result, ...this.rest);
  }

  refuse(error: unknown): void {
    this.result.callback ??= this.rest.find((each) => typeof each === 'function');
    this.result.handleError(error, this.client.connection);
  }
}

/** Reads the arguments of `client.query`. It gives `undefined` for those that `pg` refuses by throwing. */
export function callOf(client: PgClient, config: unknown, values: unknown, last: unknown): Call | undefined {
  if (config === null || config === undefined) return undefined;
  const given = config as Partial<Submittable> & QueryConfig;
  if (typeof given.submit === 'function') return new SubmittedCall(client, given as Submittable, [values, last]);
  const callback = last || (typeof values === 'function' ? values : given.callback) || undefined;
  if (callback !== undefined && typeof callback !== 'function') return undefined;
  return new PlainCall(
    client,
    given,
    typeof values === 'function' ? undefined : values,
    callback as Callback | undefined,
  );
}
