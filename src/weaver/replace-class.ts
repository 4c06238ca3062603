import { copyMetadata } from '../base/metadata';
import type { Class } from '../base/values';
import { inheritRegistrations } from './tsyringe';

/** Makes a constructor that takes the place of `target`, and leaves it to `make` what `new` gives. */
export function replaceClass(target: Class, make: (args: never[], actual: Class) => object): Class {
  const prototype = target.prototype as object;

  function Replacement(...args: never[]): object {
    if (new.target !== undefined) return make(args, new.target as unknown as Class);
    throw new TypeError(`Class constructor ${target.name} cannot be invoked without 'new'`);
  }

  Object.defineProperties(Replacement, {
    name: { value: target.name },
    length: { value: target.length },
    prototype: { value: prototype, writable: false },
  });
  Object.defineProperty(prototype, 'constructor', { value: Replacement });
  copyMetadata(target, Replacement);
  inheritRegistrations(target, Replacement);
  return Object.setPrototypeOf(Replacement, target) as Class;
}
