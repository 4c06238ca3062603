import { type Callable, isPlainObject, parentOf, tagOf } from '../../base/values';
import { shellOf } from '../../runtime/stand-in';
import { type PrivateMember, privateMembersOf } from './private-members';
import { vue } from './vue';

const prepared = /* @__PURE__ */ new WeakSet<object>();

/** True for an array, plain object, Map or Set, or an instance of a subclass of one. */
export function isData(value: object): boolean {
  return Array.isArray(value) || isPlainObject(value) || tagOf(value) === 'Map' || tagOf(value) === 'Set';
}

/** True for a real Map or Set. Some libraries give its tag to a class of their own. */
function isBuiltIn(kind: object, real: object): boolean {
  try {
    return typeof Reflect.get(kind, 'size', real) === 'number';
  } catch {
    return false;
  }
}

/** The keys and values that Vue observes in an object, read with no getter or override. */
function contentsOf(real: object): unknown[] {
  const contents: unknown[] = [];
  const add = (value: unknown, key: unknown): void => void contents.push(key, value);
  const tag = tagOf(real);
  if (tag === 'Map' && isBuiltIn(Map.prototype, real)) Map.prototype.forEach.call(real, add);
  else if (tag === 'Set' && isBuiltIn(Set.prototype, real)) Set.prototype.forEach.call(real, add);
  else if (Array.isArray(real)) Array.prototype.forEach.call(real, add);
  else for (const key of Object.keys(real)) add(Reflect.getOwnPropertyDescriptor(real, key)?.value, key);
  return contents;
}

function trackContents(real: object): void {
  const { GET, ITERATE } = vue.TrackOpTypes;
  if (Array.isArray(real)) return vue.track(real, ITERATE, vue.ARRAY_ITERATE_KEY);
  vue.track(real, ITERATE, vue.ITERATE_KEY);
  for (const key of Object.keys(real)) vue.track(real, GET, key);
}

/** Runs a member on the object behind Vue's Proxy. Vue can't see what it does there, so the contents are compared. */
function runOnReal(self: object, run: (real: object) => unknown): unknown {
  const real = vue.toRaw(self);
  if (real === self) return run(real);
  const before = contentsOf(real);
  let result: unknown;
  let after: unknown[];
  try {
    result = run(real);
  } finally {
    after = contentsOf(real);
    const hasChanged = after.length !== before.length || after.some((item, i) => !Object.is(item, before[i]));
    // An effect that only writes doesn't depend on what it writes to.
    if (!hasChanged || (result !== undefined && result !== real)) trackContents(real);
    // This kind of trigger reaches every reader of the object.
    if (hasChanged) vue.trigger(real, vue.TriggerOpTypes.CLEAR);
  }
  if (result === real) return self;
  return typeof result === 'object' && after.includes(result) ? vue.toReactive(result) : result;
}

/** The member is looked up on each use, so that a spy on the prototype is still reached. */
function forwarder(prototype: object, { key, descriptor }: PrivateMember): PropertyDescriptor {
  function method(this: object, ...args: unknown[]): unknown {
    return runOnReal(this, (real) => Reflect.apply(Reflect.get(prototype, key) as Callable, real, args));
  }
  function get(this: object): unknown {
    return runOnReal(this, (real) => Reflect.get(prototype, key, real));
  }
  function set(this: object, value: unknown): void {
    runOnReal(this, (real) => void Reflect.set(prototype, key, value, real));
  }
  if ('value' in descriptor) return { value: method, writable: true, configurable: true };
  return { get, ...(descriptor.set && { set }), configurable: true };
}

function addForwarders(real: object): void {
  const prototype = parentOf(real);
  if (prototype === null) return;
  for (const member of privateMembersOf(prototype)) {
    if (!Object.hasOwn(real, member.key)) Reflect.defineProperty(real, member.key, forwarder(prototype, member));
  }
}

const mayHold = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Prepares one object, and returns the objects that it holds. */
function prepare(value: object): object[] {
  if (shellOf(value) !== undefined) return [];
  const real = vue.toRaw(value);
  if (prepared.has(real) || Reflect.get(real, '__v_skip') || !Object.isExtensible(real) || vue.isRef(real)) return [];
  const holdsData = isData(real);
  // Vue leaves an object with another tag, such as a Date or a URL, as it is.
  if (holdsData || tagOf(real) === 'Object') addForwarders(real);
  const held = holdsData ? contentsOf(real).filter(mayHold) : [];
  // Most objects hold no other, and are quicker to look at again than to remember.
  if (held.length > 0) prepared.add(real);
  return held;
}

/**
 * Keeps the instances in some data working behind Vue's Proxy, which has no `#private` fields and no slots of a Map.
 * Each member that needs those gets a hidden forwarder on the instance; the others still run on the Proxy.
 */
export function forwardPrivateMembers(data: object): void {
  const pending = [data];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    try {
      for (const item of prepare(next)) pending.push(item);
    } catch {
      // A Proxy that refuses to be read, such as a revoked one, must not fail an assignment.
    }
  }
}
