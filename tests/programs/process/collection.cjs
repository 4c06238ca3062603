// Drops things that have been woven and used, and lists those that are still alive. It needs --expose-gc.
const { Cached, Guarded, Lazy, Logged, proxy, registry, runAs, weave } = require('proxyweave');

function define() {
  class Service {
    find() {
      return { owner: this };
    }
    get config() {
      return { owner: this };
    }
  }
  return weave(Service, {
    find: [Logged({ logger() {} }), Guarded(), Cached({ ttl: '1h', tags: 'a' })],
    config: [Lazy()],
  });
}

const Service = define();
const LazyService = Lazy()(class extends Service {});
const kept = new Service();

function use() {
  const instance = new Service();
  const standIn = new LazyService();
  const proxied = proxy({ read: () => ({}) }, { read: [Cached()] });
  const Dropped = define();
  class Subclass extends Service {}
  new Dropped().find();
  new Subclass().find();
  const things = {
    instance,
    cachedValue: instance.find(),
    lazyValue: instance.config,
    standIn,
    standInValue: standIn.find(),
    proxied,
    proxiedValue: proxied.read(),
    Dropped,
    Subclass,
    keptValue: kept.find(),
  };
  return Object.entries(things).map(([name, thing]) => [name, new WeakRef(thing)]);
}

async function main() {
  const references = runAs({ id: 1 }, use);
  for (let round = 0; round < 5; round++) {
    await new Promise(setImmediate);
    globalThis.gc();
  }
  const alive = references.filter(([, reference]) => reference.deref()).map(([name]) => name);
  console.log(
    JSON.stringify({ alive, calls: registry.stats(Service, 'find').calls, kept: registry.stats(kept, 'find').size }),
  );
}

main();
