// What the history keeps. Run it under --expose-gc, with the name of a scenario.
const { setImmediate: nextTurn } = require('node:timers/promises');
const { Cached, configure, registry, runAs, weave } = require('proxyweave');
const { inspect, startHistory } = require('proxyweave/inspect');
const { collect, countAlive } = require('../../support/collect.cjs');

async function heap() {
  await collect();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

function define(options, body = () => 1) {
  class Service {
    get(...args) {
      return body(...args);
    }
  }
  weave(Service, { get: [Cached(options)] });
  return Service;
}

const scenarios = {
  /** The bytes that each further call adds, when every key, field name, tag, principal and eviction is new. */
  async calls() {
    configure({ strict: true });
    startHistory({ args: true });
    const service = new (define({ max: 100, tags: (id) => `t${id.toString(26)}` }))();
    const callFrom = async (first, count) => {
      for (let id = first; id < first + count; id++) {
        runAs({ id: `user ${id}` }, () => service.get(id, { [`field${id % 5000}`]: `text ${id}` }));
        if (id % 10 === 0) void registry.evictTags(`t${id.toString(26)}`);
        if (id % 1000 === 0) await nextTurn();
      }
      return heap();
    };
    const early = await callFrom(0, 20_000);
    return {
      growth: ((await callFrom(20_000, 60_000)) - early) / 60_000,
      misses: inspect(service, 'get').misses.newKey,
    };
  },

  /** What stopping the history frees, after calls of so many members. */
  async members() {
    const held = {};
    const services = Array.from({ length: 6000 }, () => new (define({ max: 1 }))());
    for (const count of [2000, 6000]) {
      const stop = startHistory();
      for (const service of services.slice(0, count)) for (let id = 0; id < 10; id++) service.get(id);
      const before = await heap();
      stop();
      held[count] = before - (await heap());
    }
    return held;
  },

  /** How many things are still alive after their entries have gone, and how much a long text has left behind. */
  async alive() {
    startHistory({ args: true });
    const Service = define({ max: 1, key: () => 1 }, () => ({}));
    const kept = new Service();
    const before = await heap();
    const references = await (async () => {
      const [instance, argument, principal, Dropped] = [new Service(), {}, { id: 'ann' }, define()];
      const value = runAs(principal, () => [kept.get(argument), kept.get(argument), instance.get()])[0];
      new Dropped().get();
      for (let at = 0; at < 10; at++) kept.get({ text: Buffer.alloc(1_000_000, 97 + at).toString() });
      await registry.evict(kept, 'get', [argument]);
      return [instance, argument, principal, value, Dropped].map((thing) => new WeakRef(thing));
    })();
    const alive = await countAlive(references);
    return { alive, megabytes: Math.round(((await heap()) - before) / 1e6), calls: inspect(kept, 'get').calls.length };
  },
};

void scenarios[process.argv[2]]().then((result) => console.log(JSON.stringify(result)));
