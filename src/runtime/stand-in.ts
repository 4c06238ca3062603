import { shared } from './copies';
import { LIFECYCLE_HOOKS } from './lifecycle';
import { copyMetadata } from '../base/metadata';
import { type Callable, ensure, findDescriptor, isObject, parentOf, Returner } from '../base/values';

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

/** What `await`, frameworks and printers look for on any object. None of them means to use it. */
export const PROBES: ReadonlySet<PropertyKey> = /* @__PURE__ */ new Set(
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

/**
 * The state of one stand-in, and the target of its Proxy. Freezing a stand-in makes its target a copy of the real
 * object, prototype and all, which is why the state is in private fields and reached through static methods.
 */
class OwnShell extends Returner {
  readonly #kind: StandInKind;
  readonly #seed: unknown;
  #real: object | undefined;
  #placeholder: object | undefined;
  #watcher: Watcher | undefined;

  /** With a `target`, that object becomes the shell. */
  constructor(kind: StandInKind, seed: unknown, target?: object) {
    super(target);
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
function callThrough(method: Callable, key: PropertyKey, self: unknown, args: unknown[]): unknown {
  const shell = shellOf(self);
  if (shell === undefined) return method.apply(self, args);
  const wasBuilt = Shell.peek(shell) !== undefined;
  const real = Shell.load(shell);
  // The method may have been read from the prototype before the constructor put a function of its own in front.
  const own: unknown = wasBuilt ? undefined : Reflect.getOwnPropertyDescriptor(real, key)?.value;
  const isShadowed =
    typeof own === 'function' && findDescriptor(Shell.kind(shell).prototype ?? null, key)?.value === method;
  const result = (isShadowed ? (own as Callable) : method).apply(real, args);
  // A fluent method would otherwise hand out a way around the stand-in.
  return result === real ? self : result;
}

function forwarderFor(method: Callable, key: PropertyKey): Callable {
  return ensure(forwarders, method, () => {
    const forwarder = new Proxy(method, { apply: (_, self, args: unknown[]) => callThrough(method, key, self, args) });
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

function overlaidAt(shell: Shell, key: PropertyKey): PropertyDescriptor | undefined {
  const { overlay } = Shell.kind(shell);
  return overlay && Reflect.getOwnPropertyDescriptor(overlay, key);
}

function functionsOf({ value, get, set }: PropertyDescriptor): PropertyDescriptor {
  return value === undefined ? { get, set } : { value };
}

/** Copies a property to the shell, since a Proxy may report one as fixed only if its target has the very same. */
function mirror(shell: Shell, key: PropertyKey): PropertyDescriptor | undefined {
  const own = Reflect.getOwnPropertyDescriptor(Shell.load(shell), key);
  const overlaid = own && overlaidAt(shell, key);
  const descriptor = overlaid ? { ...own, ...functionsOf(overlaid) } : own;
  if (descriptor === undefined) Reflect.deleteProperty(shell, key);
  else Reflect.defineProperty(shell, key, descriptor);
  return descriptor;
}

const TRAPS: ProxyHandler<Shell> = {
  get(shell, key, receiver): unknown {
    if (key === SHELL) return shell;
    const { overlay } = Shell.kind(shell);
    // Vue would otherwise put a Proxy of its own around a lazy stand-in, and build the object to do so.
    if (key === '__v_skip' && overlay === undefined) return true;
    const source = sourceOf(shell, key);
    if (source === overlay) return Reflect.get(source, key, receiver);
    const value: unknown = Reflect.get(source, key);
    if (typeof value !== 'function' || key === 'constructor') return value;
    // An own function of a built object is data, such as a listener, and must keep its identity.
    const isData = source === Shell.peek(shell) && Object.hasOwn(source, key);
    return isData ? value : forwarderFor(value as Callable, key);
  },
  set(shell, key, value, receiver): boolean {
    const overlaid = overlaidAt(shell, key);
    if (overlaid === undefined) return Reflect.set(Shell.load(shell), key, value);
    const { overlay } = Shell.kind(shell);
    return Reflect.set(overlay!, key, value, 'value' in overlaid ? overlay : receiver);
  },
  has: (shell, key) => key in sourceOf(shell, key),
  ownKeys: (shell) => Reflect.ownKeys(Shell.load(shell)),
  getOwnPropertyDescriptor(shell, key): PropertyDescriptor | undefined {
    if (Object.hasOwn(shell, key)) return mirror(shell, key);
    const own = Reflect.getOwnPropertyDescriptor(Shell.load(shell), key);
    const descriptor = overlaidAt(shell, key) ?? own;
    return descriptor && { ...descriptor, enumerable: own?.enumerable ?? false, configurable: true };
  },
  defineProperty(shell, key, descriptor): boolean {
    const done = Reflect.defineProperty(Shell.load(shell), key, descriptor);
    if (descriptor.configurable === false || Object.hasOwn(shell, key)) mirror(shell, key);
    return done;
  },
  deleteProperty: (shell, key) => Reflect.deleteProperty(Shell.load(shell), key) && Reflect.deleteProperty(shell, key),
  getPrototypeOf(shell): object | null {
    const real = Shell.peek(shell);
    return real === undefined ? (Shell.kind(shell).prototype ?? Object.prototype) : parentOf(real);
  },
  setPrototypeOf: (shell, prototype) => Reflect.setPrototypeOf(Shell.load(shell), prototype),
  preventExtensions(shell): boolean {
    const real = Shell.load(shell);
    for (const key of Reflect.ownKeys(real)) mirror(shell, key);
    Reflect.setPrototypeOf(shell, parentOf(real));
    return Reflect.preventExtensions(real) && Reflect.preventExtensions(shell);
  },
  apply: (shell, self, args) => Reflect.apply(Shell.load(shell) as Callable, self, args),
  construct: (shell, args) => Reflect.construct(Shell.load(shell) as Callable, args) as object,
};

/** Makes a stand-in whose real object is built on first use. */
export function createStandIn(kind: StandInKind, seed: unknown): object {
  return new Proxy(new Shell(kind, seed), TRAPS);
}

/** Makes a stand-in for an object that exists, with the members of `overlay` in front of its own. */
export function createOverlay(real: object, overlay: object): object {
  // `typeof` and `Array.isArray` look at the target itself. A bound function has no fixed property to get in the way.
  const target = typeof real === 'function' ? function () {}.bind(null) : Array.isArray(real) ? [] : undefined;
  const shell = new Shell({ build: () => real, overlay }, undefined, target);
  Shell.load(shell);
  return new Proxy(shell, TRAPS);
}
