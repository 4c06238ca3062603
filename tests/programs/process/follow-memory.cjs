// Runs one scenario on the built package, under --expose-gc, and prints what it measured as JSON.
// node --expose-gc tests/programs/process/follow-memory.cjs nested 10000000
const { AsyncLocalStorage } = require('node:async_hooks');
const { once } = require('node:events');
const { connect, createServer } = require('node:net');
const { setImmediate: nextTurn } = require('node:timers/promises');
const {
  addTags,
  Cached,
  configure,
  Evicts,
  Guarded,
  inTransaction,
  Lazy,
  registry,
  runAs,
  weave,
} = require('proxyweave');
const { Batched } = require('proxyweave/resilience');
const { collect, countAlive } = require('../../support/collect.cjs');

function cachedClass(body, options) {
  class Service {
    get(...args) {
      return body.apply(this, args);
    }
  }
  return weave(Service, { get: [Cached(options)] });
}
const cached = (body, options) => new (cachedClass(body, options))();

/** By how many bytes the heap grows for each of `count` steps, once enough have been taken to fill every cache. */
async function growthOf(count, takeSteps, warmUp = 20_000) {
  const heapAfter = async (from, to) => {
    await takeSteps(from, to);
    await collect();
    return process.memoryUsage().heapUsed;
  };
  const warm = await heapAfter(0, warmUp);
  return ((await heapAfter(warmUp, warmUp + count)) - warm) / count;
}

const inTurn = (step) => async (from, to) => {
  for (let n = from; n < to; n++) {
    const pending = step(n);
    if (pending instanceof Promise) await pending;
    // A WeakRef keeps its target until the turn ends.
    if (n % 5000 === 0) await nextTurn();
  }
};

/** A step is two cached calls with keys that never come again, and a hit on an entry that all of them read. */
async function nested(calls = 1_000_000) {
  configure({ follow: true });
  const step = (options) => {
    const common = cached(() => 1, { tags: 'common' });
    const inner = cached((n) => n + common.get(), { tags: (n) => `inner:${n}` });
    const outer = cached((n) => inner.get(n), options);
    return inTurn((n) => outer.get(n));
  };
  return {
    bounded: await growthOf(calls / 2, step()),
    unbounded: await growthOf(10_000, step({ max: Infinity }), 2000),
  };
}

/** The other ways in which a load may end, or its record be kept. */
async function variants(steps = 4000) {
  configure({ strict: true });
  const small = { max: 100 };
  const common = cached(async () => 1, { tags: 'common', per: 'everyone' });
  const inner = cached(async (n) => n + (await common.get()), { ...small, tags: (n) => `inner:${n}` });
  class Rows {
    async guarded(n) {
      return inner.get(n);
    }
    async batched(_n) {}
    async findMany(ids) {
      return ids.map((n) => inner.get(n));
    }
    async write(n) {
      return inner.get(n);
    }
  }
  weave(Rows, {
    guarded: [Guarded({ allow: () => true })],
    batched: [Batched({ via: 'findMany' })],
    write: [Evicts({ tags: (n) => `inner:${n}` })],
  });
  const rows = new Rows();
  const Dropped = cachedClass((n) => inner.get(n));
  const bodies = {
    policies: (n) => rows.guarded(n),
    batches: (n) => rows.batched(n),
    failures: (n) => inner.get(n).then(() => Promise.reject(n)),
    lateWork: async (n) => ({ late: Promise.resolve().then(() => inner.get(n)) }),
    neverSettled: async (n) => ({ closed: new Promise(() => {}), value: await inner.get(n) }),
    addedTags: async (n) => addTags(`added:${n}`),
    writesInTransactions: (n) => inTransaction(() => rows.write(n)),
    droppedInstances: (n) => new Dropped().get(n),
  };
  const growth = {};
  for (const [name, body] of Object.entries(bodies)) {
    const outer = cached(body, small);
    const step = (n) =>
      runAs({ id: 'user' }, () => outer.get(n).catch((error) => error === n || Promise.reject(error)));
    growth[name] = await growthOf(steps, inTurn(step), 1000);
  }
  return growth;
}

/** How many of twenty instances, or their values, are alive while what they were made from, or into, lives on. */
async function dropped() {
  configure({ follow: true });
  const ownValue = function () {
    return { owner: this };
  };
  const Inner = cachedClass(ownValue, { tags: 'inner' });
  const lasting = new Inner();
  const Outer = cachedClass(function () {
    return { owner: this, read: lasting.get() };
  });
  const Late = cachedClass(async function () {
    return { owner: this, never: new Promise(() => {}), read: lasting.get() };
  });
  class Config {
    value() {
      return { owner: this };
    }
  }
  weave(Config, { value: [Lazy()] });
  const around = cached((_id, use) => void use(), { key: (id) => id });
  const kept = [];
  const uses = {
    kept: (watch) => watch(kept[kept.push(new Outer()) - 1]).get(),
    outer: (watch) => watch(watch(new Outer()).get()),
    outerWithPendingPromise: async (watch) => watch(await watch(new Late()).get()),
    inner: (watch, id) => around.get(id, () => watch(watch(new Inner()).get())),
    innerLazy: (watch, id) => around.get(id, () => watch(watch(new Config()).value())),
    both: (watch) => watch(cached(() => watch(new Inner()).get())).get(),
  };
  const alive = {};
  for (const [name, use] of Object.entries(uses)) {
    const references = [];
    const watch = (object) => (references.push(new WeakRef(object)), object);
    await Promise.all(Array.from({ length: 20 }, async (_, n) => void (await use(watch, `${name} ${n}`))));
    alive[name] = await countAlive(references);
  }
  const held = registry.stats(around, 'get').size;
  await registry.evictTags('inner');
  return { alive, held, heldAfterEviction: registry.stats(around, 'get').size };
}

/** A connection is opened inside a load, a write and a transaction, and each byte that arrives is one later call. */
async function socket(calls = 1_000_000) {
  configure({ follow: true });
  const server = createServer((peer) => peer.pipe(peer)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const requests = new AsyncLocalStorage();
  const pool = cached(async () => {
    const connection = connect(server.address().port, '127.0.0.1');
    await once(connection, 'connect');
    return connection;
  });
  class Setup {
    open() {
      return pool.get();
    }
  }
  weave(Setup, { open: [Evicts({ tags: 'rows' })] });
  const connections = [await requests.run('opener', () => new Setup().open())];
  await registry.evict(pool);
  connections.push(await requests.run('opener', () => inTransaction(() => pool.get())));
  connections.push(await requests.run('opener', () => pool.get()));

  const rows = cached((n) => n, { tags: 'rows' });
  const contexts = new Set();
  const send = (connection, from, to) =>
    new Promise((resolve) => {
      let n = from;
      connection.on('data', function onData(bytes) {
        contexts.add(requests.getStore());
        for (const end = n + bytes.length; n < end; n++) {
          rows.get(n);
          if (n % 10 === 0) void registry.evict(rows, 'get', [n]);
        }
        if (n === to) resolve(connection.off('data', onData));
      });
      connection.write(Buffer.alloc(to - from));
    });
  // Most go through the one that was opened in a load which is still cached.
  const growth = await growthOf(calls, async (from, to) => {
    const share = Math.floor((to - from) / 10);
    await send(connections[0], from, from + share);
    await send(connections[1], from + share, from + 2 * share);
    await send(connections[2], from + 2 * share, to);
  });
  const isPoolKept = registry.has(pool, 'get');
  for (const connection of connections) connection.destroy();
  server.close();
  return { growth, contexts: [...contexts], isPoolKept };
}

/** Counts the uses of AsyncLocalStorage by a program that nests its caches, before and after it turns `follow` on. */
async function context() {
  let uses = 0;
  for (const name of ['run', 'enterWith']) {
    const original = AsyncLocalStorage.prototype[name];
    AsyncLocalStorage.prototype[name] = function (...args) {
      uses++;
      return original.apply(this, args);
    };
  }
  class Shop {
    rate() {
      return 2;
    }
    async price(_id) {}
    async prices(ids) {
      return ids.map(async (id) => id * this.rate());
    }
    async page(id) {
      return { price: await this.price(id), late: this.price(id + 1) };
    }
    async save(id) {
      return this.page(id);
    }
  }
  const stale = { ttl: 0, staleIfError: '1h', staleIfSlow: '1s', refreshPause: '1s' };
  weave(Shop, {
    rate: [Lazy()],
    price: [Cached({ tags: 'prices', onRemove() {} }), Batched({ via: 'prices' })],
    page: [Cached({ ...stale, copy: true, maxSize: 10, sizeOf: () => 1 })],
    save: [Evicts({ tags: 'prices' }), Evicts({ method: 'page', args: (id) => [id], refresh: true })],
  });
  const shop = new Shop();
  const visit = async () => {
    await Promise.all([shop.page(1), shop.page(1), shop.page(2)]);
    await Promise.all([shop.page(1), shop.save(1)]);
    await nextTurn();
    return registry.has(shop, 'price', [1]);
  };
  await visit();
  const without = uses;
  configure({ follow: true });
  await visit();
  return { without, usesItUnderFollow: uses > 0 };
}

const [scenario, ...size] = process.argv.slice(2);
const run = { nested, variants, dropped, socket, context }[scenario];
run(...size.map(Number)).then((result) => console.log(JSON.stringify(result)));
