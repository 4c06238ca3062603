import { isPromise } from '../base/promises';
import { type Callable, ensure, isObject, parentOf } from '../base/values';
import { shared } from '../runtime/copies';

/** What has become of a watched iterator. */
export interface Progress {
  finished: boolean;
  /** Called when it finishes. */
  readonly afterwards: (() => void)[];
  /** The same, for the cache that holds it now. */
  onFinish?: (() => void) | undefined;
  /** Called when a loop, a spread or the like begins to read it. */
  onLoop?: (() => void) | undefined;
}

const LOOPS = [Symbol.iterator, Symbol.asyncIterator];

/** True for an object that is its own iterator, so that a second loop goes on where the first one stopped. */
export function isIterator(value: object): boolean {
  if (typeof (value as Iterator<unknown>).next !== 'function') return false;
  return LOOPS.some((key) => {
    const begin: unknown = Reflect.get(value, key);
    return typeof begin === 'function' && begin.call(value) === value;
  });
}

/** The methods that take the place of an iterator's own, and keep `progress` up to date. */
function spiesOn(iterator: object, progress: Progress): [PropertyKey, Callable][] {
  const finish = (): void => {
    if (progress.finished) return;
    progress.finished = true;
    progress.onFinish?.();
    for (const listener of progress.afterwards.splice(0)) listener();
  };
  const onStep = (step: unknown): unknown => {
    if (isObject(step) && (step as IteratorResult<unknown>).done) finish();
    return step;
  };
  const onError = (error: unknown): never => {
    finish();
    throw error;
  };
  const step = (method: Callable, self: unknown, args: unknown[]): unknown => {
    try {
      const result = method.apply(self, args);
      return isPromise(result) ? result.then(onStep, onError) : onStep(result);
    } catch (error) {
      return onError(error);
    }
  };
  return ['next', 'return', 'throw', ...LOOPS].flatMap((key): [PropertyKey, Callable][] => {
    const method = Reflect.get(iterator, key) as Callable | undefined;
    if (typeof method !== 'function') return [];
    const spy = function (this: unknown, ...args: unknown[]): unknown {
      if (typeof key === 'string') return step(method, this, args);
      progress.onLoop?.();
      return method.apply(this, args);
    };
    return [[key, spy]];
  });
}

/** Watches an iterator, which stays the same object. It gives `undefined` for one that is frozen or sealed. */
export function watchIterator(iterator: object): Progress | undefined {
  const watched = shared('watched iterators', () => new WeakMap<object, Progress>());
  if (!Object.isExtensible(iterator)) return watched.get(iterator);
  return ensure(watched, iterator, () => {
    const progress: Progress = { finished: false, afterwards: [] };
    // An own `next` on an array's iterator would make V8 give up its fast spreads, in the whole process.
    const between = Object.create(parentOf(iterator)) as object;
    for (const [key, value] of spiesOn(iterator, progress)) {
      if (Object.hasOwn(iterator, key)) Reflect.defineProperty(iterator, key, { value });
      else Reflect.defineProperty(between, key, { value, writable: true, configurable: true });
    }
    if (Reflect.ownKeys(between).length > 0) Reflect.setPrototypeOf(iterator, between);
    return progress;
  });
}
