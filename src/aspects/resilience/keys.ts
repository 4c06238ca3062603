import { peekPrincipal } from '../../context/caller';
import { CacheKeyError, invalidArgument } from '../../base/errors';
import { digestOf } from '../../keys/digest';
import { keyText } from '../../keys/key-text';
import { type KeyRules, undefinedKey } from '../../keys/refusals';
import { settings } from '../../runtime/settings';
import { isWellFormed, type Principal } from '../../base/principal';
import { ignore, isPromise } from '../../base/promises';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import type { Declared } from '../../weaver/aspect';

/** The options that decide which calls share a count, a circuit or a lock. */
export interface Keying {
  readonly key?: ((this: object, ...args: unknown[]) => unknown) | undefined;
  readonly name?: string | ((self: object) => string) | undefined;
  readonly per?: 'principal' | undefined;
  readonly store?: string | undefined;
}

/** Gives the key of one call, fit for a `Map`. With a `store`, it is the whole text, name included. */
export type KeyReader = (self: object, args: unknown[]) => unknown;

// Sets the text made for other values apart from strings, which stand for themselves.
const MARK = '\0';
const LONGEST_HELD = 128;
const FROM_ARGUMENT: KeyRules = { takesNoKey: true };
const FROM_KEY: KeyRules = { hasKey: true };

/** A `Map` key that is equal for equal primitives, and for objects that a cache would take for the same argument. */
export function mapKey(value: unknown, member: string, source: KeyRules = FROM_ARGUMENT, orders?: string[]): unknown {
  const needsText = typeof value === 'string' ? value.charCodeAt(0) === 0 : isObject(value);
  return needsText ? MARK + keyText([value], member, false, { ...source, strict: settings.strict }, orders) : value;
}

/** The `Map` key of an id in a batch. As in a cache, sort directions in another order ask for another result. */
export function batchKey(id: unknown, member: string): unknown {
  const orders: string[] = [];
  const key = mapKey(id, member, FROM_ARGUMENT, orders);
  return orders.length === 0 ? key : `${key as string}${orders.join('')}`;
}

/** The key to hold in a table: a digest in place of a long one, so that a caller can't choose what a key costs. */
export function heldKey<Key>(key: Key): Key | string {
  // No key's own text starts with `=`.
  return typeof key === 'string' && key.length > LONGEST_HELD ? `${MARK}=${digestOf(key)}` : key;
}

/** Whose quota a call uses. Roles are left out, so that a token with other rights doesn't bring a new one. */
function accountOfCaller(): unknown {
  let principal: Principal | undefined;
  try {
    principal = peekPrincipal();
  } catch {
    // A caller who can't be identified must still be counted.
  }
  if (principal === undefined || !isWellFormed(principal)) return undefined;
  const tenant = principal.tenant ?? undefined;
  return tenant === undefined ? principal.id : [principal.id, tenant];
}

/** The check of an aspect that takes `store`. */
export function checkStoreName({ store, name }: Keying, { fail }: Declared): void {
  if (store !== undefined && name === undefined)
    fail('with `store`, every process must find it by one name. Add `name`.');
  if (store === undefined && typeof name === 'function')
    fail('`name` may be a function only with `store`. Make it a string.');
}

/** Equal for the declarations that share a table of keys; `undefined` without a `name`. */
export function tableName({ name, per, store }: Keying, ...facts: unknown[]): string | undefined {
  // With a store the name is in the key, so that no table is kept for each name that a function returns.
  return name === undefined ? undefined : keyText([store, store === undefined && name, per, ...facts], '');
}

/** Makes the function that keys the calls of one member. */
export function keyReader({ key, name, per, store }: Keying, member: string): KeyReader {
  function chosen(self: object, args: unknown[]): unknown {
    const value = key?.apply(self, args);
    if (value === undefined && key !== undefined && settings.strict) throw undefinedKey(member);
    if (typeof value !== 'object' || !isPromise(value)) return value;
    // Each promise would be a new key, so nothing would ever be limited or locked.
    value.then(undefined, ignore);
    throw new CacheKeyError(`${member}: \`key\` returned a promise. Make it return the key itself.`);
  }

  function nameFor(self: object): string | undefined {
    if (typeof name !== 'function') return name;
    const given: unknown = name(self);
    if (typeof given === 'string' && given !== '') return given;
    throw invalidArgument(`${member}: \`name\` returned ${show(given)}. Make it return a non-empty string.`);
  }

  if (store !== undefined) {
    return (self, args) =>
      keyText([nameFor(self), chosen(self, args), ...(per ? [accountOfCaller()] : [])], member, true, FROM_KEY);
  }
  if (per === undefined)
    return key === undefined ? ignore : (self, args) => mapKey(chosen(self, args), member, FROM_KEY);
  if (key === undefined) return () => mapKey(accountOfCaller(), member);
  return (self, args) => mapKey([chosen(self, args), accountOfCaller()], member, FROM_KEY);
}
