// What `@Cached` keeps. Keys and values are small integers wherever bytes are counted, so only the cache's own show.
const assert = require('node:assert/strict');
const { setImmediate: nextTurn } = require('node:timers/promises');
const built = require('../harness/built.cjs');
const { warmCrowd } = require('../harness/crowd.cjs');
const { decorate } = require('../harness/decorate.cjs');
const { decorators } = require('../hits/decorators.cjs');
const { bytesEach, heapBytes } = require('./heap.cjs');

const STEP = 100_000;
const sizeOf = (service) => built('proxyweave').registry.stats(service, 'get').size;

async function cachedClass(options, body = (key) => key) {
  await warmCrowd(decorators.proxyweave, { laps: 10 });
  class Service {
    get(key) {
      return body(key, this);
    }
  }
  return decorate(Service, 'get', built('proxyweave').Cached(options));
}

const FLOODS = {
  one: { call: (service, n) => service.get(n) },
  several: { call: (service, n) => service.get(n, 'en', n + 1) },
  tags: { call: (service, n) => service.get(n), options: { tags: (n) => [`user:${n}`] } },
};

/** Sends `keys` distinct keys through one cache. It gives what the cache holds after a tenth of them, and after all. */
async function flood(kind, max, keys) {
  const { call, options } = FLOODS[kind];
  const service = new (await cachedClass({ max, ...options }))();
  const empty = await heapBytes();
  const held = [];
  for (let from = 0; from < keys; from += STEP) {
    for (let n = from; n < from + STEP; n++) if (call(service, n) !== n) assert.fail('a call gave a wrong result');
    await nextTurn();
    if (from + STEP === keys / 10 || from + STEP === keys) held.push((await heapBytes()) - empty);
  }
  assert.equal(sizeOf(service), max, 'the cache must be full');
  return { early: held[0], late: held[1], keysBetween: keys * 0.9 };
}

/** The bytes for each entry of a full cache that has seen `turnover` times its `max` in keys. */
async function entryBytes(max, turnover, options) {
  const Service = await cachedClass({ max, ...options });
  const { bytes, kept } = await bytesEach(100_000 / max, () => {
    const service = new Service();
    for (let key = 0; key < max * turnover; key++) service.get(key);
    return service;
  });
  for (const service of kept) assert.equal(sizeOf(service), max, 'the cache must be full');
  return { value: bytes / max };
}

/** The bytes for an instance with one entry, the instance itself included. */
async function instanceBytes(count) {
  const Service = await cachedClass({});
  const { bytes, kept } = await bytesEach(count, (i) => {
    const service = new Service();
    service.get(i);
    return service;
  });
  for (const service of kept) assert.equal(sizeOf(service), 1, 'each instance must have its entry');
  return { value: bytes };
}

/** How many dropped instances and values survive. Each value has a ttl and tags, and points back at its instance. */
async function survivors(count) {
  const options = { ttl: '1h', tags: (key) => ['all', `user:${key}`] };
  const Service = await cachedClass(options, (key, owner) => ({ key, owner }));
  const refs = Array.from({ length: count }).flatMap((_, i) => {
    const service = new Service();
    const value = service.get(i);
    assert.equal(service.get(i), value, 'the value must be cached');
    return [new WeakRef(service), new WeakRef(value)];
  });
  await heapBytes();
  // Reading the totals keeps the class alive until here, and with it all that the library holds for the class.
  assert.equal(built('proxyweave').registry.stats(Service, 'get').calls, 2 * count);
  return { value: refs.filter((ref) => ref.deref() !== undefined).length };
}

module.exports = { entryBytes, flood, instanceBytes, survivors };
