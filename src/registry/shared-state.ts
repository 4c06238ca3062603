import { ensure } from '../base/values';
import { shared } from '../runtime/copies';

const states = shared('state of aspects', () => ({ byOwner: new WeakMap<object, Map<PropertyKey, unknown>>() }));

/** State that lasts as long as `owner`, or until the registry is reset. */
export function sharedState<T>(owner: object, name: PropertyKey, create: () => T): T {
  const byName = ensure(states.byOwner, owner, () => new Map<PropertyKey, unknown>());
  return ensure(byName, name, create) as T;
}

/** Forgets all of it. */
export function forgetSharedState(): void {
  states.byOwner = new WeakMap();
}
