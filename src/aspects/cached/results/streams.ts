import type { Duplex, Readable } from 'node:stream';
import { isObject } from '../../../base/values';

/** True for a stream of Node's, or of a package that mirrors them. */
export function isNodeStream(value: unknown): value is Readable & Partial<Duplex> {
  return (
    isObject(value) && typeof (value as Readable).pipe === 'function' && typeof (value as Readable).on === 'function'
  );
}

/** True for a web `ReadableStream` of any realm. */
export function isWebStream(value: unknown): value is ReadableStream<Uint8Array> {
  const stream = value as ReadableStream;
  return isObject(value) && typeof stream.getReader === 'function' && typeof stream.locked === 'boolean';
}

/** Calls `listener` once, when a stream has ended or failed, and before the stream's own listeners hear of it. */
export function onStreamEnd(stream: Readable, listener: () => void): void {
  // A listener for 'error' itself would keep an unhandled error from being thrown.
  const { errorMonitor } = stream.constructor as { errorMonitor?: symbol };
  const events = ['finish', 'end', 'close', ...(errorMonitor ? [errorMonitor] : [])];
  const onEnd = (): void => {
    for (const event of events) stream.removeListener(event, onEnd);
    listener();
  };
  for (const event of events) stream.prependListener(event, onEnd);
}
