// Redis goes by real time, and these are the timers that Jest's fake ones leave alone.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { ensure } from '../base/values';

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

/** Calls back each of many listeners within a delay, on one timer that keeps no process alive. */
export class SharedTimer {
  private listeners = new Set<() => void>();
  private isSet = false;

  constructor(readonly ms: number) {}

  add(listener: () => void): void {
    this.listeners.add(listener);
    if (this.isSet) return;
    this.isSet = true;
    after(this.ms, () => this.ring(), true);
  }

  remove(listener: () => void): void {
    this.listeners.delete(listener);
  }

  private ring(): void {
    this.isSet = false;
    const { listeners } = this;
    this.listeners = new Set();
    for (const listener of listeners) listener();
  }
}

const pauses = /* @__PURE__ */ new Map<number, Promise<void>>();

/** Resolves after a delay. Those who ask for the same one at once go on together, and so stay in one batch. */
export function pause(ms: number): Promise<void> {
  if (pauses.size === 0) void Promise.resolve().then(() => pauses.clear());
  return ensure(pauses, ms, () => new Promise((resolve) => setTimeout(resolve, ms)));
}

let turn: Promise<void> | undefined;

/** Resolves once the process has read its sockets. All who ask meanwhile go on together. */
export function nextTurn(): Promise<void> {
  return (turn ??= new Promise((resolve) => setImmediate(() => resolve((turn = undefined)))));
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

/** Settles as `work` does, or as `late` does if the process has waited for `work` longer than `ms`. */
export function within<T>(ms: number, work: Promise<T>, late: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = afterWaiting(ms, () => resolve(late()));
    work.finally(cancel).then(resolve, reject);
  });
}

/** A lifetime as Redis takes it: whole milliseconds, from 1 to about 3,000 years. */
export function asLifetime(ms: number): number {
  return Math.min(Math.max(Math.ceil(ms), 1), 1e14);
}
