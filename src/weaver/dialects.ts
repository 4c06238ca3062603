import { findWovenClass, type WovenClass, wovenClassFor, wovenClassForMetadata } from '../registry/directory';
import { show } from '../base/text';
import { chainOf, type Class, holderOf, isObject, isRootPrototype, parentOf } from '../base/values';
import { declareClass } from './declare-class';
import { CHANGED_KIND, declareMember, failure, FROZEN, memberIn, type Use } from './declare';
import { installMember } from './install';
import type { Member } from './member';
import { FIELDS, type Functions, type Part, partsOf } from './wrapper';

interface Context {
  readonly kind: string;
  readonly name: string | symbol;
  readonly static?: boolean;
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
  const wovenClass = wovenClassFor(holder);
  if (key === undefined) return declareClass(use, target as Class, wovenClass);
  const name = typeof key === 'number' ? String(key) : (key as string | symbol);
  // A call by hand that names an existing member. For a field, compilers pass an undefined descriptor.
  if (place.length === 2 && name in holder) return installMember(use, wovenClass, name);

  const fail = failure(use.aspect, wovenClass.nameOf(name));
  const functions = (descriptor ?? {}) as Functions;
  const installed = Reflect.getOwnPropertyDescriptor(holder, name);
  // Weaving the getter that stands in for a method would guard reading the method, and not calling it.
  if (typeof installed?.value === 'function' && functions.get !== undefined) fail(CHANGED_KIND);
  // Changed in place and installed as well as returned, since helpers that combine decorators drop what they return.
  Object.assign(functions, declareMember(use, wovenClass, name, functions));
  const configurable = installed?.configurable ?? true;
  return Reflect.defineProperty(holder, name, { ...functions, configurable })
    ? functions
    : fail(`the member ${FROZEN}`);
}

/** A standard decorator sees one half of an accessor. The other half is woven here, once the class is known. */
function weaveOtherHalf({ aspect }: Use, wovenClass: WovenClass, key: string | symbol, start: object): void {
  // A class decorator may have put a subclass in place of the class that has the accessor.
  const holder = holderOf(start, key);
  const descriptor = holder && Reflect.getOwnPropertyDescriptor(holder, key);
  const member = memberIn(wovenClass, key)!;
  for (const part of partsOf(descriptor)) {
    if (!aspect.on.includes(part) || member.has(part)) continue;
    if (!descriptor!.configurable) {
      failure(aspect, wovenClass.nameOf(key))(`the class is sealed, so the ${part} can't be woven. Decorate it too.`);
    }
    Reflect.defineProperty(holder!, key, { [FIELDS[part]]: member.wrap(part, descriptor![FIELDS[part]]) });
    member.reset();
  }
}

/** Finds the holder of a woven class among an instance's prototypes. */
function bindFrom(instance: object, wovenClass: WovenClass): void {
  // Binding again finishes any work that failed the first time.
  if (wovenClass.holder !== undefined) return void wovenClass.bind(wovenClass.holder);
  const prototypes = chainOf(parentOf(instance));
  if (prototypes.some((prototype) => findWovenClass(prototype) === wovenClass)) return;
  // A class decorator that returns another function takes the metadata with it, but leaves the members.
  const members = [...wovenClass.listings.values()] as Member[];
  const holder = prototypes.findLast((prototype) => members.some((member) => member.isOn(prototype)));
  if (holder !== undefined) wovenClass.bind(holder);
}

function applyStandard(use: Use, value: unknown, context: Context): unknown {
  const { kind, name, metadata, static: isStatic = false } = context;
  if (metadata === undefined) {
    const fix = 'Use TypeScript 5.2 or later, or `experimentalDecorators`';
    return failure(use.aspect, String(name))(`this compiler gives decorators no metadata. ${fix}.`);
  }
  const wovenClass = wovenClassForMetadata(metadata, isStatic);
  if (kind === 'class') return declareClass(use, value as Class, wovenClass.bind((value as Class).prototype as object));

  const isFirst = wovenClass.listings.size === 0;
  // A field has no functions, and an `accessor` comes with both of its own.
  const field = FIELDS[kind as Part] as keyof Functions | undefined;
  const woven = declareMember(use, wovenClass, name, (field ? { [field]: value } : (value ?? {})) as Functions);
  if (kind === 'getter' || kind === 'setter')
    wovenClass.whenBound((holder) => weaveOtherHalf(use, wovenClass, name, holder));
  if (isFirst) {
    context.addInitializer(function () {
      if (isStatic) wovenClass.bind(this);
      else bindFrom(this, wovenClass);
    });
  }
  return field ? woven[field] : woven;
}

/** Applies a decorator in whichever dialect its arguments are. */
export function applyDecorator(use: Use, place: readonly unknown[]): unknown {
  return isObject(place[1]) ? applyStandard(use, place[0], place[1] as Context) : applyLegacy(use, place);
}
