import { ignore } from '../../base/promises';
import type { Store } from '../../runtime/store';
import { startTimer } from '../../base/timers';
import { AbortScope, currentSignal, onAbort } from './signal';

/** What a call asks of the store. */
export interface LeaseRequest {
  readonly key: string;
  readonly concurrency: number;
  /** What is left of `wait`. With none left, the store is still asked once. */
  readonly waitMs: number;
  /** Makes the error for each way in which it can go wrong. */
  fail(code: 'LOCK_TIMEOUT' | 'LOCK_UNAVAILABLE' | 'LOCK_LOST', details?: { cause: unknown }): Error;
}

/** A lock that a store holds for one call, and for the calls that enter it again. */
export class Lease {
  /** Aborts when the lock is lost. */
  readonly scope = new AbortScope();
  /** Set once the store can no longer vouch for the lock. */
  loss: Error | undefined = undefined;
  private unlock: (() => Promise<void>) | undefined = undefined;

  /** Waits for the lock, until the time is up or the enclosing signal aborts. */
  async take(store: Store, { key, concurrency, waitMs, fail }: LeaseRequest): Promise<void> {
    const outer = currentSignal();
    const waiting = new AbortController();
    const stop = (): void => waiting.abort();
    if (waitMs <= 0 || outer?.aborted) stop();
    const stopTimer = waitMs > 0 && waitMs < Infinity ? startTimer(waitMs, stop) : ignore;
    const stopListening = onAbort(outer, stop);
    try {
      this.unlock = await store.lock(key, {
        concurrency,
        signal: waiting.signal,
        onLost: () => this.scope.abort((this.loss = fail('LOCK_LOST'))),
      });
    } catch (cause) {
      if (!waiting.signal.aborted || cause !== waiting.signal.reason) throw fail('LOCK_UNAVAILABLE', { cause });
      throw outer?.aborted ? outer.reason : fail('LOCK_TIMEOUT');
    } finally {
      stopTimer();
      stopListening();
    }
  }

  /** Gives the lock back. It never rejects. */
  async release(): Promise<void> {
    this.scope.close();
    try {
      await this.unlock?.();
    } catch {
      // A store that breaks its word here has a lock that expires, and the call has its own outcome.
    }
  }
}
