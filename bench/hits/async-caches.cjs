// The caches that are async only. Each gives `service`, which is timed, and `wrap`, for the warm-up classes.
const { HOUR, loadLater } = require('./workloads.cjs');

function asyncCacheDedupe(storage = { type: 'memory' }) {
  const cache = require('async-cache-dedupe').createCache({ ttl: HOUR / 1000, storage });
  cache.define('user', loadLater);
  return {
    service: { get: (key) => cache.user(key) },
    wrap(method, id) {
      cache.define(id, { serialize: ({ args }) => args }, ({ self, args }) => method.apply(self, args));
      return function (...args) {
        return cache[id]({ self: this, args });
      };
    },
  };
}

function cacheManager() {
  const cache = require('cache-manager').createCache({ ttl: HOUR });
  return {
    service: { get: (key) => cache.wrap(key, () => loadLater(key)) },
    wrap: (method, id) =>
      function (...args) {
        return cache.wrap(id + JSON.stringify(args), () => method.apply(this, args));
      },
  };
}

/** `serialize: false` keeps values as they are, which is its documented fast mode. */
async function bentoMemory(options) {
  const { memoryDriver } = await import('bentocache/drivers/memory');
  return memoryDriver({ maxItems: 1000, serialize: false, ...options });
}

async function bentocache(addLayers = async (store) => store.useL1Layer(await bentoMemory())) {
  const { BentoCache, bentostore } = await import('bentocache');
  const cache = new BentoCache({ default: 'main', ttl: HOUR, stores: { main: await addLayers(bentostore()) } }).use();
  return {
    service: { get: (key) => cache.getOrSet({ key, factory: () => loadLater(key) }) },
    wrap: (method, id) =>
      function (...args) {
        return cache.getOrSet({ key: id + JSON.stringify(args), factory: () => method.apply(this, args) });
      },
  };
}

module.exports = { asyncCacheDedupe, bentocache, bentoMemory, cacheManager };
