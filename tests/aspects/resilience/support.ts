/** A promise that the test settles. */
export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((yes, no) => ([resolve, reject] = [yes, no]));
  return { promise, resolve, reject };
}

export const sleep = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));

export const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);

/** The result of a call, or the code or else the message of its error. */
export const outcome = (call: Promise<unknown>) => call.catch((error) => error.code ?? error.message);

/** The same for a sync call. */
export function outcomeNow(call: () => unknown) {
  try {
    return call();
  } catch (error) {
    return (error as { code?: string }).code ?? (error as Error).message;
  }
}

export function useFakeTimers() {
  beforeEach(() => void jest.useFakeTimers());
  afterEach(() => void jest.useRealTimers());
}
