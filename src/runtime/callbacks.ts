import { shared } from './copies';

const callbacks = /* @__PURE__ */ shared('callbacks', () => ({ holds: 0, due: [] as (() => void)[] }));

/** Puts off a user's callback, which must not throw, until the change to the caches that is under way is complete. */
export function afterChange(callback: () => void): void {
  callbacks.due.push(callback);
}

/** Runs the callbacks that are due, unless a change is still under way. */
export function runCallbacks(): void {
  if (callbacks.due.length === 0 || callbacks.holds > 0) return;
  callbacks.holds++;
  try {
    // The loop also reaches those that a callback brings about.
    for (const callback of callbacks.due) callback();
  } finally {
    callbacks.due.length = 0;
    callbacks.holds--;
  }
}

/** Makes a change of many steps, between which no callback runs. */
export function holdingCallbacks<T>(change: () => T): T {
  callbacks.holds++;
  try {
    return change();
  } finally {
    callbacks.holds--;
    runCallbacks();
  }
}
