// Caching written into the method, around a Map or an lru-cache. An async method's promise is what is stored.
const { AsyncLocalStorage } = require('node:async_hooks');
const { HOUR, load, loadLater } = require('./workloads.cjs');

function keep(cache, key, value) {
  cache.set(key, value);
  return value;
}

class Holder {
  constructor(cache) {
    this.cache = cache;
  }
}

class One extends Holder {
  get(key) {
    return this.cache.get(key) ?? keep(this.cache, key, load.one(key));
  }
}

class Two extends Holder {
  get(shop, page) {
    const key = `${shop}:${page}`;
    return this.cache.get(key) ?? keep(this.cache, key, load.two(shop, page));
  }
}

class Async extends Holder {
  get(key) {
    return this.cache.get(key) ?? keep(this.cache, key, loadLater(key));
  }
}

class ByContent extends Holder {
  get(query) {
    const key = JSON.stringify(query);
    return this.cache.get(key) ?? keep(this.cache, key, load.two(query.shop, query.page));
  }
}

class Expiring extends Holder {
  constructor(cache, loadValue) {
    super(cache);
    this.loadValue = loadValue;
  }

  get(key) {
    const entry = this.cache.get(key);
    if (entry !== undefined && Date.now() < entry.until) return entry.value;
    return keep(this.cache, key, { value: this.loadValue(key), until: Date.now() + HOUR }).value;
  }
}

const caller = new AsyncLocalStorage();

class RoleChecked extends Holder {
  get(key) {
    if (!caller.getStore()?.roles.includes('support')) throw new Error('Forbidden');
    return this.cache.get(key) ?? keep(this.cache, key, load.one(key));
  }
}

const inlineMap = {
  one: () => new One(new Map()),
  two: () => new Two(new Map()),
  ttl: () => new Expiring(new Map(), load.one),
  async: () => new Expiring(new Map(), loadLater),
  object: () => new ByContent(new Map()),
};

function newLru(ttl) {
  const { LRUCache } = require('lru-cache');
  return new LRUCache(ttl ? { max: 1000, ttl: HOUR } : { max: 1000 });
}

const lruCache = {
  one: () => new One(newLru()),
  two: () => new Two(newLru()),
  ttl: () => new One(newLru(true)),
  async: () => new Async(newLru(true)),
  object: () => new ByContent(newLru()),
};

/** Wraps a method of the warm-up classes around `cache`. It shares no code with the timed classes but the cache's. */
function around(cache, method) {
  return function (...args) {
    const key = args.length === 1 && typeof args[0] !== 'object' ? args[0] : JSON.stringify(args);
    return cache.get(key) ?? keep(cache, key, method.apply(this, args));
  };
}

module.exports = { around, caller, inlineMap, keep, lruCache, newLru, RoleChecked };
