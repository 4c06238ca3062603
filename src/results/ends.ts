import type { Readable } from 'node:stream';
import { ensure, isObject } from '../base/values';
import { shellOf } from '../runtime/stand-in';
import { isIterator, watchIterator } from './iterators';
import { isNodeStream, isWebStream } from './streams';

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

/** Shows `look` what each of these methods of an object returns, before its caller sees it. */
function spyOn<Result>(object: object, keys: readonly PropertyKey[], look: (result: Result) => unknown): void {
  for (const key of keys) {
    const method: unknown = Reflect.get(object, key);
    if (typeof method !== 'function') continue;
    const value = (...args: unknown[]): Result => {
      const result = method.apply(object, args) as Result;
      look(result);
      return result;
    };
    Reflect.defineProperty(object, key, { value, writable: true, configurable: true });
  }
}

/** A web stream's end shows only to its reader, so the ways to begin reading are watched. */
function onWebStreamEnd(stream: ReadableStream, listener: () => void): void {
  spyOn(stream, ['getReader', 'values', Symbol.asyncIterator, 'pipeTo'], (reading: { closed?: Promise<void> }) => {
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
  spyOn(sink, endings, follow);
  spyOn(sink, ['getWriter'], (writer: WritableStreamDefaultWriter) => {
    spyOn(writer, endings, follow);
    follow(writer.closed);
  });
}

function watch(result: unknown, listener: () => void): boolean {
  // Looking into a lazy object would build it.
  if (!isObject(result) || shellOf(result) !== undefined) return false;
  if ('prependListener' in result && isNodeStream(result))
    ensure(listeners, result, () => listenTo(result)).push(listener);
  else if ('getReader' in result && isWebStream(result)) onWebStreamEnd(result, listener);
  else if ('getWriter' in result && 'locked' in result) onWebSinkEnd(result as WritableStream, listener);
  else if ('next' in result && isIterator(result)) watchIterator(result)?.afterwards.push(listener);
  else return false;
  return true;
}

/** If a result does its work as it is read, as a stream or an iterator does, calls `listener` at its end and gives true. */
export function onEnd(result: unknown, listener: () => void): boolean {
  try {
    return watch(result, listener);
  } catch {
    // A strict mock throws when it is asked for what it lacks, and its caller must still get it.
    return false;
  }
}
