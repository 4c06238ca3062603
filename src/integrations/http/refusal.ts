import { ProxyweaveError } from '../../base/errors';

/** What a client is told of one of our errors. */
export interface Refusal {
  readonly status: number;
  /** The value of `Retry-After`, if the error knows when to come back. */
  readonly retryAfter: string | undefined;
  /** It leaves out the message, which names the member and the roles that it needs. */
  readonly body: { readonly code: string };
}

/** The answer to an error of ours that has a status; `undefined` for any other, which is the application's to answer. */
export function refusalFor(error: unknown): Refusal | undefined {
  if (!(error instanceof ProxyweaveError) || error.statusCode === undefined) return undefined;
  const { retryAfterMs = NaN } = error as { retryAfterMs?: number };
  const seconds = Math.max(1, Math.ceil(retryAfterMs / 1000));
  return {
    status: error.statusCode,
    retryAfter: Number.isSafeInteger(seconds) ? String(seconds) : undefined,
    body: { code: error.code },
  };
}
