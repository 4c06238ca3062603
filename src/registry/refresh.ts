import { invalidArgument } from '../base/errors';
import { type Callable, findDescriptor } from '../base/values';
import { runInFrame } from '../context/frame';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { isCache } from './caches';
import type { Match } from './look-up';

/** Where `proxyweave/rxjs` steps in, to start a call that would otherwise wait for a subscriber. */
export const memberCalls = /* @__PURE__ */ shared('member calls', () => ({
  around: undefined as ((call: () => unknown, self: object, key: PropertyKey) => unknown) | undefined,
}));

/** Calls a method, or reads a getter, as any caller would. If the call waits to be started, it is, and gives a promise. */
export function callMember(self: object, key: PropertyKey, args: readonly unknown[]): unknown {
  const call = (): unknown => {
    const value: unknown = Reflect.get(self, key);
    const isGetter = findDescriptor(self, key)?.get !== undefined;
    return isGetter || typeof value !== 'function' ? value : (value as Callable).apply(self, [...args]);
  };
  return memberCalls.around ? memberCalls.around(call, self, key) : call();
}

/** Calls a member, through all its aspects, so that its caches load anew. */
export function refresh(target: object, matches: readonly Match[], args: unknown[]): Promise<unknown> {
  const { name, key } = matches[0]!.listing;
  const marks = matches.flatMap(({ listing, subject: { self } }) => {
    if (self === undefined)
      throw invalidArgument(`registry.refresh(): ${name} needs an object to run on. Pass an instance.`);
    const caches = listing.open().controls.filter(isCache);
    return caches.map((cache) => cache.refreshOf(self, args));
  });
  const wanted = new Set(marks);
  mode.hitsCheckContext = true;
  return new Promise((resolve) =>
    resolve(runInFrame({ refresh: wanted }, () => callMember(target, key, args))),
  ).finally(() => wanted.clear());
}
