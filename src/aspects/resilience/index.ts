export { Batched, type BatchedOptions } from './batched';
export { CircuitBreaker, type CircuitBreakerOptions } from './circuit-breaker';
export { CircuitOpenError, LockError, RateLimitError, TimeoutError } from './errors';
export { Locked, type LockedOptions } from './locked';
export { RateLimited, type RateLimitedOptions } from './rate-limited';
export { Retry, type RetryOptions } from './retry';
export { currentSignal } from './signal';
export { Timeout, type TimeoutOptions } from './timeout';
export { isTransient } from './transient';

declare module '../../registry/stats' {
  // Each is present on the members that have its decorator.
  interface Stats {
    /** Calls that `@RateLimited` refused. */
    limited?: number;
    /** Attempts that `@Retry` made after the first. */
    retries?: number;
    /** Times that a failure opened a circuit, failed trials included. */
    opened?: number;
    /** Calls that an open circuit refused. */
    shortCircuited?: number;
    /** Calls, or attempts, that `@Timeout` gave up on. */
    timeouts?: number;
    /** Calls that had to wait for a lock. */
    lockWaits?: number;
    /** Calls that couldn't get a lock, or lost it. */
    lockFailures?: number;
    /** Batches that `@Batched` sent. */
    batches?: number;
  }
}
