import { shared } from './copies';
import { shellOf } from './stand-in';
import { isPlainObject, tagOf } from '../base/values';

/** An options object is small. Anything with more fields than this is data, of which only `signal` is read. */
const MOST_FIELDS = 64;
const MOST_CAUSES = 8;
// What fetch, Node, axios, undici, the AWS SDK and OpenAI's client call an abort whose reason they don't pass on.
const ABORT_NAME = /(Abort|Aborted|Cancel|Canceled|Cancelled)Error$/;
const ABORT_CODES: readonly unknown[] = ['ABORT_ERR', 'ERR_CANCELED'];

/** For the argument list of a call that can be cancelled by other means, such as unsubscribing: what holds its signal. */
export const cancellers = /* @__PURE__ */ shared(
  'cancellers',
  () => new WeakMap<readonly unknown[], { readonly signal: AbortSignal }>(),
);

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

/**
 * The signals among a call's arguments, or in an options object, as in `{ signal }` and `{ request: { signal } }`, and
 * that of its canceller.
 */
export function callersSignals(args: readonly unknown[]): AbortSignal[] {
  const found: AbortSignal[] = [];
  for (const value of [...args, cancellers.get(args)?.signal]) {
    try {
      collect(value, 0, found);
    } catch {
      // An argument that can't be read, such as a revoked Proxy, holds no signal.
    }
  }
  return found;
}

function looksLikeAbort(error: unknown): boolean {
  const { name, code, constructor } = Object(error) as Partial<Error> & { code?: unknown };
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
      const cause = (link as Error | undefined)?.cause;
      // A cause that is neither an error nor a text, such as got's `{}`, only fills the field.
      const isTelling = typeof cause === 'string' || (cause as Error | undefined)?.name || reasons.includes(cause);
      if (!isTelling) return looksLikeAbort(link);
      link = cause;
    }
  } catch {
    // An error that can't be read is a failure like any other.
  }
  return false;
}
