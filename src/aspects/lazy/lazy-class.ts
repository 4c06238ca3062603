import { invalidArgument, ProxyweaveError } from '../../base/errors';
import { isPromise } from '../../base/promises';
import { replaceClass } from '../../weaver/replace-class';
import { createStandIn, type StandInKind } from '../../runtime/stand-in';
import { show } from '../../base/text';
import { type Class, isObject } from '../../base/values';
import { wovenMemberAt } from '../../weaver/install';
import { isDisposeCheck } from '../../weaver/tsyringe';
import { Slot } from './slot';

const building = new Set<unknown>();

/** Builds objects with `make`, and turns the endless loop of a stand-in that is used by its own builder into an error. */
function builder<Seed extends object>(name: string, make: (seed: Seed) => object): StandInKind['build'] {
  return (seed, watch) => {
    if (building.has(seed)) {
      const message = `${name} was used while it was being built. Move that use out of the code that builds it.`;
      throw new ProxyweaveError('LAZY_CYCLE', message);
    }
    building.add(seed);
    try {
      const slot = new Slot(name, building, seed as Seed);
      watch(slot);
      slot.load(() => make(seed as Seed), false);
      slot.noteRead({ isFirst: true });
      return slot.value as object;
    } finally {
      building.delete(seed);
    }
  };
}

/** What one of the user's functions has returned, if that is an object and no promise. */
function objectFrom(maker: string, value: unknown, hint: string): object {
  if (isObject(value) && !isPromise(value)) return value;
  throw invalidArgument(
    `${maker} returned ${isPromise(value) ? 'a promise' : show(value)}. Return an object, ${hint}.`,
  );
}

/** What a placeholder may answer: all that it gives, except guarded members, which it would answer for anybody. */
function answersOf(target: Class, result: unknown): object {
  const given = objectFrom(`The placeholder of ${target.name}`, result, 'as in () => ({ id })');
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
    build: builder(`A lazy ${target.name}`, (args: never[]) => Reflect.construct(target, args, Deferred) as object),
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
  build: /* @__PURE__ */ builder('A lazy() object', ({ factory }: { factory: () => unknown }) =>
    objectFrom('lazy(): the factory', factory(), 'or use a @Lazy getter'),
  ),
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
