import { finalize, type Observable, Subscription, take } from 'rxjs';
import { ProxyweaveError } from '../../base/errors';
import { startTimer } from '../../base/timers';
import { pack } from './emissions';

const MOST_VALUES = 100_000;
/** How long values may be held back before it looks as if the Observable will never complete. */
const PATIENCE = 10_000;

/** One subscription to a body's Observable. */
export interface Collection {
  /** Its packed values, once it has completed. */
  readonly outcome: Promise<unknown>;
  /** Unsubscribes, and fails the outcome. */
  cancel(reason: unknown): void;
}

/** The error for an Observable that doesn't complete. */
export function endlessError(name: string, symptom: string): ProxyweaveError {
  const fix = 'Make it complete, as with take(1), or remove the mark';
  const message = `@OnSubscribe holds values back until the Observable completes, and that of ${name} ${symptom}. ${fix}.`;
  return new ProxyweaveError('ENDLESS_OBSERVABLE', message);
}

/** Subscribes, and gathers the values. `onOverdue` hears if they have been held back for long. */
export function collect(source: Observable<unknown>, name: string, onOverdue: (error: Error) => void): Collection {
  const subscription = new Subscription();
  let fail: (reason: unknown) => void;
  const outcome = new Promise((resolve, reject) => {
    fail = reject;
    const values: unknown[] = [];
    const overdue = (): void =>
      onOverdue(endlessError(name, `is still open ${PATIENCE / 1000} s after its first value`));
    // `take` also stops a source that emits in an endless loop, before `subscribe` has returned.
    const bounded = source.pipe(
      take(MOST_VALUES + 1),
      finalize(() => subscription.unsubscribe()),
    );
    subscription.add(
      bounded.subscribe({
        next(value) {
          if (values.push(value) === 1) subscription.add(startTimer(PATIENCE, overdue, true));
          if (values.length > MOST_VALUES) reject(endlessError(name, `has emitted over ${MOST_VALUES} values`));
        },
        error: reject,
        complete: () => resolve(pack(values)),
      }),
    );
  });
  return {
    outcome,
    cancel(reason) {
      fail(reason);
      subscription.unsubscribe();
    },
  };
}
