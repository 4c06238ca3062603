import type { Duplex, Readable } from 'node:stream';
import { isObject } from '../base/values';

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

/** The methods by which a loop begins. */
export const LOOPS: readonly symbol[] = [Symbol.iterator, Symbol.asyncIterator];

/** True for an object that is its own iterator, so that a second loop goes on where the first one stopped. */
export function isIterator(value: object): boolean {
  if (typeof (value as Iterator<unknown>).next !== 'function') return false;
  return LOOPS.some((key) => {
    const begin: unknown = Reflect.get(value, key);
    return typeof begin === 'function' && begin.call(value) === value;
  });
}
