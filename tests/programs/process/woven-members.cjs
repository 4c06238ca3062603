// Prints the bytes that each woven member takes while it isn't called, for several shapes of class. Needs --expose-gc.
const { Cached, Guarded, Logged, registry } = require('proxyweave');

const CLASSES = 100;
const METHODS = 200;

const KINDS = {
  plain: (name) => ({ [name]() {} }),
  withParameters: (name) => ({ [name](_id, _options) {} }),
  async: (name) => ({ async [name](_id) {} }),
};

function classWith(kind) {
  class Base {}
  for (let i = 0; i < METHODS; i++) {
    const name = `method${i}`;
    Object.defineProperty(Base.prototype, name, { value: KINDS[kind](name)[name], writable: true, configurable: true });
  }
  return Base;
}

function decorated(Class, decorators = [Logged()]) {
  for (const decorator of decorators) decorator(Class);
  return Class;
}

const subclassesOf = (Base) => () => class extends Base {};

const SHAPES = {
  'inherited methods': [subclassesOf(classWith('plain'))],
  'methods with parameters': [subclassesOf(classWith('withParameters'))],
  'async methods': [subclassesOf(classWith('async'))],
  "a class's own methods": [() => classWith('withParameters')],
  'methods of a decorated parent': [subclassesOf(decorated(classWith('withParameters')))],
  'three decorators': [subclassesOf(classWith('withParameters')), [Logged(), Guarded(), Cached({ ttl: '1m' })]],
};

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

const kept = [];
const bytes = {};
for (const [shape, [make, decorators]] of Object.entries(SHAPES)) {
  const classes = Array.from({ length: CLASSES }, make);
  const before = heapUsed();
  for (const Class of classes) kept.push(decorated(Class, decorators));
  bytes[shape] = Math.round((heapUsed() - before) / CLASSES / METHODS);
  // It throws unless the member is woven.
  registry.stats(classes[0], `method${METHODS - 1}`);
}
console.log(JSON.stringify(bytes));
