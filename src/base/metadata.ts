import 'reflect-metadata';

/** Gives `to` the reflect-metadata of `from`. */
export function copyMetadata(from: object, to: object): void {
  for (const key of Reflect.getOwnMetadataKeys(from)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, from), to);
  }
}

/** Makes a wrapper pass for the function it wraps: its name, length, kind, properties and metadata. */
export function impersonate<F extends object>(wrapper: F, original: object): F {
  for (const key of Reflect.ownKeys(original)) {
    if (key === 'prototype' || key === 'arguments' || key === 'caller') continue;
    const descriptor = Reflect.getOwnPropertyDescriptor(original, key)!;
    // Defining a name or a length again, even as it was, makes the function 250 bytes larger.
    if ((key === 'name' || key === 'length') && descriptor.value === Reflect.get(wrapper, key)) continue;
    Reflect.defineProperty(wrapper, key, descriptor);
  }
  copyMetadata(original, wrapper);
  return Object.setPrototypeOf(wrapper, Reflect.getPrototypeOf(original)) as F;
}
