import { findHome, type Home, homeFor, homeForMetadata } from '../registry/directory';
import { type Callable, isObject, isRootPrototype, parentOf } from '../shared/values';
import { type Class, declareClass } from './cover';
import { declareMember, failure, FIELDS, type Functions, memberIn, type Use } from './declare';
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

function applyLegacy(use: Use, target: object, key: unknown, descriptor: unknown): unknown {
  if (typeof descriptor === 'number') {
    failure(use.aspect, `a parameter of ${String(key ?? 'the constructor')}`)('move it to the method or the class.');
  }
  if (key === undefined) return declareClass(use, target as Class, homeFor((target as Class).prototype as object));
  const name = typeof key === 'number' ? String(key) : (key as string | symbol);
  const home = homeFor(target);
  // With no descriptor this is a field, or a call by hand that names an existing method.
  if (descriptor === undefined && name in target) return installMember(use, home, name, false);
  const functions = (descriptor ?? {}) as Functions;
  // Changed in place and installed as well as returned, since helpers that combine decorators drop what they return.
  Object.assign(functions, declareMember(use, home, name, functions));
  Reflect.defineProperty(target, name, functions);
  return functions;
}

/** A standard decorator sees one half of an accessor. The other half is woven here, once the class is known. */
function weaveOtherHalf({ aspect }: Use, home: Home, key: string | symbol, holder: object): void {
  const descriptor: Functions | undefined = Reflect.getOwnPropertyDescriptor(holder, key);
  const member = memberIn(home, key)!;
  for (const [part, field] of FIELDS) {
    const current = descriptor?.[field];
    if (current === undefined || !aspect.on.includes(part) || member.strands.has(part)) continue;
    Reflect.defineProperty(holder, key, { [field]: member.wrap(part, current) });
    member.reset();
  }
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
      for (let at = parentOf(this); home.holder === undefined && at !== null; at = parentOf(at)) findHome(at);
    });
  }
  return field ? woven[field] : woven;
}

/** Applies a decorator in whichever dialect its arguments are. */
export function applyDecorator(use: Use, [target, key, descriptor]: readonly unknown[]): unknown {
  return isObject(key)
    ? applyStandard(use, target, key as Context)
    : applyLegacy(use, target as object, key, descriptor);
}
