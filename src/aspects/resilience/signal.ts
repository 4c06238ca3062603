import { currentFrame } from '../../context/frame';
import { ignore } from '../../base/promises';
import { startTimer } from '../../base/timers';
import { ensure } from '../../base/values';

/**
 * The signal that aborts when an enclosing `@Timeout` runs out or a lock in a store is lost; `undefined` outside both.
 *
 * @example
 * ```ts
 * await fetch(url, { signal: currentSignal() });
 * ```
 */
export function currentSignal(): AbortSignal | undefined {
  return currentFrame()?.signal?.();
}

// One real listener for each signal: Node warns of a leak at the eleventh, and a call may fan out into hundreds.
const listeners = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls back when a signal that hasn't aborted yet does. It returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (signal === undefined) return ignore;
  const callbacks = ensure(listeners, signal, () => listenTo(signal));
  callbacks.add(callback);
  return () => void callbacks.delete(callback);
}

function listenTo(signal: AbortSignal): Set<() => void> {
  const callbacks = new Set<() => void>();
  signal.addEventListener('abort', () => callbacks.forEach((callback) => callback()), { once: true });
  return callbacks;
}

/** Resolves after a delay, or as soon as one of the signals aborts. */
export function pause(ms: number, signals: readonly (AbortSignal | undefined)[]): Promise<void> {
  if (signals.some((signal) => signal?.aborted)) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      stopTimer();
      for (const stop of stopListening) stop();
      resolve();
    };
    const stopTimer = startTimer(ms, finish);
    const stopListening = signals.map((signal) => onAbort(signal, finish));
  });
}

/**
 * The right to abort one call, which also follows the signal around it. The `AbortSignal` is made only if it is asked
 * for, since making one costs more than all the rest of a call.
 */
export class AbortScope {
  private readonly outer = currentFrame()?.signal;
  private controller: AbortController | undefined = undefined;
  private reason: Error | undefined = undefined;
  private unlink: (() => void) | undefined = ignore;

  /** For the `signal` of the call's frame. */
  readonly signal = (): AbortSignal => (this.controller ?? this.open()).signal;

  abort(reason: Error): void {
    this.reason ??= reason;
    this.controller?.abort(reason);
    this.close();
  }

  /** Stops following the outer signal, which may live much longer than this call. */
  close(): void {
    this.unlink?.();
    this.unlink = undefined;
  }

  private open(): AbortController {
    const controller = (this.controller = new AbortController());
    const outer = this.reason === undefined ? this.outer?.() : undefined;
    if (this.reason !== undefined || outer?.aborted) controller.abort(this.reason ?? outer?.reason);
    else if (this.unlink !== undefined) this.unlink = onAbort(outer, () => controller.abort(outer?.reason));
    return controller;
  }
}
