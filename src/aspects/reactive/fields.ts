import { DeclarationError } from '../../base/errors';
import { shellOf } from '../../runtime/stand-in';
import { forwardPrivateMembers, isData } from './forward';
import { vue } from './vue';

const { TrackOpTypes, TriggerOpTypes, track, trigger } = vue;

/** Data becomes deeply reactive. Any other object stays itself: behind Vue's Proxy its `#private` fields would fail. */
function observable(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || shellOf(value) !== undefined) return value;
  if (!isData(value)) return value;
  forwardPrivateMembers(value);
  return vue.reactive(value);
}

function accessorFor(self: object, key: string | symbol, initial: unknown): PropertyDescriptor {
  let current = observable(initial);
  return {
    get() {
      track(self, TrackOpTypes.GET, key);
      return current;
    },
    set(value: unknown) {
      const before = current;
      current = observable(value);
      if (!Object.is(current, before)) trigger(self, TriggerOpTypes.SET, key, current, before);
    },
  };
}

/**
 * Turns an object's writable fields into accessors, and returns their keys. The object stays the one that its
 * constructor saw, so `#private` fields, bound functions and whatever is keyed on it keep working.
 */
export function observeFields(self: object): (string | symbol)[] {
  return Reflect.ownKeys(self).filter((key) => {
    const { value, writable, enumerable } = Reflect.getOwnPropertyDescriptor(self, key)!;
    if (!writable || !enumerable) return false;
    if (Reflect.defineProperty(self, key, accessorFor(self, key, value))) return true;
    const name = `${self.constructor.name}.${String(key)}`;
    throw new DeclarationError(
      `@Reactive on ${name}: a sealed field can't be observed. Seal the object after \`new\`.`,
    );
  });
}

/** Tells whatever has read these fields that they have changed. */
export function announce(self: object, keys: readonly (string | symbol)[]): void {
  for (const key of keys) trigger(self, TriggerOpTypes.SET, key);
}
