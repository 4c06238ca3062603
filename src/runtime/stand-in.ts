import { shared } from './copies';
import { LIFECYCLE_HOOKS } from './lifecycle';
import { copyMetadata } from '../base/metadata';
import { type Callable, ensure, findDescriptor, isObject, parentOf } from '../base/values';

/** Hears of each use of a stand-in's real object, and of its unloading. */
export interface Watcher {
  used(): void;
  unloaded(): void;
}

/** How one kind of stand-in finds the real object. `seed` is what each stand-in was made with. */
export interface StandInKind {
  /** The real object's prototype, where that is known before it is built. */
  readonly prototype?: object;
  /** Gives the real object. It is asked again after `Shell.unload`, or if it throws. */
  build(seed: unknown, watch: (watcher: Watcher) => void): object;
  /** True for a key of its own that is read only to learn what the object is, and so doesn't build it. */
  isProbe?(key: PropertyKey): boolean;
  /** Members that are answered in place of the real object's. */
  readonly overlay?: object;
  /** Members that are answered until the real object is built. */
  readonly placeholder?: (seed: unknown) => object;
}

const SHELL = shared('shell key', () => Symbol('shell'));
const INSPECT = Symbol.for('nodejs.util.inspect.custom');
// What `await`, frameworks and printers look for on any object. None of them means to use it.
const PROBES = /* @__PURE__ */ new Set(
  /* @__PURE__ */ LIFECYCLE_HOOKS.concat([
    'then',
    'constructor',
    INSPECT,
    Symbol.toStringTag,
    'asymmetricMatch',
    '$$typeof',
    '__v_isRef',
    '__v_isReadonly',
    '__v_isReactive',
    '__v_isShallow',
    '__v_raw',
  ]),
);

/** True for a key that is read to learn what an object is. It is wide, for stand-ins that take any name for a method. */
export function isProbe(key: string): boolean {
  return PROBES.has(key) || key === 'toJSON' || key.startsWith('__') || key.startsWith('@@');
}

/**
 * The state of one stand-in, and the target of its Proxy. Freezing a stand-in makes its target a copy of the real
 * object, prototype and all, which is why the state is in private fields and reached through static methods.
 */
class OwnShell {
  readonly #kind: StandInKind;
  readonly #seed: unknown;
  #real: object | undefined;
  #placeholder: object | undefined;
  #watcher: Watcher | undefined;

  constructor(kind: StandInKind, seed: unknown) {
    this.#kind = kind;
    this.#seed = seed;
  }

  static is(value: unknown): value is Shell {
    return isObject(value) && #kind in value;
  }

  static kind(shell: Shell): StandInKind {
    return shell.#kind;
  }

  static peek(shell: Shell): object | undefined {
    return shell.#real;
  }

  static load(shell: Shell): object {
    shell.#watcher?.used();
    return shell.#real ?? OwnShell.build(shell);
  }

  private static build(shell: Shell): object {
    return (shell.#real = shell.#kind.build(shell.#seed, (watcher) => (shell.#watcher = watcher)));
  }

  static unload(shell: Shell): void {
    shell.#real = undefined;
    shell.#watcher?.unloaded();
  }

  static placeholder(shell: Shell): object | undefined {
    return (shell.#placeholder ??= shell.#kind.placeholder?.(shell.#seed));
  }

  // Node's inspector skips the traps and looks here, with the stand-in as `this`.
  [INSPECT](): unknown {
    const shell = shellOf(this) ?? this;
    const name = shell.#kind.prototype?.constructor.name ?? 'Object';
    return shell.#real ?? { [`${name} (not loaded)`]: Shell.placeholder(shell) ?? {} };
  }
}

/** The state of one stand-in. Every copy of the package uses the first copy's class, which alone can read its fields. */
export const Shell: typeof OwnShell = shared('shell', () => OwnShell);
export type Shell = OwnShell;

/** The state behind a stand-in; `undefined` for any other value. */
export function shellOf(value: unknown): Shell | undefined {
  const shell: unknown = isObject(value) ? (value as Record<symbol, unknown>)[SHELL] : undefined;
  // Some mocks answer every key.
  return shell !== undefined && Shell.is(shell) ? shell : undefined;
}

const forwarders = /* @__PURE__ */ shared('forwarders', () => new WeakMap<Callable, Callable>());

/** Calls `method` on the real object, whose `#private` fields and internal slots a Proxy doesn't have. */
export function callThrough(method: Callable, self: unknown, args: unknown[]): unknown {
  const shell = shellOf(self);
  if (shell === undefined) return method.apply(self, args);
  const real = Shell.load(shell);
  const result = method.apply(real, args);
  // A fluent method would otherwise hand out a way around the stand-in.
  return result === real ? self : result;
}

/** The method that a call should reach, when it was read from the prototype before the constructor had run. */
function afterBuilding(method: Callable, key: PropertyKey, self: unknown): Callable {
  const shell = shellOf(self);
  if (shell === undefined || Shell.peek(shell) !== undefined) return method;
  const own: unknown = Reflect.getOwnPropertyDescriptor(Shell.load(shell), key)?.value;
  const isShadowed =
    typeof own === 'function' && findDescriptor(Shell.kind(shell).prototype ?? null, key)?.value === method;
  return isShadowed ? (own as Callable) : method;
}

function forwarderFor(method: Callable, key: PropertyKey): Callable {
  return ensure(forwarders, method, () => {
    const forwarder = new Proxy(method, {
      apply: (_, self, args: unknown[]) => callThrough(afterBuilding(method, key, self), self, args),
    });
    // Metadata goes by identity, and NestJS reads a route's roles from the function that it finds on the instance.
    copyMetadata(method, forwarder);
    return forwarder;
  });
}

/** The object that answers for `key`. It builds the real one only if nothing else can. */
function sourceOf(shell: Shell, key: PropertyKey): object {
  const { overlay, prototype = Object.prototype } = Shell.kind(shell);
  if (overlay !== undefined && Object.hasOwn(overlay, key)) return overlay;
  const real = Shell.peek(shell);
  if (real !== undefined && key in real) return Shell.load(shell);
  const placeholder = Shell.placeholder(shell);
  if (placeholder !== undefined && Object.hasOwn(placeholder, key)) return placeholder;
  if (real !== undefined) return PROBES.has(key) ? real : Shell.load(shell);
  if (PROBES.has(key) || Shell.kind(shell).isProbe?.(key)) return prototype;
  // Reading a method isn't yet a use of the object; calling it is. A factory's object may have its own `toString`.
  const isMethod = prototype !== Object.prototype && typeof findDescriptor(prototype, key)?.value === 'function';
  return isMethod ? prototype : Shell.load(shell);
}

function functionsOf({ value, get, set }: PropertyDescriptor): PropertyDescriptor {
  return value === undefined ? { get, set } : { value };
}

function trapsFor(shellFor: (target: object) => Shell): ProxyHandler<object> {
  const realFor = (target: object): object => Shell.load(shellFor(target));

  // A Proxy may report a property as fixed only if its target has the very same one.
  function mirror(target: object, key: PropertyKey): PropertyDescriptor | undefined {
    const own = Reflect.getOwnPropertyDescriptor(realFor(target), key);
    const { overlay } = Shell.kind(shellFor(target));
    const overlaid = own && overlay && Reflect.getOwnPropertyDescriptor(overlay, key);
    const descriptor = overlaid ? { ...own, ...functionsOf(overlaid) } : own;
    if (descriptor === undefined) Reflect.deleteProperty(target, key);
    else Reflect.defineProperty(target, key, descriptor);
    return descriptor;
  }

  return {
    get(target, key, receiver): unknown {
      const shell = shellFor(target);
      if (key === SHELL) return shell;
      // Vue would otherwise put a Proxy of its own around a lazy stand-in, and build the object to do so.
      if (key === '__v_skip' && Shell.kind(shell).overlay === undefined) return true;
      const source = sourceOf(shell, key);
      if (source === Shell.kind(shell).overlay) return Reflect.get(source, key, receiver);
      const value: unknown = Reflect.get(source, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      // An own function of a built object is data, such as a listener, and must keep its identity.
      const isData = source === Shell.peek(shell) && Object.hasOwn(source, key);
      return isData ? value : forwarderFor(value as Callable, key);
    },
    set(target, key, value, receiver): boolean {
      const { overlay } = Shell.kind(shellFor(target));
      const overlaid = overlay && Reflect.getOwnPropertyDescriptor(overlay, key);
      if (overlaid === undefined) return Reflect.set(realFor(target), key, value);
      return Reflect.set(overlay!, key, value, 'value' in overlaid ? overlay : receiver);
    },
    has: (target, key) => key in sourceOf(shellFor(target), key),
    ownKeys: (target) => Reflect.ownKeys(realFor(target)),
    getOwnPropertyDescriptor(target, key): PropertyDescriptor | undefined {
      if (Object.hasOwn(target, key)) return mirror(target, key);
      const { overlay } = Shell.kind(shellFor(target));
      const own = Reflect.getOwnPropertyDescriptor(realFor(target), key);
      const descriptor = (overlay && Reflect.getOwnPropertyDescriptor(overlay, key)) ?? own;
      return descriptor && { ...descriptor, enumerable: own?.enumerable ?? false, configurable: true };
    },
    defineProperty(target, key, descriptor): boolean {
      const done = Reflect.defineProperty(realFor(target), key, descriptor);
      if (descriptor.configurable === false || Object.hasOwn(target, key)) mirror(target, key);
      return done;
    },
    deleteProperty: (target, key) =>
      Reflect.deleteProperty(realFor(target), key) && Reflect.deleteProperty(target, key),
    getPrototypeOf(target): object | null {
      const shell = shellFor(target);
      const real = Shell.peek(shell);
      return real === undefined ? (Shell.kind(shell).prototype ?? Object.prototype) : parentOf(real);
    },
    setPrototypeOf: (target, prototype) => Reflect.setPrototypeOf(realFor(target), prototype),
    preventExtensions(target): boolean {
      const real = realFor(target);
      for (const key of Reflect.ownKeys(real)) mirror(target, key);
      Reflect.setPrototypeOf(target, parentOf(real));
      return Reflect.preventExtensions(real) && Reflect.preventExtensions(target);
    },
    apply: (target, self, args) => Reflect.apply(realFor(target) as Callable, self, args),
    construct: (target, args) => Reflect.construct(realFor(target) as Callable, args) as object,
  };
}

const TRAPS = /* @__PURE__ */ trapsFor((target) => target as Shell);

/** Makes a stand-in whose real object is built on first use. */
export function createStandIn(kind: StandInKind, seed: unknown): object {
  return new Proxy(new Shell(kind, seed), TRAPS);
}

/** Makes a stand-in for an object that exists, with the members of `overlay` in front of its own. */
export function createOverlay(real: object, overlay: object): object {
  const shell = new Shell({ build: () => real, overlay }, undefined);
  Shell.load(shell);
  if (typeof real !== 'function' && !Array.isArray(real)) return new Proxy(shell, TRAPS);
  // `typeof` and `Array.isArray` look at the target itself. A bound function has no fixed property to get in the way.
  return new Proxy(
    Array.isArray(real) ? [] : function () {}.bind(null),
    trapsFor(() => shell),
  );
}
