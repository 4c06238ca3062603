import type { Readable } from 'node:stream';
import { whenSettled } from '../base/promises';
import { ensure, isObject, parentOf } from '../base/values';
import { shared } from '../runtime/copies';
import { shellOf } from '../runtime/stand-in';
import { isIterator, isNodeStream, isWebStream, LOOPS } from './streams';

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

/** Has `spy` make each call of these methods of an object. One that is inherited is replaced on `holder`. */
function spyOn(
  object: object,
  keys: readonly PropertyKey[],
  spy: (call: () => unknown) => unknown,
  holder = object,
): void {
  for (const key of keys) {
    const method: unknown = Reflect.get(object, key);
    if (typeof method !== 'function') continue;
    const value = function (this: unknown, ...args: unknown[]): unknown {
      return spy(() => method.apply(this, args));
    };
    if (Object.hasOwn(object, key)) Reflect.defineProperty(object, key, { value });
    else Reflect.defineProperty(holder, key, { value, writable: true, configurable: true });
  }
}

/** Shows `look` what each of these methods of an object returns, before its caller sees it. */
function onReturn<Result>(object: object, keys: readonly PropertyKey[], look: (result: Result) => unknown): void {
  spyOn(object, keys, (call) => {
    const result = call() as Result;
    look(result);
    return result;
  });
}

/** Watches an iterator, which stays the same object. It gives `undefined` for one that is frozen or sealed. */
export function watchIterator(iterator: object): Progress | undefined {
  const watched = shared('watched iterators', () => new WeakMap<object, Progress>());
  if (watched.has(iterator) || !Object.isExtensible(iterator)) return watched.get(iterator);
  const progress: Progress = { finished: false, afterwards: [] };
  const finish = (): void => {
    if (progress.finished) return;
    progress.finished = true;
    progress.onFinish?.();
    for (const listener of progress.afterwards.splice(0)) listener();
  };
  const onStep = (step: unknown): void => {
    if (isObject(step) && (step as IteratorResult<unknown>).done) finish();
  };
  const beginLoop = (call: () => unknown): unknown => {
    progress.onLoop?.();
    return call();
  };
  // An own `next` on an array's iterator would make V8 give up its fast spreads, in the whole process.
  const between = Object.create(parentOf(iterator)) as object;
  spyOn(iterator, ['next', 'return', 'throw'], (call) => whenSettled(call, onStep, finish), between);
  spyOn(iterator, LOOPS, beginLoop, between);
  if (Reflect.ownKeys(between).length > 0) Reflect.setPrototypeOf(iterator, between);
  watched.set(iterator, progress);
  return progress;
}

// One real listener for each stream, since Node warns of a leak at the eleventh.
const listeners = /* @__PURE__ */ new WeakMap<Readable, (() => void)[]>();

/** Gives the list of those to call when a stream has ended or failed, before the stream's own listeners hear of it. */
function listenTo(stream: Readable): (() => void)[] {
  const waiting: (() => void)[] = [];
  // A listener for 'error' itself would keep an unhandled error from being thrown.
  const { errorMonitor } = stream.constructor as { errorMonitor?: symbol };
  const events = ['finish', 'end', 'close', ...(errorMonitor ? [errorMonitor] : [])];
  const tell = (): void => {
    for (const event of events) stream.removeListener(event, tell);
    listeners.delete(stream);
    for (const listener of waiting) listener();
  };
  for (const event of events) stream.prependListener(event, tell);
  return waiting;
}

/** A web stream's end shows only to its reader, so the ways to begin reading are watched. */
function onWebStreamEnd(stream: ReadableStream, listener: () => void): void {
  onReturn(stream, ['getReader', 'values', Symbol.asyncIterator, 'pipeTo'], (reading: { closed?: Promise<void> }) => {
    if (!onEnd(reading, listener)) Promise.resolve(reading.closed ?? reading).then(listener, listener);
  });
}

/** `pipeTo` calls no method of its destination, so only Node, which keeps a promise for `finished()`, shows that end. */
function onWebSinkEnd(sink: WritableStream, listener: () => void): void {
  let isClosed = false;
  const onClose = (): void => {
    if (!isClosed) listener();
    isClosed = true;
  };
  // A rejection may be a writer's that let go of its lock, with more still to be written.
  const follow = (end: Promise<void> | undefined): unknown => end?.then(onClose, listener);
  const closed = Reflect.get(sink, Symbol.for('nodejs.webstream.isClosedPromise')) as
    { promise?: Promise<void> } | undefined;
  follow(closed?.promise);
  // Whoever awaits one of these goes on before any promise of the stream's end is heard.
  const endings = ['close', 'abort'];
  onReturn(sink, endings, follow);
  onReturn(sink, ['getWriter'], (writer: WritableStreamDefaultWriter) => {
    onReturn(writer, endings, follow);
    follow(writer.closed);
  });
}

/** If a result does its work as it is read, as a stream or an iterator does, calls `listener` at its end and gives true. */
export function onEnd(result: unknown, listener: () => void): boolean {
  try {
    // Looking into a lazy object would build it.
    if (!isObject(result) || shellOf(result)) return false;
    if ('prependListener' in result && isNodeStream(result))
      ensure(listeners, result, () => listenTo(result)).push(listener);
    else if ('getReader' in result && isWebStream(result)) onWebStreamEnd(result, listener);
    else if ('getWriter' in result && 'locked' in result) onWebSinkEnd(result as WritableStream, listener);
    else if ('next' in result && isIterator(result)) watchIterator(result)?.afterwards.push(listener);
    else return false;
    return true;
  } catch {
    // A strict mock throws when it is asked for what it lacks, and its caller must still get it.
    return false;
  }
}
