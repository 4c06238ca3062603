import { impersonate } from '../base/metadata';
import type { Callable } from '../base/values';
import type { Placement } from './aspect';

/** One function of a member: an accessor has two. */
export type Part = Exclude<Placement, 'class'>;

/** A function that looks like `like`, and passes each use of `key` on to `source`, as that is at the time. */
export function forwardTo(source: object, key: string | symbol, part: Part, like: Callable, self?: object): Callable {
  const forwarders: Record<Part, Callable> = {
    method(...args) {
      return Reflect.apply(Reflect.get(source, key) as Callable, self ?? this, args);
    },
    getter() {
      return Reflect.get(source, key, self ?? this) as unknown;
    },
    setter(value) {
      Reflect.set(source, key, value, self ?? this);
    },
  };
  return impersonate(forwarders[part], like);
}
