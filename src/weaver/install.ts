import { type WovenClass, listingsAlong } from '../registry/directory';
import { findDescriptor, holderOf, parentOf } from '../base/values';
import { declareMember, failure, FROZEN, type Use } from './declare';
import type { Member } from './member';
import type { Functions } from './wrapper';

/** The woven member that `key` resolves to from `start`, unless an undecorated override hides it. */
export function wovenMemberAt(start: object | null, key: string | symbol): Member | undefined {
  const holder = holderOf(start, key);
  const [nearest] = listingsAlong(holder ?? null, key);
  return nearest?.wovenClass.holder === holder ? (nearest as Member | undefined) : undefined;
}

/** Declares on a member of a class that already exists, own or inherited, and puts the woven functions in place. */
export function installMember(use: Use, wovenClass: WovenClass, key: string | symbol): void {
  const holder = wovenClass.holder!;
  const fail = failure(use.aspect, wovenClass.nameOf(key));
  // Looking for woven members finishes the accessors of standard decorators, so it comes before the descriptor is read.
  listingsAlong(holder, key);
  const found: Functions = findDescriptor(holder, key) ?? fail('there is no such method or accessor. Check the name.');
  const parent = Object.hasOwn(holder, key) ? undefined : parentOf(holder)!;
  const member = parent && wovenMemberAt(parent, key);
  const ancestry = member && { member, taken: member.isBareIn(found) };
  const woven = declareMember(use, wovenClass, key, found, parent, ancestry);
  if (!Reflect.defineProperty(holder, key, woven)) fail(`the member ${FROZEN}`);
}
