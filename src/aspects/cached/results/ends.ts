import type { Readable } from 'node:stream';
import { ensure, isObject } from '../../../base/values';
import { shellOf } from '../../../runtime/stand-in';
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

/** A web stream's end shows only to its reader, so the ways to begin reading are watched. */
function onWebStreamEnd(stream: ReadableStream, listener: () => void): void {
  for (const key of ['getReader', 'values', Symbol.asyncIterator, 'pipeTo']) {
    const begin: unknown = Reflect.get(stream, key);
    if (typeof begin !== 'function') continue;
    const value = (...args: unknown[]): unknown => {
      const reading = begin.apply(stream, args) as { closed?: Promise<void> };
      if (!onEnd(reading, listener)) Promise.resolve(reading.closed ?? reading).then(listener, listener);
      return reading;
    };
    Reflect.defineProperty(stream, key, { value, writable: true, configurable: true });
  }
}

function watch(result: unknown, listener: () => void): boolean {
  // Looking into a lazy object would build it.
  if (!isObject(result) || shellOf(result) !== undefined) return false;
  if ('prependListener' in result && isNodeStream(result))
    ensure(listeners, result, () => listenTo(result)).push(listener);
  else if ('getReader' in result && isWebStream(result)) onWebStreamEnd(result, listener);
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
