import type { EventEmitter } from 'node:events';

/*
 * What we use of `pg`. We never import it, so that the application's own copy is the only one.
 */

export type Callback = (error: unknown, result?: unknown) => void;

/** A query that speaks the protocol itself, such as a cursor or a COPY stream. */
export interface Submittable {
  submit(connection: unknown): unknown;
  handleReadyForQuery(connection: unknown): void;
  handleError(error: unknown, connection: unknown): void;
  /** `pg-query-stream` keeps its text here. */
  cursor?: QueryConfig;
}

export interface QueryConfig {
  text?: unknown;
  name?: string;
  values?: unknown;
  callback?: unknown;
}

export interface PgClient extends EventEmitter {
  connection: EventEmitter & { parsedStatements?: Record<string, string | undefined> };
  connectionParameters: ClientOptions;
  processID?: number;
  _connected?: boolean;
  query(config: unknown, values?: unknown, callback?: unknown): unknown;
  connect(): Promise<unknown>;
  end(callback?: unknown): unknown;
  getTransactionStatus?(): string | null;
}

export interface ClientOptions {
  host?: string;
  port?: number;
  database?: string;
  user?: string;
  password?: unknown;
  query_timeout?: number | false;
}

export type ClientClass = new (options?: object) => PgClient;

export interface PgPool extends EventEmitter {
  Client: ClientClass;
  options: ClientOptions;
  totalCount: number;
  /** Its open clients. Only a pool that was used before it is tracked has any. */
  _clients?: PgClient[];
  connect(callback?: unknown): unknown;
  end(callback?: unknown): unknown;
}

export interface PgModule {
  Client: ClientClass;
  Pool: new (options?: object) => PgPool;
}

/** Runs SQL of our own, and calls back with the first value of its last result. */
export type Ask = (sql: string, callback: (error: unknown, answer?: string) => void) => void;

const AS_TEXT = { getTypeParser: () => String };

/** Gives a way to run our own SQL on a client, whatever parsers and timeout the application has given it. */
export function askerOf(client: PgClient, query: PgClient['query']): Ask {
  // An application that has a timeout expects not to wait long for a silent server, but the catalog takes some time.
  const timeout = Math.max(Number(client.connectionParameters.query_timeout) || 30_000, 5000);
  return (text, callback) => {
    const config = { text, rowMode: 'array', types: AS_TEXT, query_timeout: timeout };
    query.call(client, config, undefined, (error: unknown, results: { rows: string[][] }[]) =>
      error ? callback(error) : callback(undefined, [results].flat().at(-1)!.rows[0]?.[0]),
    );
  };
}
