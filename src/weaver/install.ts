import { type Home, listingsAlong } from '../registry/directory';
import { impersonate } from '../base/metadata';
import { type Callable, findDescriptor, parentOf } from '../base/values';
import { declareMember, failure, FIELDS, FROZEN, type Functions, type Use } from './declare';
import type { Ancestry, Member } from './member';

/** Functions that pass each use of `key` on to `source`, as it is at that time. */
export function forwardTo(
  source: object,
  key: string | symbol,
  like: Functions,
  receiverFor: (self: unknown) => unknown = (self) => self,
): Functions {
  const forwarders: Required<Functions> = {
    value(...args) {
      return Reflect.apply(Reflect.get(source, key) as Callable, receiverFor(this), args);
    },
    get() {
      return Reflect.get(source, key, receiverFor(this)) as unknown;
    },
    set(value) {
      Reflect.set(source, key, value, receiverFor(this));
    },
  };
  const functions: Functions = {};
  for (const [, field] of FIELDS) {
    const original = like[field];
    if (typeof original === 'function') functions[field] = impersonate(forwarders[field], original);
  }
  return functions;
}

/** The woven member that `key` resolves to from `start`, unless an undecorated override hides it. */
export function wovenMemberAt(start: object | null, key: string | symbol): Member | undefined {
  for (let holder = start; holder !== null; holder = parentOf(holder)) {
    if (!Object.hasOwn(holder, key)) continue;
    const [nearest] = listingsAlong(holder, key);
    return nearest?.home.holder === holder ? (nearest as Member) : undefined;
  }
  return undefined;
}

/** Functions for a class to weave in place of an inherited member, leaving the parent as it is. */
function inherit(
  parent: object,
  key: string | symbol,
  found: Functions,
): { functions: Functions; ancestry?: Ancestry } {
  const functions = forwardTo(parent, key, found);
  const member = wovenMemberAt(parent, key);
  if (member === undefined) return { functions };
  const woven = FIELDS.filter(([part]) => member.layers.has(part));
  // With no foreign wrapper in the way, the two classes' aspects can run as one chain in the fixed order.
  const taken = woven.every(([part, field]) => member.layers.get(part)![0]!.woven === found[field]);
  for (const [part, field] of taken ? woven : []) {
    const { body } = member.layers.get(part)![0]!;
    const direct = function (this: unknown, ...args: unknown[]): unknown {
      return body.apply(this, args);
    };
    functions[field] = impersonate(direct, found[field]!);
  }
  return { functions, ancestry: { member, taken } };
}

/** Declares on a member of a class that already exists, own or inherited, and puts the woven functions in place. */
export function installMember(use: Use, home: Home, key: string | symbol, fromClass: boolean): void {
  const holder = home.holder!;
  const fail = failure(use.aspect, home.nameOf(key));
  // Looking for woven members finishes the accessors of standard decorators, so it comes before the descriptor is read.
  listingsAlong(holder, key);
  const found = findDescriptor(holder, key) ?? fail('there is no such method or accessor. Check the name.');
  const { functions, ancestry } = Object.hasOwn(holder, key)
    ? { functions: found as Functions, ancestry: undefined }
    : inherit(parentOf(holder)!, key, found);
  const woven = declareMember(use, home, key, functions, { fromClass, ancestry });
  if (!Reflect.defineProperty(holder, key, { ...found, ...woven })) fail(FROZEN);
}
