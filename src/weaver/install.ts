import { type WovenClass, listingsAlong } from '../registry/directory';
import { findDescriptor, parentOf } from '../base/values';
import type { Declaration } from './declarations';
import { declareMember, failure, FIELDS, FROZEN, type Functions, type Use } from './declare';
import { forwardTo } from './forward';
import type { Ancestry, Member } from './member';

/** The woven member that `key` resolves to from `start`, unless an undecorated override hides it. */
export function wovenMemberAt(start: object | null, key: string | symbol): Member | undefined {
  for (let holder = start; holder !== null; holder = parentOf(holder)) {
    if (!Object.hasOwn(holder, key)) continue;
    const [nearest] = listingsAlong(holder, key);
    return nearest?.wovenClass.holder === holder ? (nearest as Member) : undefined;
  }
  return undefined;
}

/** How a member that is inherited from `parent`, as `found`, stands to the woven one above it, if there is one. */
function ancestryOf(parent: object, key: string | symbol, found: Functions): Ancestry | undefined {
  const member = wovenMemberAt(parent, key);
  // With no foreign wrapper in the way, the two classes' aspects can run as one chain in the fixed order.
  const isDirect = ([part, field]: (typeof FIELDS)[number]): boolean =>
    !member!.has(part) || member!.wrappersOf(part)[0]!.woven === found[field];
  return member && { member, taken: FIELDS.every(isDirect) };
}

/**
 * Declares on a member of a class that already exists, own or inherited, and puts the woven functions in place. A
 * decorator on the class gives the declaration that all its members share.
 */
export function installMember(use: Use, wovenClass: WovenClass, key: string | symbol, ofClass?: Declaration): void {
  const holder = wovenClass.holder!;
  const fail = failure(use.aspect, wovenClass.nameOf(key));
  // Looking for woven members finishes the accessors of standard decorators, so it comes before the descriptor is read.
  listingsAlong(holder, key);
  const found: Functions = findDescriptor(holder, key) ?? fail('there is no such method or accessor. Check the name.');
  const parent = Object.hasOwn(holder, key) ? undefined : parentOf(holder)!;
  const ancestry = parent && ancestryOf(parent, key, found);
  const woven = declareMember(use, wovenClass, key, found, { ofClass, parent, ancestry });
  for (const [part, field] of FIELDS) {
    // The half of an inherited accessor that isn't woven still follows the parent's.
    if (parent && found[field] && woven[field] === found[field])
      woven[field] = forwardTo(parent, key, part, found[field]);
  }
  if (!Reflect.defineProperty(holder, key, woven)) fail(FROZEN);
}
