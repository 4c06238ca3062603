import { invalidArgument, ProxyweaveError } from '../../base/errors';
import { isPromise } from '../../base/promises';
import { replaceClass } from '../../weaver/replace-class';
import { createStandIn, type StandInKind, type Watcher } from '../../runtime/stand-in';
import { show } from '../../base/text';
import { type Class, isObject } from '../../base/values';
import { wovenMemberAt } from '../../weaver/install';
import { isDisposeCheck } from '../../weaver/tsyringe';
import { Slot } from './slot';

const building = new Set<unknown>();

/** Builds an object, and turns the endless loop of a stand-in that is used by its own builder into an error. */
function buildOnce(seed: unknown, watch: (watcher: Watcher) => void, name: string, build: () => object): object {
  if (building.has(seed)) {
    const message = `${name} was used while it was being built. Move that use out of the code that builds it.`;
    throw new ProxyweaveError('LAZY_CYCLE', message);
  }
  building.add(seed);
  try {
    const slot = new Slot(name, building, seed as object);
    watch(slot);
    slot.load(build, false);
    slot.noteRead({ isFirst: true });
    return slot.value as object;
  } finally {
    building.delete(seed);
  }
}

/** What a placeholder may answer: all that it gives, except guarded members, which it would answer for anybody. */
function answersOf(target: Class, given: unknown): object {
  if (!isObject(given) || isPromise(given)) {
    const what = isPromise(given) ? 'a promise' : show(given);
    throw invalidArgument(
      `The placeholder of ${target.name} returned ${what}. Return an object, as in () => ({ id }).`,
    );
  }
  const guarded = Reflect.ownKeys(given).filter((key) =>
    wovenMemberAt(target.prototype as object, key)
      ?.declarations()
      .some(({ aspect }) => aspect.stage === 'guard'),
  );
  if (guarded.length === 0) return given;
  const answers = Object.getOwnPropertyDescriptors(given);
  for (const key of guarded) Reflect.deleteProperty(answers, key);
  return Object.defineProperties({}, answers);
}

/** A constructor that passes for `target`, but makes stand-ins. */
export function lazyClass(target: Class, placeholder: ((...args: never[]) => object) | undefined): Class {
  const prototype = target.prototype as object;
  const kind: StandInKind = {
    prototype,
    build: (args, watch) =>
      buildOnce(
        args,
        watch,
        `A lazy ${target.name}`,
        () => Reflect.construct(target, args as never[], Deferred) as object,
      ),
    isProbe: (key) => isDisposeCheck(Deferred, key),
    ...(placeholder && { placeholder: (args) => answersOf(target, placeholder(...(args as never[]))) }),
  };
  const Deferred = replaceClass(target, (args, actual) => {
    // Another class decorator may have wrapped this constructor; only a subclass has a prototype of its own.
    if (actual.prototype === prototype) return createStandIn(kind, args);
    // A subclass's constructor goes on to use `this`, so it needs the real thing.
    return Reflect.construct(target, args, actual) as object;
  });
  return Deferred;
}

const FROM_FACTORY: StandInKind = {
  build: (seed, watch) =>
    buildOnce(seed, watch, 'A lazy() object', () => {
      const real: unknown = (seed as { factory: () => unknown }).factory.call(undefined);
      if (isObject(real) && !isPromise(real)) return real;
      const what = isPromise(real) ? 'a promise' : show(real);
      throw invalidArgument(`lazy(): the factory returned ${what}. Return an object, or use a @Lazy getter.`);
    }),
};

/**
 * Returns a stand-in for the object that `factory` makes. The factory runs on first use.
 *
 * @example
 * ```ts
 * const client = lazy(() => new SearchClient(readConfig()));
 * ```
 */
export function lazy<T extends object>(factory: () => T): T {
  if (typeof factory !== 'function') throw invalidArgument(`lazy() needs a function, not ${show(factory)}.`);
  // Boxed, so that two stand-ins with one factory are told apart.
  return createStandIn(FROM_FACTORY, { factory }) as T;
}
