import { findHome, type Home, homeFor, homeForMetadata } from '../registry/directory';
import { show } from '../base/text';
import { type Callable, type Class, findDescriptor, isObject, isRootPrototype, parentOf } from '../base/values';
import { declareClass } from './declare-class';
import { CHANGED_KIND, declareMember, failure, FIELDS, FROZEN, type Functions, memberIn, type Use } from './declare';
import { installMember } from './install';

interface Context {
  readonly kind: string;
  readonly name: string | symbol;
  readonly static?: boolean;
  readonly private?: boolean;
  readonly metadata?: object;
  addInitializer(initializer: (this: object) => void): void;
}

function isClass(value: unknown): value is Class {
  const slot = typeof value === 'function' ? Reflect.getOwnPropertyDescriptor(value, 'prototype') : undefined;
  const prototype: unknown = slot?.value;
  if (!isObject(prototype)) return false;
  // A class compiled for ES5 is told from a callback by having, or inheriting, members.
  return !slot!.writable || Reflect.ownKeys(prototype).length > 1 || !isRootPrototype(parentOf(prototype) ?? prototype);
}

/** True if these are the arguments of a decorator, rather than the options of its factory. */
export function isDecoratorCall(args: readonly unknown[]): boolean {
  const [target, key] = args;
  if (args.length < 2) return isClass(target);
  return isObject(key) ? 'addInitializer' in key : isObject(target);
}

function applyLegacy(use: Use, place: readonly unknown[]): unknown {
  const [target, key, descriptor] = place;
  if (typeof descriptor === 'number') {
    failure(use.aspect, `a parameter of ${String(key ?? 'the constructor')}`)('move it to the method or the class.');
  }
  const holder: unknown =
    key === undefined && typeof target === 'function' ? target.prototype : key !== undefined && target;
  if (!isObject(holder)) {
    return failure(use.aspect, show(target))('it needs a class or a member of one. For one object, use proxy().');
  }
  const home = homeFor(holder);
  if (key === undefined) return declareClass(use, target as Class, home);
  const name = typeof key === 'number' ? String(key) : (key as string | symbol);
  // A call by hand that names an existing member. For a field, compilers pass an undefined descriptor.
  if (place.length === 2 && name in holder) return installMember(use, home, name, false);

  const fail = failure(use.aspect, home.nameOf(name));
  const functions = (descriptor ?? {}) as Functions;
  const installed = Reflect.getOwnPropertyDescriptor(holder, name);
  // Weaving the getter that stands in for a method would guard reading the method, and not calling it.
  if (typeof installed?.value === 'function' && functions.get !== undefined) fail(CHANGED_KIND);
  // Changed in place and installed as well as returned, since helpers that combine decorators drop what they return.
  Object.assign(functions, declareMember(use, home, name, functions));
  const configurable = installed?.configurable ?? true;
  return Reflect.defineProperty(holder, name, { ...functions, configurable }) ? functions : fail(FROZEN);
}

/** A standard decorator sees one half of an accessor. The other half is woven here, once the class is known. */
function weaveOtherHalf({ aspect }: Use, home: Home, key: string | symbol, start: object): void {
  // A class decorator may have put a subclass in place of the class that has the accessor.
  let holder: object | null = start;
  while (holder !== null && !Object.hasOwn(holder, key)) holder = parentOf(holder);
  const descriptor: (Functions & { configurable?: boolean }) | undefined = findDescriptor(holder, key);
  const member = memberIn(home, key)!;
  for (const [part, field] of FIELDS) {
    const current = descriptor?.[field];
    if (current === undefined || !aspect.on.includes(part) || member.layers.has(part)) continue;
    if (!descriptor!.configurable) {
      failure(aspect, home.nameOf(key))(`the class is sealed, so the ${part} can't be woven. Decorate it too.`);
    }
    Reflect.defineProperty(holder!, key, { [field]: member.wrap(part, current) });
    member.reset();
  }
}

/** Finds the class of a home among an instance's prototypes. */
function bindFrom(instance: object, home: Home): void {
  // Binding again finishes any work that failed the first time.
  if (home.holder !== undefined) return void home.bind(home.holder);
  const prototypes: object[] = [];
  for (let at = parentOf(instance); at !== null; at = parentOf(at)) prototypes.push(at);
  if (prototypes.some((prototype) => findHome(prototype) === home)) return;
  // A class decorator that returns another function takes the metadata with it, but leaves the members.
  const holder = prototypes.findLast((prototype) => holdsWoven(prototype, home));
  if (holder !== undefined) home.bind(holder);
}

function holdsWoven(holder: object, home: Home): boolean {
  return [...home.listings.keys()].some((key) => {
    const descriptor: Functions | undefined = Reflect.getOwnPropertyDescriptor(holder, key);
    const { layers } = memberIn(home, key)!;
    return FIELDS.some(([part, field]) => layers.get(part)?.some(({ woven }) => woven === descriptor?.[field]));
  });
}

function applyStandard(use: Use, value: unknown, context: Context): unknown {
  const { kind, name, metadata, static: isStatic = false } = context;
  if (metadata === undefined) {
    const fail = failure(use.aspect, String(name));
    return fail(
      'this compiler gives decorators no metadata. Use TypeScript 5.2 or later, or `experimentalDecorators`.',
    );
  }
  const home = homeForMetadata(metadata, isStatic);
  if (kind === 'class') return declareClass(use, value as Class, home.bind((value as Class).prototype as object));

  const isFirst = home.listings.size === 0;
  const field = FIELDS.find(([part]) => part === kind)?.[1];
  const functions = field ? { [field]: value as Callable } : ((value ?? {}) as Functions);
  const woven = declareMember(use, home, name, functions);
  if (kind === 'getter' || kind === 'setter') home.whenBound((holder) => weaveOtherHalf(use, home, name, holder));
  if (isFirst) {
    context.addInitializer(function () {
      if (isStatic) home.bind(this);
      else bindFrom(this, home);
    });
  }
  return field ? woven[field] : woven;
}

/** Applies a decorator in whichever dialect its arguments are. */
export function applyDecorator(use: Use, place: readonly unknown[]): unknown {
  return isObject(place[1]) ? applyStandard(use, place[0], place[1] as Context) : applyLegacy(use, place);
}
