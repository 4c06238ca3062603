import { ensure, isObject } from '../base/values';

/**
 * Copies share only if they agree on this. Raise it with any change to what `shared` holds, or to what another copy can
 * reach from there: members, entries, frames, and the options of the aspects that `defineBuiltIn` shares.
 */
const STATE_VERSION = 3;

type Slots = Map<string, unknown>;

/** What every copy finds on the global object. Its shape is the one thing that no version may change. */
interface Meeting {
  /** The slots of each version, by the registry of modules that the copies were loaded in. */
  readonly scopes: WeakMap<object, Map<number, Slots>>;
  /** Under Jest, gives an object that lasts as long as the present registry of modules. */
  probe?: () => unknown;
}

const MEETING = Symbol.for('proxyweave.copies');

/**
 * A file that loads twice must share, as in the layers of a Next.js build, unless Jest was told to start anew. Only
 * Jest knows which it is, so every copy asks it for the same module: a new one means a new start.
 */
function scopeIn(meeting: Meeting): object {
  if (!(Symbol.for('jest-native-promise') in globalThis)) return meeting;
  // Not a plain `require`, which a bundler would follow.
  const load: unknown = typeof module === 'object' && Reflect.get(module, 'require');
  if (typeof load === 'function') meeting.probe ??= () => load.call(module, 'reflect-metadata') as unknown;
  try {
    const loaded = meeting.probe?.();
    return isObject(loaded) ? loaded : meeting;
  } catch {
    // A bundle that holds the package may have no node_modules beside it.
    return meeting;
  }
}

function join(): Slots {
  const meeting = (Reflect.get(globalThis, MEETING) as Meeting | undefined) ?? { scopes: new WeakMap() };
  // A frozen global object refuses this, and the copy then runs alone.
  Reflect.defineProperty(globalThis, MEETING, { value: meeting, configurable: true });
  const versions = ensure(meeting.scopes, scopeIn(meeting), () => new Map<number, Slots>());
  if (versions.size > 0 && !versions.has(STATE_VERSION)) {
    console.warn(
      "proxyweave: two copies are loaded that can't share principals, caches or settings, so each runs alone. " +
        'Find them with `npm ls proxyweave`, bring them to one version, and run `npm dedupe`.',
    );
  }
  return ensure(versions, STATE_VERSION, (): Slots => new Map());
}

const slots = join();

/**
 * State that every copy of the package in this process has in common. Another copy's code may have made it, or what it
 * holds, so never test those with `instanceof`, a `#private` field or a symbol that isn't registered.
 */
export function shared<T>(name: string, create: () => T): T {
  if (!slots.has(name)) slots.set(name, create());
  return slots.get(name) as T;
}
