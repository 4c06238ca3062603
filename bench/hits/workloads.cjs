// What each cache-hit row calls. Every method returns `{ id }`, the number of its arguments among the 256.
const assert = require('node:assert/strict');
const { KEYS, time } = require('../harness/time.cjs');

const HOUR = 3_600_000;
const keys = Array.from({ length: KEYS }, (_, i) => `user-${i}`);
// 32 strings by 8 numbers, so a cache that ignores either argument gives wrong results.
const shops = Array.from({ length: KEYS }, (_, i) => keys[i >> 3]);
const idOfKey = (key) => Number(key.slice('user-'.length));

let executions = 0;

/** The bodies of the cached methods. */
const load = {
  one(key) {
    executions++;
    return { id: idOfKey(key) };
  },
  two(shop, page) {
    executions++;
    return { id: idOfKey(shop) * 8 + page };
  },
};

const loadLater = async (key) => load.one(key);

/** For each row: its options, its class before decoration, and the loop that is timed. */
// prettier-ignore
const workloads = {
  one: { args: 'one', Service: class { get(key) { return load.one(key); } }, batch: callWithKey },
  two: { args: 'two', Service: class { get(shop, page) { return load.two(shop, page); } }, batch: callWithTwo },
  ttl: { args: 'one', ttl: true, Service: class { get(key) { return load.one(key); } }, batch: callWithKey },
  async: { args: 'one', ttl: true, async: true, Service: class { async get(key) { return load.one(key); } }, batch: awaitWithKey },
  object: { args: 'object', Service: class { get({ shop, page }) { return load.two(shop, page); } }, batch: callWithObject },
};

function callWithKey(service, n) {
  let sum = 0;
  for (let i = 0; i < n; i++) sum += service.get(keys[i & 255]).id;
  return sum;
}

function callWithTwo(service, n) {
  let sum = 0;
  for (let i = 0; i < n; i++) sum += service.get(shops[i & 255], i & 7).id;
  return sum;
}

async function awaitWithKey(service, n) {
  let sum = 0;
  for (let i = 0; i < n; i++) sum += (await service.get(keys[i & 255])).id;
  return sum;
}

// The object is new on each call, as a query is, so only a key made from its content can hit.
function callWithObject(service, n) {
  let sum = 0;
  for (let i = 0; i < n; i++) sum += service.get({ shop: shops[i & 255], page: i & 7, active: true }).id;
  return sum;
}

/** Fills the cache, times the row's loop, and checks that every timed call was a hit. */
async function timeHits({ batch }, service, measure = time) {
  await batch(service, KEYS);
  assert.equal(executions, KEYS, 'each key must load once');
  const result = await measure((n) => batch(service, n));
  assert.equal(executions, KEYS, 'a timed call missed the cache');
  return result;
}

module.exports = { HOUR, keys, load, loadLater, timeHits, workloads };
