import { isObject } from '../base/values';
import { shared } from '../runtime/copies';

// A registered symbol, so that one copy of the package knows what another's `byIdentity` returned.
const TARGET = /* @__PURE__ */ Symbol.for('proxyweave.byIdentity');

const numbering = /* @__PURE__ */ shared('key identities', () => ({ ids: new WeakMap<object, number>(), last: 0 }));

class Identity {
  constructor(target: object) {
    Reflect.set(this, TARGET, target);
  }
}

/** A number that stands for one object, function or symbol, and doesn't keep it alive. */
export function idOf(value: object | symbol): number {
  let id = numbering.ids.get(value as object);
  if (id === undefined) numbering.ids.set(value as object, (id = ++numbering.last));
  return id;
}

/** The object that was given to `byIdentity`, if `value` is what that returned. */
export function identityTarget(value: object): object | undefined {
  return Object.hasOwn(value, TARGET) ? (value as Record<symbol, object>)[TARGET] : undefined;
}

/**
 * In a `key` function, keys an object by which one it is, whatever it holds. A primitive stands for itself.
 *
 * @example
 * ```ts
 * @Cached({ key: (node) => byIdentity(node) })
 * depth(node: TreeNode) {}
 * ```
 */
export function byIdentity(value: unknown): unknown {
  return isObject(value) ? new Identity(value) : value;
}
