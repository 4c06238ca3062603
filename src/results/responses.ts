import type { Readable } from 'node:stream';
import { parentOf, tagOf } from '../base/values';
import { type Playback, record, type Recording } from './recording';
import { isNodeStream, isWebStream } from './streams';

/** True for a `Response` of any realm, or of a package such as node-fetch, whose body is still to be read. */
export function isUnreadResponse(value: object): value is Response {
  if (tagOf(value) !== 'Response' || typeof (value as Response).clone !== 'function') return false;
  const { body, bodyUsed } = value as Response;
  return body !== null && !bodyUsed && body?.locked !== true;
}

/** The furthest prototype that defines `key`: the library's own class, not a subclass. */
function baseOf(object: object, key: string): object {
  let base = object;
  for (let at = parentOf(object); at !== null; at = parentOf(at)) if (Object.hasOwn(at, key)) base = at;
  return base;
}

function holdsBytes(stream: ReadableStream): boolean {
  try {
    stream.getReader({ mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

function recordWebStream(stream: ReadableStream<Uint8Array>): Recording {
  const Stream = baseOf(stream, 'getReader').constructor as new (source: object, strategy: object) => object;
  const type = holdsBytes(stream) ? 'bytes' : undefined;
  const reader = stream.getReader();
  const recording = record(reader, ({ read, cancel }) => {
    const pull = async (controller: ReadableByteStreamController): Promise<void> => {
      const chunk = await read();
      if (chunk) return controller.enqueue(chunk as Uint8Array<ArrayBuffer>);
      controller.close();
      (controller.byobRequest as { respond(bytes: number): void } | undefined)?.respond(0);
    };
    return new Stream({ type, pull, cancel }, { highWaterMark: 0 });
  });
  // The request's signal may abort it while nobody reads.
  reader.closed.catch(recording.close);
  return recording;
}

function recordNodeStream(stream: Readable): Recording {
  const Stream = baseOf(stream, 'read').constructor as typeof Readable;
  const chunks = stream[Symbol.asyncIterator]();
  const streamOf = ({ read, cancel }: Playback): Readable =>
    new Stream({
      read() {
        read().then(
          (chunk) => this.push(chunk ?? null),
          (error: Error) => this.destroy(error),
        );
      },
      destroy(error, done) {
        cancel(error);
        done(error);
      },
    });
  const recording = record({ read: () => chunks.next(), cancel: () => stream.destroy() }, streamOf);
  stream.on('error', recording.close);
  return recording;
}

/** Gives `copy` what no constructor takes: the address, and whatever a subclass or a client has added. */
function dress(copy: Response, original: Response): Response {
  const base = baseOf(original, 'clone') as Response;
  for (const key of Reflect.ownKeys(original)) {
    if (!(key in copy)) Reflect.defineProperty(copy, key, Reflect.getOwnPropertyDescriptor(original, key)!);
  }
  const { url, redirected, type } = original;
  const clone = (): Response => dress(base.clone.call(copy), original);
  for (const [key, value] of Object.entries({ url, redirected, type, clone })) {
    Reflect.defineProperty(copy, key, { value, configurable: true, writable: true });
  }
  return Object.setPrototypeOf(copy, parentOf(original)) as Response;
}

/**
 * Makes a `Response` for each caller. `clone()` won't do for a streamed body: each call adds a link to a chain of
 * streams, each clone that nobody reads holds the whole body, and node-fetch's stalls until the original is read.
 */
export function shareResponse(original: Response): { isResponse: true; take(): Response; readonly isSpent: boolean } {
  let recording: Recording | undefined;
  return {
    isResponse: true,
    take() {
      const { status, statusText, headers } = original;
      const stream: unknown = original.body;
      if (isWebStream(stream)) recording ??= recordWebStream(stream);
      else if (isNodeStream(stream)) recording ??= recordNodeStream(stream);
      else return original.clone();
      const Base = baseOf(original, 'clone').constructor as new (body: unknown, init: object) => Response;
      return dress(new Base(recording.play(), { status, statusText, headers }), original);
    },
    get isSpent() {
      return recording?.isWhole() === false;
    },
  };
}
