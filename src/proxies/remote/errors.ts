import { ProxyweaveError } from '../../base/errors';

/** What the head of an HTTP reply said. */
export interface HttpFacts {
  httpStatus?: number | undefined;
  retryAfterMs?: number | undefined;
}

/**
 * A remote call failed, other than by a refusal or a timeout. For an error that the server marked as public, `message`,
 * `code`, `statusCode` and `data` are that error's own. Otherwise `code` starts with `REMOTE_`, and the status is 502.
 */
export class RemoteError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'RemoteError';
  override name: string = 'RemoteError';
  declare readonly statusCode: number;
  /** The JSON-RPC error code, if the server answered with one. */
  declare readonly rpcCode?: number;
  /** What the server sent with the error. */
  declare readonly data?: unknown;
  /** The HTTP status of the reply, if one came: a gateway's 401 or 429, say. */
  declare readonly httpStatus?: number;
  /** How long the reply's `Retry-After` said to wait. */
  declare readonly retryAfterMs?: number;

  constructor(
    code: string,
    message: string,
    details: {
      statusCode?: number | undefined;
      rpcCode?: number;
      data?: unknown;
      cause?: unknown;
      httpStatus?: number | undefined;
      retryAfterMs?: number | undefined;
    } = {},
  ) {
    super(code, message, { ...details, statusCode: details.statusCode ?? 502 });
    if (details.rpcCode !== undefined) this.rpcCode = details.rpcCode;
    if (details.data !== undefined) this.data = details.data;
    if (details.httpStatus !== undefined) this.httpStatus = details.httpStatus;
    if (details.retryAfterMs !== undefined) this.retryAfterMs = details.retryAfterMs;
  }
}
