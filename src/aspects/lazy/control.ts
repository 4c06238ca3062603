import { matchesOf } from '../../registry/look-up';
import { invalidArgument, ProxyweaveError } from '../../base/errors';
import { Shell, shellOf } from '../../runtime/stand-in';
import { withViews } from '../../runtime/views';
import { show } from '../../base/text';
import { type Callable, isObject } from '../../base/values';
import type { Member } from '../../weaver/member';
import { slotsByOptions } from './lazy-member';
import { evictFollowers, type Slot } from './slot';

interface Place {
  readonly slots: WeakMap<object, Slot>;
  readonly self: object;
  readonly isMethod: boolean;
}

function requireObject(caller: string, target: unknown): void {
  if (!isObject(target)) throw invalidArgument(`${caller}() needs a lazy object, not ${show(target)}.`);
}

/** The stand-in's state, if `target` is a lazy one. */
function lazyShellOf(caller: string, target: object): Shell | undefined {
  requireObject(caller, target);
  const shell = shellOf(target);
  return shell && Shell.kind(shell).overlay ? lazyShellOf(caller, Shell.load(shell)) : shell;
}

/** True for a stand-in whose members can't be known yet. */
function isUnbuiltFactory(target: object): boolean {
  const shell = shellOf(target);
  return shell !== undefined && Shell.kind(shell).prototype === undefined && Shell.peek(shell) === undefined;
}

/**
 * Where the values of a lazy member are kept, nearest first: an override and the member it calls each have one. There
 * are none while a factory hasn't run.
 */
function placesOf(caller: string, target: object, member: PropertyKey): Place[] {
  requireObject(caller, target);
  if (isUnbuiltFactory(target)) return [];
  const places = matchesOf(target, member).flatMap(({ listing, subject: { self } }) => {
    listing.open();
    const isMethod = (listing as Member).has('method');
    return (listing as Member).declarations().flatMap(({ options }) => {
      const slots = slotsByOptions.get(options as object);
      return slots && self ? [{ slots, self, isMethod }] : [];
    });
  });
  if (places.length > 0) return places;
  const name = `${target.constructor?.name}.${String(member)}`;
  throw new ProxyweaveError('NOT_WOVEN', `${caller}(): ${name} isn't lazy. Name a @Lazy member of an instance.`);
}

/** Whether a stand-in has been built, or a lazy member has its value. It loads nothing. */
export function isLoaded<T extends object>(target: T, member?: keyof T): boolean {
  if (member !== undefined) {
    const [nearest] = placesOf('isLoaded', target, member);
    return nearest?.slots.get(nearest.self)?.loading === false;
  }
  const shell = lazyShellOf('isLoaded', target);
  return shell === undefined || Shell.peek(shell) !== undefined;
}

/** Builds a stand-in now, and returns it. */
export function preload<T extends object>(standIn: T): T;
/** Loads a lazy member now, and returns its value: a promise, if it is async. */
export function preload<T extends object, Key extends keyof T>(
  target: T,
  member: Key,
): T[Key] extends () => infer Value ? Value : T[Key];
export function preload(target: object, member?: PropertyKey): unknown {
  if (member !== undefined) {
    if (isUnbuiltFactory(target)) preload(target);
    const { isMethod } = placesOf('preload', target, member)[0]!;
    const value: unknown = Reflect.get(target, member);
    return isMethod ? (value as Callable).call(target) : value;
  }
  const shell = lazyShellOf('preload', target);
  if (shell !== undefined) Shell.load(shell);
  return target;
}

/** Forgets the object behind a stand-in, or a lazy member's value, so that the next use loads it again. */
export function unload<T extends object>(target: T, member?: keyof T): void {
  if (member !== undefined) {
    for (const { slots, self } of placesOf('unload', target, member)) {
      for (const view of withViews(self)) {
        slots.delete(view);
        evictFollowers(String(member), slots, view);
      }
    }
    return;
  }
  const shell = lazyShellOf('unload', target);
  if (shell === undefined) {
    throw invalidArgument(
      "unload(): the object isn't a lazy stand-in. Name one of its @Lazy members, or make its class @Lazy.",
    );
  }
  if (!Object.isExtensible(shell))
    throw invalidArgument("unload(): a frozen stand-in can't change its object. Don't freeze it.");
  Shell.unload(shell);
}
