/** Applies decorators to a member, as the code that TypeScript emits under `experimentalDecorators` does. */
function decorate(Class, key, ...decorators) {
  let descriptor = Object.getOwnPropertyDescriptor(Class.prototype, key);
  for (const decorator of decorators.flat().reverse()) {
    descriptor = decorator(Class.prototype, key, descriptor) ?? descriptor;
  }
  Object.defineProperty(Class.prototype, key, descriptor);
  return Class;
}

/** A method decorator, for a library that has none. `wrap` takes the method and returns what replaces it. */
const wrapping = (wrap) => (_prototype, _key, descriptor) => ({ ...descriptor, value: wrap(descriptor.value) });

module.exports = { decorate, wrapping };
