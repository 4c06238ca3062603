import { ProxyweaveError } from '../../base/errors';

/** `@RateLimited` refused a call. */
export class RateLimitError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'RateLimitError';
  override name: string = 'RateLimitError';
  declare readonly code: 'RATE_LIMITED';
  declare readonly statusCode: 429;
  /** Milliseconds until the window ends. */
  readonly retryAfterMs: number;

  constructor(message: string, retryAfterMs: number) {
    super('RATE_LIMITED', message, { statusCode: 429 });
    this.retryAfterMs = retryAfterMs;
  }
}

/** `@CircuitBreaker` refused a call without running it. */
export class CircuitOpenError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'CircuitOpenError';
  override name: string = 'CircuitOpenError';
  declare readonly code: 'CIRCUIT_OPEN';
  declare readonly statusCode: 503;
  /** Milliseconds until the next trial call is let through. */
  readonly retryAfterMs: number;

  constructor(message: string, retryAfterMs: number) {
    super('CIRCUIT_OPEN', message, { statusCode: 503 });
    this.retryAfterMs = retryAfterMs;
  }
}

/** A call didn't settle in time. */
export class TimeoutError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'TimeoutError';
  override name: string = 'TimeoutError';
  declare readonly code: 'TIMEOUT';
  declare readonly statusCode: 504;

  constructor(message: string) {
    super('TIMEOUT', message, { statusCode: 504 });
  }
}

/** `@Locked` couldn't get its lock, or, with the code `LOCK_LOST`, couldn't keep it. */
export class LockError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'LockError';
  override name: string = 'LockError';
  declare readonly code: 'LOCK_TIMEOUT' | 'LOCK_QUEUE_FULL' | 'LOCK_UNAVAILABLE' | 'LOCK_LOST';
  declare readonly statusCode: 503;

  constructor(code: LockError['code'], message: string, details: { cause?: unknown } = {}) {
    super(code, message, { ...details, statusCode: 503 });
  }
}
