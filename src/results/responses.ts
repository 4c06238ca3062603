import type { Readable } from 'node:stream';
import { parentOf, tagOf } from '../base/values';
import { type Playback, Recording } from './recording';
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

/** A body that is being recorded, and the way to make another of its kind. */
interface Body {
  readonly recording: Recording;
  streamOf(playback: Playback): unknown;
}

function holdsBytes(stream: ReadableStream): boolean {
  try {
    stream.getReader({ mode: 'byob' }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

function recordWebStream(stream: ReadableStream<Uint8Array>): Body {
  const Stream = baseOf(stream, 'getReader').constructor as new (source: object, strategy: object) => object;
  const type = holdsBytes(stream) ? 'bytes' : undefined;
  const reader = stream.getReader();
  const recording = new Recording(reader);
  // The request's signal may abort it while nobody reads.
  reader.closed.catch(() => recording.close());
  const streamOf = ({ read, cancel }: Playback): object => {
    const pull = async (controller: ReadableByteStreamController): Promise<void> => {
      const chunk = await read();
      if (chunk !== undefined) return controller.enqueue(chunk as Uint8Array<ArrayBuffer>);
      controller.close();
      (controller.byobRequest as { respond(bytes: number): void } | undefined)?.respond(0);
    };
    return new Stream({ type, pull, cancel }, { highWaterMark: 0 });
  };
  return { recording, streamOf };
}

function recordNodeStream(stream: Readable): Body {
  const Stream = baseOf(stream, 'read').constructor as typeof Readable;
  const chunks = stream[Symbol.asyncIterator]();
  const recording = new Recording({ read: () => chunks.next(), cancel: () => stream.destroy() });
  stream.on('error', () => recording.close());
  const streamOf = (playback: Playback): Readable =>
    new Stream({
      read() {
        playback.read().then(
          (chunk) => this.push(chunk ?? null),
          (error: Error) => this.destroy(error),
        );
      },
      destroy(error, done) {
        playback.cancel(error);
        done(error);
      },
    });
  return { recording, streamOf };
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
  let body: Body | undefined;
  return {
    isResponse: true,
    take() {
      const { status, statusText, headers } = original;
      const stream: unknown = original.body;
      if (isWebStream(stream)) body ??= recordWebStream(stream);
      else if (isNodeStream(stream)) body ??= recordNodeStream(stream);
      else return original.clone();
      const Base = baseOf(original, 'clone').constructor as new (body: unknown, init: object) => Response;
      return dress(new Base(body.streamOf(body.recording.play()), { status, statusText, headers }), original);
    },
    get isSpent() {
      return body?.recording.isWhole === false;
    },
  };
}
