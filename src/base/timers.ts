// setTimeout fires at once when given more than this.
const LONGEST_DELAY = 2 ** 31 - 1;

/**
 * Calls back after a delay of any length, and returns a function that cancels. An `idle` timer, one that no caller is
 * waiting for, doesn't keep the process alive.
 */
export function startTimer(ms: number, callback: () => void, idle = false): () => void {
  let handle: ReturnType<typeof setTimeout>;
  const wait = (left: number): void => {
    handle =
      left > LONGEST_DELAY ? setTimeout(() => wait(left - LONGEST_DELAY), LONGEST_DELAY) : setTimeout(callback, left);
    if (idle) handle.unref?.();
  };
  wait(ms);
  return () => clearTimeout(handle);
}
