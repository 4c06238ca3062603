// Misses, a lazy getter's read and an aspect that does nothing.
const assert = require('node:assert/strict');
const built = require('../harness/built.cjs');
const { CLASSES, keepAlive, warmCrowd } = require('../harness/crowd.cjs');
const { decorate, wrapping } = require('../harness/decorate.cjs');
const { list } = require('../harness/report.cjs');
const { KEYS, time } = require('../harness/time.cjs');
const { around, keep, newLru } = require('../hits/by-hand.cjs');
const { decorators, memoizeeMethod } = require('../hits/decorators.cjs');

let executions = 0;

function execute(n) {
  executions++;
  return n & 255;
}

class Plain {
  get(n) {
    return execute(n);
  }
}

class WithLru {
  cache = newLru();
  get(n) {
    return this.cache.get(n) ?? keep(this.cache, n, execute(n));
  }
}

/** Calls `get` with a number that it hasn't seen, and checks that the body ran each time. */
async function timeExecutions(decoratorsFor, Service = decorate(Plain, 'get', decoratorsFor({ args: 'one' }))) {
  await warmCrowd(decoratorsFor);
  const service = new Service();
  let next = 0;
  const result = await time((n) => {
    let sum = 0;
    for (let i = 0; i < n; i++) sum += service.get(next++);
    return sum;
  });
  assert.equal(executions, result.calls, 'the body must run on every call');
  return result;
}

/** Reads a loaded getter on each of 256 instances. `classFor(compute)` makes a class whose `value` is lazy. */
async function timeReads(classFor, Timed = classFor((self) => execute(self.id))) {
  const others = Array.from({ length: CLASSES }, (_, i) => new (classFor((self) => self.id))(i));
  for (let lap = 0; lap < 1000; lap++) others.forEach((other, i) => assert.equal(other.value, i));
  keepAlive(others);
  const instances = Array.from({ length: KEYS }, (_, i) => new Timed(i));
  const result = await time((n) => {
    let sum = 0;
    for (let i = 0; i < n; i++) sum += instances[i & 255].value;
    return sum;
  });
  assert.equal(executions, KEYS, 'each getter must run once');
  return result;
}

class Identified {
  constructor(id) {
    this.id = id;
  }
}

class LazyByHand extends Identified {
  #value;
  get value() {
    return (this.#value ??= execute(this.id));
  }
}

const lazyWith = (newDecorator) => (compute) => {
  class Holder extends Identified {
    get value() {
      return compute(this);
    }
  }
  return decorate(Holder, 'value', newDecorator());
};

function passThroughAspect() {
  const PassThrough = built('proxyweave').defineAspect({
    name: 'PassThrough',
    wrap: (next) => (self, args) => next(self, args),
  });
  return timeExecutions(() => PassThrough());
}

const passThroughByHand = wrapping(
  (method) =>
    function (...args) {
      return method.apply(this, args);
    },
);

const boundedMemoizee = ({ args }) =>
  memoizeeMethod({ max: 1000, ...(args === 'object' ? { normalizer: JSON.stringify } : { primitive: true }) });

module.exports = {
  id: 'calls',
  title: 'Other calls',
  table: list,
  rows: [
    {
      id: 'miss',
      label: 'a miss that evicts, `max: 1000`',
      subjects: {
        proxyweave: () => timeExecutions(decorators.proxyweave),
        'lru-cache': () => timeExecutions(({ ttl }) => wrapping((method) => around(newLru(ttl), method)), WithLru),
        memoizee: () => timeExecutions(boundedMemoizee),
      },
    },
    {
      id: 'lazy',
      label: "a lazy getter's read",
      subjects: {
        proxyweave: () => timeReads(lazyWith(built('proxyweave').Lazy)),
        'by-hand': () =>
          timeReads(
            lazyWith(() => []),
            LazyByHand,
          ),
        'typescript-memoize': () => timeReads(lazyWith(require('typescript-memoize').Memoize)),
        'fast-typescript-memoize': () => timeReads(lazyWith(require('fast-typescript-memoize').Memoize)),
      },
    },
    {
      id: 'aspect',
      label: 'a pass-through aspect',
      subjects: {
        proxyweave: passThroughAspect,
        'by-hand': () => timeExecutions(() => passThroughByHand),
        undecorated: () => timeExecutions(() => []),
      },
    },
  ],
};
