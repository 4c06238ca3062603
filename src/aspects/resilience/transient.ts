import { AccessDeniedError } from '../../base/errors';
import { shared } from '../../runtime/copies';
import { CircuitOpenError, RateLimitError } from './errors';

/** While a `when` is being asked: its error, and what the decorator's default rule makes of that. */
const asked = /* @__PURE__ */ shared('failure in question', () => ({
  now: undefined as { error: unknown; byDefault: boolean } | undefined,
}));

/** True if one of our own decorators turned the call away. */
export function isRefusal(error: unknown): boolean {
  return error instanceof AccessDeniedError || error instanceof RateLimitError || error instanceof CircuitOpenError;
}

/** Runs a `when`. The default rule needs the call's arguments, which `isTransient` isn't given, so its verdict is left for it. */
export function askAbout<T>(error: unknown, byDefault: boolean, when: () => T): T {
  const outer = asked.now;
  asked.now = { error, byDefault };
  try {
    return when();
  } finally {
    asked.now = outer;
  }
}

type Fields = Partial<Record<string, Partial<Record<string, unknown>>>>;

/** The HTTP status, from where http-errors, NestJS, axios, got, ky and the AWS SDK put it. */
function statusOf(error: unknown): number | undefined {
  const { status, statusCode, response, $metadata } = Object(error) as Fields;
  const places: unknown[] = [status, statusCode, response?.status, response?.statusCode, $metadata?.httpStatusCode];
  return places.find((place) => typeof place === 'number');
}

/**
 * A `when` for `@Retry` and `@CircuitBreaker`. It spares what their default does, and also an error with a 4xx status
 * other than 408 and 429, since that says that the request was wrong and the service is well.
 *
 * @example
 * ```ts
 * @Retry({ when: isTransient })
 * @CircuitBreaker({ when: isTransient })
 * async find(id: string) {}
 * ```
 */
export function isTransient(error: unknown): boolean {
  const { now } = asked;
  if (now !== undefined && now.error === error ? !now.byDefault : isRefusal(error)) return false;
  const status = statusOf(error) ?? 500;
  return status < 400 || status >= 500 || status === 408 || status === 429;
}
