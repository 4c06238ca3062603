// Redis goes by real time, and these are the timers that Jest's fake ones leave alone.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';

/** Milliseconds on a clock that never jumps. */
export const now = (): number => performance.now();

/** Milliseconds on a clock that runs only while the process has nothing to do but wait. */
export const waited = (): number => performance.nodeTiming.idleTime;

/**
 * Calls back after a delay, and returns a function that cancels. Replies that arrived while the process was busy are
 * read first, so that our own slowness isn't taken for Redis's. An `idle` timer doesn't keep the process alive.
 */
export function after(ms: number, callback: () => void, idle = false): () => void {
  let cancelled = false;
  const handle = setTimeout(() => setImmediate(() => cancelled || callback()), Math.min(ms, 2 ** 31 - 1));
  if (idle) handle.unref();
  return () => {
    cancelled = true;
    clearTimeout(handle);
  };
}

/** Resolves after a delay. */
export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Like `after`, but by the clock of `waited`. */
export function afterWaiting(ms: number, callback: () => void): () => void {
  const end = waited() + ms;
  const check = (): void => {
    const left = end - waited();
    if (left < 1) callback();
    else cancel = after(left, check);
  };
  let cancel = after(Math.max(ms, 0), check);
  return () => cancel();
}

/** Settles as `work` does, or as `late` does if `work` takes longer than `ms` by the timer. */
export function within<T>(
  ms: number,
  work: Promise<T>,
  late: () => T | Promise<T>,
  timer: typeof afterWaiting = after,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = timer(ms, () => resolve(late()));
    work.then(
      (value) => {
        cancel();
        resolve(value);
      },
      (error: unknown) => {
        cancel();
        reject(error);
      },
    );
  });
}

/** A lifetime as Redis takes it: whole milliseconds, from 1 to about 3,000 years. */
export function asLifetime(ms: number): number {
  return Math.min(Math.max(Math.ceil(ms), 1), 1e14);
}
