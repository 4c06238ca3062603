import { shellOf } from '../runtime/stand-in';
import { isObject, isPlainObject, tagOf } from './values';

/** An options object is small. Anything with more fields than this is data, of which only `signal` is read. */
const MOST_FIELDS = 64;
const MOST_CAUSES = 8;
// What fetch, Node, axios, undici, the AWS SDK and OpenAI's client call an abort whose reason they don't pass on.
const ABORT_NAME = /(Abort|Aborted|Cancel|Canceled|Cancelled)Error$/;
const ABORT_CODES: readonly unknown[] = ['ABORT_ERR', 'ERR_CANCELED'];

function collect(value: unknown, depth: number, found: AbortSignal[]): void {
  // Looking into a stand-in would build it.
  if (typeof value !== 'object' || value === null || shellOf(value) !== undefined) return;
  const tag = tagOf(value);
  if (tag === 'AbortSignal') {
    if (!found.includes(value as AbortSignal)) found.push(value as AbortSignal);
  } else if (tag === 'Request' || tag === 'AbortController') {
    collect((value as { signal?: unknown }).signal, depth, found);
  } else if (tag === 'Object' && (depth === 0 || (depth === 1 && isPlainObject(value)))) {
    const keys = Object.keys(value);
    for (const key of keys.length > MOST_FIELDS ? ['signal'] : keys) {
      collect(Reflect.getOwnPropertyDescriptor(value, key)?.value, depth + 1, found);
    }
  }
}

/** The signals among a call's arguments, or in an options object, as in `{ signal }` and `{ request: { signal } }`. */
export function callersSignals(args: readonly unknown[]): AbortSignal[] {
  const found: AbortSignal[] = [];
  for (let i = 0; i < args.length; i++) {
    try {
      collect(args[i], 0, found);
    } catch {
      // An argument that can't be read, such as a revoked Proxy, holds no signal.
    }
  }
  return found;
}

function looksLikeAbort(error: unknown): boolean {
  if (!isObject(error)) return false;
  const { name, code, constructor } = error as { name?: unknown; code?: unknown; constructor?: { name?: unknown } };
  const isAbortName = (text: unknown): boolean => typeof text === 'string' && ABORT_NAME.test(text);
  return isAbortName(name) || isAbortName(constructor?.name) || ABORT_CODES.includes(code);
}

/**
 * True if `error` comes of the caller aborting a signal that it passed in `args`. A signal that timed out doesn't
 * count, since that says that the callee is slow. It never throws.
 */
export function isCallersAbort(error: unknown, args: readonly unknown[]): boolean {
  try {
    const reasons = callersSignals(args)
      .filter((signal) => signal.aborted && (signal.reason as Error | undefined)?.name !== 'TimeoutError')
      .map((signal): unknown => signal.reason);
    if (reasons.length === 0) return false;
    // The first cause decides: an AbortError that something else caused is the body's own.
    for (let link = error, depth = 0; depth < MOST_CAUSES; depth++) {
      if (reasons.includes(link)) return true;
      const cause = isObject(link) ? (link as Error).cause : undefined;
      if (cause === undefined) return looksLikeAbort(link);
      link = cause;
    }
  } catch {
    // An error that can't be read is a failure like any other.
  }
  return false;
}
