import { ProxyweaveError } from '../base/errors';
import { isObject, isPlainObject, tagOf } from '../base/values';
import { shellOf } from '../runtime/stand-in';
import { watchIterator } from './ends';
import { MOST_RECORDED } from './recording';
import { isUnreadResponse, shareResponse } from './responses';
import { isIterator, isNodeStream, isWebStream } from './streams';

/** How a result that can be read only once is handed to callers. */
export interface Sharing {
  /** Set if each caller gets a `Response` of their own. */
  readonly isResponse?: true;
  /** What one caller gets, the first included. It is that caller's own already, so it needs no copy. */
  take(): unknown;
  /** True once it can't be handed out again. It is never true before the first `take`. */
  readonly isSpent: boolean;
}

/** Where clients put a streamed body: undici, the AWS SDK, axios, upload parsers and NestJS's `StreamableFile`. */
const BODY_FIELDS = ['body', 'Body', 'data', 'stream', 'response'];

type OnSplit = ((sharing: Sharing) => void) | undefined;

/** Hands out the value itself: to the first caller, and to others until it is used up. */
function until(value: object, isUsedUp: () => boolean): Sharing & { takes: number } {
  return {
    takes: 0,
    take() {
      this.takes++;
      return value;
    },
    get isSpent() {
      return this.takes > 0 && isUsedUp();
    },
  };
}

/** Hands out the value to its first caller alone. */
const toOne = (value: object): Sharing => until(value, () => true);

function shareIterator(iterator: object, onSplit: OnSplit): Sharing {
  const progress = watchIterator(iterator);
  if (!progress) return toOne(iterator);
  let loops = 0;
  // A collection's iterator isn't told when a loop leaves it early. It can't be endless, so any loop uses it up.
  const isFinite = / Iterator$/.test(tagOf(iterator));
  const isUsedUp = (): boolean => progress.finished || (isFinite && loops > 0);
  const sharing = until(iterator, isUsedUp);
  // An endless iterator is rightly shared, and only its end shows that this one wasn't.
  const check = (): void => {
    if (isUsedUp() && sharing.takes > 1 && loops > 1) onSplit?.(sharing);
  };
  progress.onFinish = check;
  progress.onLoop = () => (loops++, check());
  return sharing;
}

/**
 * How to share `result`, if `stream` is one that gets used up. With `mayBeInUse`, a stream that already has a reader is
 * the result's own affair, as a client's connection is.
 */
function shareStream(result: object, stream: unknown, onSplit: OnSplit, mayBeInUse?: boolean): Sharing | undefined {
  if (!isObject(stream) || shellOf(stream)) return undefined;
  if (('body' in stream && isUnreadResponse(stream)) || (isWebStream(stream) && !(mayBeInUse && stream.locked)))
    return toOne(result);
  if (!isNodeStream(stream) || !stream.read) return undefined;
  // A socket, or a stream that already feeds others, as a logger does, even while a slow one has paused it.
  const isInUse =
    'setNoDelay' in stream ||
    stream.readableFlowing ||
    stream.listenerCount('data') ||
    stream.listenerCount('readable');
  if (isInUse ? stream.writable || mayBeInUse : mayBeInUse && stream.readableEnded) return undefined;
  // The end of a pipeline, such as `file.pipe(gzip)`, is writable only for the sake of its source.
  if (!stream.writable || stream.listenerCount('unpipe')) return toOne(result);
  // It may be a channel for everybody, or one caller's data that is written later. Only its end shows which.
  const sharing = until(result, () => !stream.writable);
  // Every load may return the same channel, and must not pile listeners on it.
  if (stream.listenerCount('end') < 4) stream.on('end', () => sharing.takes > 1 && onSplit?.(sharing));
  return sharing;
}

/** True for an interface of `readline` that only gives lines. A prompt, or one over a socket, is for everybody. */
function isLineReader(value: { input?: unknown; output?: unknown }): boolean {
  return 'question' in value && isNodeStream(value.input) && !value.output && !('setNoDelay' in value.input);
}

/** The quick way out for most results. The names are written out, since V8 is slow with a name that varies. */
function isPlainData(value: object): boolean {
  const mayHoldMore = 'body' in value || 'Body' in value || 'data' in value || 'stream' in value || 'response' in value;
  return !mayHoldMore && !(value as { next?: unknown }).next && value.constructor === Object;
}

function findSharing(value: object, onSplit: OnSplit): Sharing | undefined {
  // Looking into a lazy object would build it.
  if (shellOf(value) || isPlainData(value)) return undefined;
  const isPlain = value.constructor === Object || isPlainObject(value);
  if (!isPlain) {
    if (isUnreadResponse(value)) return shareResponse(value);
    if (isWebStream(value) || isNodeStream(value)) return shareStream(value, value, onSplit);
    if (isLineReader(value)) return toOne(value);
  }
  for (const field of BODY_FIELDS) {
    if (!Object.hasOwn(value, field)) continue;
    // The descriptor, so that no getter runs.
    const held: unknown = Reflect.getOwnPropertyDescriptor(value, field)!.value;
    const sharing = shareStream(value, held, onSplit, !isPlain || field === 'response');
    if (sharing) return sharing;
  }
  return isIterator(value) ? shareIterator(value, onSplit) : undefined;
}

/**
 * How to share a load's result; `undefined` if everybody can be given it as it is. `onSplit` is called, maybe more than
 * once, if several callers turn out to have read one iterator or stream, so that each got a part. Report it as spent.
 */
export function sharingOf(value: unknown, onSplit?: (sharing: Sharing) => void): Sharing | undefined {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return undefined;
  try {
    return findSharing(value, onSplit);
  } catch {
    // A strict mock or settings object throws when it is asked for what it lacks.
    return undefined;
  }
}

/** What `onError` hears, once for a member, when its result is spent. */
export function spentError(memberName: string, { isResponse }: Sharing): ProxyweaveError {
  const problem = isResponse
    ? `a Response whose body failed, was cancelled or is over ${MOST_RECORDED >> 20} MiB, so`
    : 'a stream or an iterator, which can be read only once: callers each get a part, or';
  return new ProxyweaveError(
    'CACHE_READ_ONCE',
    `${memberName} returned ${problem} the method runs again. Return its contents, or remove @Cached.`,
  );
}
