// Runs one scenario on the built package, under --expose-gc, and prints what it measured as JSON.
const { AsyncLocalStorage } = require('node:async_hooks');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { Cached, Evicts, configure, currentPrincipal, proxy, registry, runAs, weave } = require('../../dist');
const { collect, countAlive } = require('./collect.cjs');

function cachedClass(options, body) {
  class Service {
    get(...args) {
      return body.apply(this, args);
    }
  }
  return weave(Service, { get: [Cached(options)] });
}

/** A result that points back to its instance, which is the hard case for a weak table. */
async function ownedValue() {
  return { owner: this };
}

async function dropped() {
  const kept = [];
  const maker = (options, body = ownedValue) => {
    const Service = cachedClass(options, body);
    return () => new Service();
  };
  const makePlain = maker({});
  const makers = {
    kept: () => kept[kept.push(makePlain()) - 1],
    plain: makePlain,
    timed: maker({ ttl: '1h' }),
    tagged: maker({ tags: (id) => ['all', `id:${id}`] }),
    personal: maker({}, async function () {
      return { owner: this, user: currentPrincipal() };
    }),
    refreshed: maker({ ttl: 0, staleWhileRevalidate: '1h' }),
    proxied: () => proxy({ get: ownedValue }, { get: [Cached({ tags: 'all' })] }),
  };
  const counts = {};
  for (const [name, make] of Object.entries(makers)) {
    const uses = Array.from({ length: 20 }, async (_, id) => {
      const instance = make();
      const read = () => runAs({ id: `u${id}` }, () => instance.get(id));
      await read();
      return [new WeakRef(instance), new WeakRef(await read())];
    });
    const pairs = await Promise.all(uses);
    counts[name] = {
      instances: await countAlive(pairs.map(([instance]) => instance)),
      values: await countAlive(pairs.map(([, value]) => value)),
    };
  }
  return counts;
}

async function survivor() {
  const requests = new AsyncLocalStorage();
  configure({ principal: () => requests.getStore() });
  const Service = cachedClass({ scope: 'class', tags: 'all' }, async () => ({ id: currentPrincipal().id }));
  const uses = await Promise.all(
    Array.from({ length: 20 }, async (_, id) => {
      const [instance, argument, request] = [new Service(), new (class Query {})(), { id: `u${id}` }];
      const value = await requests.run(request, () => instance.get(argument));
      return [instance, argument, request, value].map((object) => new WeakRef(object));
    }),
  );
  const alive = (at) => countAlive(uses.map((references) => references[at]));
  const counts = { instances: await alive(0), args: await alive(1), requests: await alive(2), values: await alive(3) };
  const { size } = registry.stats(Service, 'get');
  await registry.evictTags('all');
  return { size, ...counts, valuesAfterEviction: await alive(3) };
}

/** By how many bytes the heap grows for each call, once `step` has been called a third as often to warm up. */
async function growthOf(count, step) {
  const heapAfter = async (from, to) => {
    for (let n = from; n < to; n++) await step(n);
    await collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const start = Math.ceil(count / 3);
  const warm = await heapAfter(0, start);
  return ((await heapAfter(start, start + count)) - warm) / count;
}

/** Bytes for each instance with tags that is made and dropped. */
async function turnover(rounds = 6) {
  const Tagged = cachedClass({ tags: (id) => ['all', id] }, () => 1);
  const growth = await growthOf(rounds, (round) => {
    for (let n = 0; n < 1000; n++) new Tagged().get(`${round}:${n}`);
    return collect();
  });
  return growth / 1000;
}

// The heap wanders by some 250 KB whatever the count, so there must be enough calls to spread that over.
async function churn(calls = 100_000) {
  const calling = (options, call, body = () => 1) => {
    const service = new (cachedClass({ max: 1000, ...options }, body))();
    return (n) => call(service, n);
  };
  const refuse = () => {
    throw 'refused';
  };
  const loops = {
    oneArgument: calling({}, (service, n) => service.get(`key ${n}`)),
    threeArguments: calling({}, (service, n) => service.get(n, n % 7, `key ${n}`)),
    objectArgument: calling({}, (service, n) => service.get({ n })),
    tags: calling({ tags: (n) => ['all', `tag:${n}`] }, (service, n) => service.get(n)),
    principals: calling({ per: 'principal' }, (service, n) => runAs({ id: `u${n}` }, () => service.get())),
    evictedTags: calling({ tags: (n) => `gone:${n}` }, (service, n) => [
      service.get(n),
      registry.evictTags(`gone:${n}`),
    ]),
    failures: calling(
      { tags: (n) => `failed:${n}` },
      (service, n) => {
        try {
          service.get(n, 'key');
        } catch (error) {
          if (error !== 'refused') throw error;
        }
      },
      refuse,
    ),
    unbounded: calling({ max: Infinity }, (service, n) => service.get(n)),
  };
  const growth = {};
  for (const [name, loop] of Object.entries(loops)) growth[name] = await growthOf(calls, loop);
  return growth;
}

async function rejections() {
  let unhandled = 0;
  process.on('unhandledRejection', () => unhandled++);
  configure({ onError() {} });
  const fail = () => Promise.reject(new Error('down'));
  const handle = (promise) => promise.catch(() => {});
  const Failing = cachedClass({}, fail);
  const outcomes = [async () => 'old', fail];
  const Stale = cachedClass({ ttl: 0, staleWhileRevalidate: '1h' }, () => outcomes.shift()());
  const cases = {
    handled: (service) => [handle(service.get()), handle(service.get())],
    starterIgnores: (service) => [service.get(), handle(service.get())],
    joinerIgnores: (service) => [handle(service.get()), service.get()],
    evictsIgnored: () => [proxy({ fail }, { fail: [Evicts({ tags: 'tag' })] }).fail()],
    async refresh() {
      const service = new Stale();
      await service.get();
      await service.get();
    },
  };
  const counts = {};
  for (const [name, act] of Object.entries(cases)) {
    unhandled = 0;
    await act(new Failing());
    await nextTurn();
    counts[name] = unhandled;
  }
  return counts;
}

/** The most that the heap grows, in bytes for each of 100,000 users, while they all hit entries that they share. */
async function crowd() {
  const settings = { principalKey: { principalKey: (user) => user.tenant }, tenant: { principalKey: undefined } };
  const growth = {};
  for (const [name, setting] of Object.entries(settings)) {
    configure({ strict: true, ...setting });
    const shared = new (cachedClass(name === 'tenant' ? { per: 'tenant' } : {}, () => 1))();
    const own = new (cachedClass({ max: 10 }, () => 2))();
    const heaps = [];
    for (let id = 0; id < 100_000; id++) {
      runAs({ id: `${name}${id}`, tenant: 'acme' }, () => (name === 'tenant' && own.get()) + shared.get());
      if (id % 10_000 !== 0) continue;
      await collect();
      heaps.push(process.memoryUsage().heapUsed);
    }
    growth[name] = (Math.max(...heaps) - heaps[0]) / 100_000;
  }
  return growth;
}

const [scenario, size] = process.argv.slice(2);
const run = { dropped, survivor, turnover, churn, crowd, rejections }[scenario];
run(size && Number(size)).then((result) => console.log(JSON.stringify(result)));
