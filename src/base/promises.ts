import { isObject, parentOf, tagOf } from './values';

/** True for anything that `await` would wait for. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as PromiseLike<unknown>).then === 'function';
}

/** True for a query of postgres.js, which extends Promise, and yet is a builder that runs only when it is asked to. */
const isQuery = (promise: object): boolean =>
  'execute' in promise && hasOwnThen(promise as unknown as Promise<unknown>);

/** True for a native promise of any realm. Other thenables, such as query builders, may start work in `then`. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return (value instanceof Promise || (isThenable(value) && tagOf(value) === 'Promise')) && !isQuery(value);
}

/** True for a subclass that replaces `then`, as API clients do. Observing it would start its work and lose its methods. */
export function hasOwnThen(promise: Promise<unknown>): boolean {
  return promise.then !== Promise.prototype.then && promise.constructor.name !== 'Promise';
}

const hasMethod = (object: unknown, key: string): boolean =>
  isObject(object) && typeof Reflect.get(object, key) === 'function';

/** True for a thenable whose work may begin only in `then`, such as a query builder. A promise's has begun. */
export function isLazyThenable(value: unknown): value is PromiseLike<unknown> {
  // A class that only calls itself a Promise, and extends none, is a polyfill.
  if (isPromise(value)) return hasOwnThen(value) && parentOf(parentOf(value)!) !== Object.prototype;
  if (!isThenable(value)) return false;
  // The promises of Bluebird and its like, of Q, and of jQuery.
  const isLibraryPromise =
    (hasMethod(value.constructor, 'resolve') && hasMethod(value.constructor, 'reject')) ||
    hasMethod(value, 'isPending') ||
    (hasMethod(value, 'promise') && hasMethod(value, 'always'));
  return !isLibraryPromise || value instanceof Promise;
}

/** The methods that end a thenable's work, and give nothing away. */
export const STOPS: readonly string[] = ['cancel', 'abort'];

/** Lets `promise` cancel or abort what `original` can. */
export function passStops(original: object, promise: object): void {
  for (const key of STOPS) {
    const stop: unknown = Reflect.get(original, key);
    if (typeof stop === 'function') Reflect.set(promise, key, stop.bind(original));
  }
}

/** Gives a promise the handles, such as `cancel`, that a library has hung on the one that it was made from. */
export function keepHandles<T>(derived: Promise<T>, original: PromiseLike<unknown>): Promise<T> {
  if (!isPromise(original)) return derived;
  for (const key in original) Reflect.set(derived, key, Reflect.get(original, key));
  // A subclass's own would act on the derived promise, which has none of the original's private state.
  if (original.constructor !== Promise) passStops(original, derived);
  return derived;
}

/** Does nothing. */
export function ignore(): void {}

/**
 * Tells the listeners how a promise settles. The caller must be given the returned promise: listening marks the
 * original as handled, so only the new one can still report a rejection that nobody handles.
 */
export function observe(
  promise: Promise<unknown>,
  onValue: ((value: unknown) => void) | undefined,
  onError: (error: unknown) => void,
): Promise<unknown> {
  const observed = promise.then(
    onValue &&
      ((value) => {
        onValue(value);
        return value;
      }),
    (error: unknown) => {
      onError(error);
      throw error;
    },
  );
  return keepHandles(observed, promise);
}

/** Runs `body`, and tells the listeners how it ends: at once, or when the promise that it returns settles. */
export function whenSettled(
  body: () => unknown,
  onValue: (value: unknown) => void,
  onError: (error: unknown) => void,
): unknown {
  let result: unknown;
  try {
    result = body();
  } catch (error) {
    onError(error);
    throw error;
  }
  if (isPromise(result)) return observe(result, onValue, onError);
  onValue(result);
  return result;
}
