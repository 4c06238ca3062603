import { WovenClass } from '../registry/directory';
import { DeclarationError } from '../base/errors';
import { impersonate } from '../base/metadata';
import { createOverlay, Shell, shellOf } from '../runtime/stand-in';
import { show } from '../base/text';
import { type Callable, findDescriptor, isObject } from '../base/values';
import { FROZEN, memberIn } from './declare';
import type { Weaving } from './decorator-types';
import { wovenMemberAt } from './install';
import type { Member } from './member';
import { FIELDS, forwardTo, type Functions, partsOf } from './wrapper';

function entriesOf(caller: string, weaving: unknown): [string | symbol, Callable[]][] {
  if (!isObject(weaving)) throw new DeclarationError(`${caller} needs members, as in { find: [Cached()] }.`);
  return Reflect.ownKeys(weaving).map((key) => {
    const decorators: unknown = Reflect.get(weaving, key);
    if (!Array.isArray(decorators) || decorators.some((decorator) => typeof decorator !== 'function')) {
      throw new DeclarationError(`${caller}: give ${String(key)} a list of decorators, such as [Cached()].`);
    }
    return [key, decorators as Callable[]];
  });
}

/** Applies decorators bottom up, as a compiler does for `experimentalDecorators`. */
function decorate(caller: string, holder: object, key: string | symbol, decorators: readonly Callable[]): void {
  for (const decorator of [...decorators].reverse()) {
    const own = Reflect.getOwnPropertyDescriptor(holder, key);
    const descriptor = own === undefined ? decorator(holder, key) : (decorator(holder, key, own) ?? own);
    if (typeof descriptor === 'function') {
      throw new DeclarationError(`${caller}: the list for ${String(key)} has a factory, not a decorator. Call it.`);
    }
    if (descriptor !== undefined && !Reflect.defineProperty(holder, key, descriptor as PropertyDescriptor)) {
      throw new DeclarationError(`${caller}: ${String(key)} ${FROZEN}`);
    }
  }
}

/**
 * Declares on a class's members without decorator syntax, and returns the class.
 *
 * @example
 * ```js
 * weave(UserService, { getUsers: [Guarded({ roles: ['support'] }), Cached({ ttl: '5m' })] });
 * ```
 */
export function weave<Target extends { readonly prototype: object }>(
  target: Target,
  members: Weaving<Target['prototype'] & Omit<Target, 'prototype'>, true>,
): Target {
  const owner: unknown = target;
  if (typeof owner !== 'function' || !isObject(target.prototype)) {
    throw new DeclarationError(`weave() needs a class, not ${show(target)}. For one object, use proxy().`);
  }
  for (const [key, decorators] of entriesOf('weave()', members)) {
    const holder = [target.prototype, target].find((candidate) => key in candidate);
    if (holder === undefined) {
      const name = `${owner.name}.${String(key)}`;
      throw new DeclarationError(
        `weave(): ${name} isn't a method or an accessor. Check the name; a field can't be woven.`,
      );
    }
    decorate('weave()', holder, key, decorators);
  }
  return target;
}

/** The descriptor of a member, found if possible without building a lazy object. */
function describe(target: object, key: string | symbol): PropertyDescriptor {
  const shell = shellOf(target);
  const unbuilt = shell !== undefined && Shell.peek(shell) === undefined ? Shell.kind(shell).prototype : undefined;
  // An object that is itself a Proxy may have members that only reading reveals.
  return findDescriptor(unbuilt ?? null, key) ?? findDescriptor(target, key) ?? { value: Reflect.get(target, key) };
}

/** The woven member that a call to an object's `key` reaches, through any stand-ins. It builds nothing. */
function memberBehind(target: object, key: string | symbol): Member | undefined {
  const shell = shellOf(target);
  if (shell === undefined) return wovenMemberAt(target, key);
  const { overlay, prototype = null } = Shell.kind(shell);
  if (overlay !== undefined && Object.hasOwn(overlay, key)) return wovenMemberAt(overlay, key);
  const real = Shell.peek(shell);
  return real === undefined ? wovenMemberAt(prototype, key) : memberBehind(real, key);
}

/**
 * Returns a stand-in for an object that you don't own, with aspects on the named members. The original is untouched,
 * so the calls that it makes to itself go around them.
 *
 * @example
 * ```ts
 * const cachedProvider = proxy(provider, { fetchRates: [Cached({ ttl: '1m' })] });
 * ```
 */
export function proxy<Target extends object>(target: Target, members: Weaving<Target>): Target {
  if (!isObject(target)) throw new DeclarationError(`proxy() needs an object, not ${show(target)}.`);
  const overlay = Object.create(null) as Record<string | symbol, unknown>;
  const standIn = createOverlay(target, overlay) as Target;
  const className = (typeof target === 'function' ? target : target.constructor)?.name ?? 'Object';
  const wovenClass = new WovenClass(false, className).bind(overlay);
  for (const [key, decorators] of entriesOf('proxy()', members)) {
    const found: Functions = describe(target, key);
    const parts = partsOf(found);
    if (parts.length === 0) {
      throw new DeclarationError(`proxy(): ${wovenClass.nameOf(key)} isn't a method or an accessor. Check the name.`);
    }
    const isMethod = parts.includes('method');
    const descriptor: PropertyDescriptor = { configurable: true, ...(isMethod && { writable: true }) };
    for (const part of parts) descriptor[FIELDS[part]] = forwardTo(target, key, part, found[FIELDS[part]]!, target);
    Reflect.defineProperty(overlay, key, descriptor);
    decorate('proxy()', overlay, key, decorators);
    const member = memberIn(wovenClass, key);
    if (member !== undefined) member.overlaid = memberBehind(target, key);
    if (!isMethod) continue;
    const woven = overlay[key] as Callable;
    // Bound, since functions of a plain object are often taken off it.
    overlay[key] = impersonate((...args: unknown[]) => {
      const result = woven.apply(standIn, args);
      return result === target ? standIn : result;
    }, woven);
  }
  return standIn;
}
