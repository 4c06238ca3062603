// Vue's `reactive()` wraps an object in a Proxy, a view of it, and a method may be called on either. Each keeps its own
// results, since those of a view are reactive, but a write through one must reach them all.
import { ensure, isObject, parentOf } from '../base/values';
import { shared } from './copies';

const viewsByRaw = /* @__PURE__ */ shared('views', () => new WeakMap<object, Set<object>>());

/** The object that `self` is a view of, or else `self`. */
export function rawOf(self: object): object {
  try {
    const raw = (self as { __v_raw?: unknown }).__v_raw;
    // A mock or a client that answers every name gives something of another class.
    return isObject(raw) && parentOf(raw) === parentOf(self) ? rawOf(raw) : self;
  } catch {
    return self;
  }
}

/** Remembers `self`, if it is a view. */
export function noteView(self: object): void {
  const raw = rawOf(self);
  if (raw !== self) ensure(viewsByRaw, raw, () => new Set()).add(self);
}

/** An object, and each view of it that a decorated member has been called on. */
export function withViews(self: object): object[] {
  const raw = rawOf(self);
  return [raw, ...(viewsByRaw.get(raw) ?? [])];
}
