import { invalidArgument } from '../base/errors';
import { type Callable, findDescriptor } from '../base/values';
import { runInFrame } from '../context/frame';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { isCache } from './caches';
import { type Match, matchesOf } from './look-up';

/** A call whose aspects wait to be started, as those of an `@OnSubscribe` member wait for a subscriber. */
interface DeferredCall {
  readonly self: object;
  readonly key: string | symbol;
  start(): Promise<unknown>;
}

/**
 * While `callMember` is on the stack: where such calls sign in. The result can't tell of them, since an override or
 * another library's wrapper may have made it into something that must not be subscribed to.
 */
export const deferred = /* @__PURE__ */ shared('deferred calls', () => ({
  calls: undefined as DeferredCall[] | undefined,
}));

function invoke(self: object, key: PropertyKey, args: readonly unknown[]): unknown {
  const value: unknown = Reflect.get(self, key);
  const isGetter = findDescriptor(self, key)?.get !== undefined;
  return isGetter || typeof value !== 'function' ? value : (value as Callable).apply(self, [...args]);
}

/** Calls a method, or reads a getter, as any caller would. If the call waits to be started, it is, and gives a promise. */
export function callMember(self: object, key: PropertyKey, args: readonly unknown[]): unknown {
  const outer = deferred.calls;
  const calls: DeferredCall[] = (deferred.calls = []);
  let result: unknown;
  try {
    result = invoke(self, key, args);
  } finally {
    deferred.calls = outer;
  }
  const isOwn = (call: DeferredCall): boolean =>
    matchesOf(self, key).some(({ listing, subject }) => listing.key === call.key && subject.self === call.self);
  const started = calls.filter(isOwn).map((call) => call.start());
  return started.length === 0 ? result : Promise.all([result, ...started]).then((outcomes) => outcomes.at(-1));
}

/** Calls a member, through all its aspects, so that its caches load anew. */
export function refresh(target: object, matches: readonly Match[], args: unknown[]): Promise<unknown> {
  const { name, key } = matches[0]!.listing;
  const marks = matches.flatMap(({ listing, subject: { self } }) => {
    if (self === undefined)
      throw invalidArgument(`registry.refresh(): ${name} needs an object to run on. Pass an instance.`);
    return listing.open().controls.flatMap((control) => (isCache(control) ? [control.refreshOf(self, args)] : []));
  });
  const wanted = new Set(marks);
  mode.hitsCheckContext = true;
  return new Promise((resolve) =>
    resolve(runInFrame({ refresh: wanted }, () => callMember(target, key, args))),
  ).finally(() => wanted.clear());
}
