import { invalidArgument } from '../../base/errors';
import { type Callable, findDescriptor } from '../../base/values';
import { runInFrame } from '../../context/frame';
import { mode } from '../mode';
import { isCache } from './caches';
import type { Match } from './look-up';

/** Calls a method, or reads a getter, as any caller would. */
export function callMember(self: object, key: PropertyKey, args: readonly unknown[]): unknown {
  const value: unknown = Reflect.get(self, key);
  const isGetter = findDescriptor(self, key)?.get !== undefined;
  return isGetter || typeof value !== 'function' ? value : (value as Callable).apply(self, [...args]);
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
  mode.alert++;
  return new Promise((resolve) =>
    resolve(runInFrame({ refresh: wanted }, () => callMember(target, key, args))),
  ).finally(() => {
    wanted.clear();
    mode.alert--;
  });
}
