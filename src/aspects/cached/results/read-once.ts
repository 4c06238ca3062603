import type { Duplex, Readable } from 'node:stream';
import { ProxyweaveError } from '../../../base/errors';
import { isPlainObject } from '../../../base/values';
import { shellOf } from '../../../runtime/stand-in';
import { isIterator, watchIterator } from './iterators';
import { MOST_RECORDED } from './recording';
import { isUnreadResponse, Responses } from './responses';
import { isNodeStream, isWebStream } from './streams';

/** How a result that can be read only once is handed to callers. */
export interface Sharing {
  readonly kind: 'response' | 'stream' | 'iterator';
  /** What one caller gets, the first included. It is that caller's own already, so it needs no copy. */
  take(): unknown;
  /** True once it can't be handed out again. It is never true before the first `take`. */
  readonly isSpent: boolean;
}

/** Where clients put a streamed body: undici, the AWS SDK, axios and upload parsers. */
const BODY_FIELDS = ['body', 'Body', 'data', 'stream'];

const always = (): boolean => true;

/** Hands out the value itself: to the first caller, and to others until it is used up. */
function until(kind: Sharing['kind'], value: object, isUsedUp: () => boolean): Sharing {
  let taken = false;
  return {
    kind,
    take: () => ((taken = true), value),
    get isSpent() {
      return taken && isUsedUp();
    },
  };
}

function shareResponse(response: Response): Sharing {
  const responses = new Responses(response);
  return {
    kind: 'response',
    take: () => responses.make(),
    get isSpent() {
      return !responses.areWhole;
    },
  };
}

function shareIterator(iterator: object, onSplit: ((sharing: Sharing) => void) | undefined): Sharing {
  const progress = watchIterator(iterator);
  if (progress === undefined) return until('iterator', iterator, always);
  let takes = 0;
  let loops = 0;
  const sharing: Sharing = {
    kind: 'iterator',
    take: () => (takes++, iterator),
    get isSpent() {
      return takes > 0 && progress.finished;
    },
  };
  // An endless iterator is rightly shared, and only its end shows that this one wasn't.
  const check = (): void => {
    if (progress.finished && takes > 1 && loops > 1) onSplit?.(sharing);
  };
  progress.onFinish = check;
  progress.onLoop = () => (loops++, check());
  return sharing;
}

/** The test for whether a Node stream is used up; `undefined` for one that everybody can go on using. */
function endOfNodeStream(stream: Readable & Partial<Duplex>): (() => boolean) | undefined {
  if (typeof stream.read !== 'function') return undefined;
  if (!stream.writable) return always;
  // A socket, or a stream that already feeds others, as a logger does.
  if ('setNoDelay' in stream || stream.readableFlowing !== null) return undefined;
  // The end of a pipeline, such as `file.pipe(gzip)`, is writable only for the sake of its source.
  return stream.listenerCount('unpipe') > 0 ? always : () => !stream.writable;
}

function endOfStream(value: unknown): (() => boolean) | undefined {
  if (typeof value !== 'object' || value === null || shellOf(value) !== undefined) return undefined;
  if (isWebStream(value)) return always;
  return isNodeStream(value) ? endOfNodeStream(value) : undefined;
}

function endOfBody(record: object): (() => boolean) | undefined {
  for (const field of BODY_FIELDS) {
    // The descriptor, so that no getter runs.
    const end = field in record ? endOfStream(Reflect.getOwnPropertyDescriptor(record, field)?.value) : undefined;
    if (end !== undefined) return end;
  }
  return undefined;
}

/** The quick way out for most results. The names are written out, since V8 is slow with a name that varies. */
function isPlainData(value: object): boolean {
  const mayHoldMore = 'body' in value || 'Body' in value || 'data' in value || 'stream' in value || 'next' in value;
  return !mayHoldMore && Object.getPrototypeOf(value) === Object.prototype;
}

function findSharing(value: object, onSplit: ((sharing: Sharing) => void) | undefined): Sharing | undefined {
  // Looking into a lazy object would build it.
  if (shellOf(value) !== undefined || isPlainData(value)) return undefined;
  const isPlain = isPlainObject(value);
  if (!isPlain && isUnreadResponse(value)) return shareResponse(value);
  const end = isPlain ? endOfBody(value) : endOfStream(value);
  if (end !== undefined) return until('stream', value, end);
  return 'next' in value && isIterator(value) ? shareIterator(value, onSplit) : undefined;
}

/**
 * How to share a load's result; `undefined` if everybody can be given it as it is. `onSplit` is called, maybe more than
 * once, if several callers turn out to have looped over one iterator, so that each got a part. Report it as a spent one.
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
export function spentError(memberName: string, { kind }: Sharing): ProxyweaveError {
  const problems = {
    response: `a Response whose body failed, was cancelled or is over ${MOST_RECORDED >> 20} MiB, so the method runs again. Return the parsed body`,
    stream: 'a stream, which can be read only once, so the method runs for each caller. Return its contents',
    iterator:
      'an iterator, which can be read only once: callers who hold it at the same time each get a part, and the method runs again when it has finished. Return a list',
  };
  return new ProxyweaveError('CACHE_READ_ONCE', `${memberName} returned ${problems[kind]}, or remove @Cached.`);
}
