// For each stack of aspects: how often Node reports a rejection that no caller, one of two, or every caller handles.
const { Cached, defineAspect, Evicts, Guarded, Lazy, Logged, proxy, runAs, weave } = require('proxyweave');

const logger = () => {};
const Passing = defineAspect({ name: 'Passing', wrap: (next) => next });
const STACKS = {
  custom: [Passing()],
  logged: [Logged({ logger })],
  guarded: [Guarded({ allow: async () => true, result: () => true })],
  refused: [Logged({ logger }), Guarded({ roles: ['admin'] })],
  refusedLater: [Guarded({ allow: () => Promise.reject(new Error('policy')) })],
  cached: [Cached()],
  evicts: [Evicts({ tags: 'all' })],
  lazy: [Lazy()],
  all: [Logged({ logger }), Guarded(), Passing(), Evicts({ tags: 'other' }), Cached({ ttl: '1h' })],
};

let reports = 0;
process.on('unhandledRejection', () => reports++);

async function reportsOf(target, callers) {
  reports = 0;
  runAs({ id: 1 }, () => {
    for (const handles of callers) {
      const promise = target.fail();
      if (handles) promise.catch(() => {});
    }
  });
  for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
  return reports;
}

function define() {
  return class {
    async fail() {
      await null;
      throw new Error('body');
    }
  };
}

async function main() {
  const results = {};
  for (const [name, fail] of Object.entries(STACKS)) {
    const makers = { woven: () => new (weave(define(), { fail }))(), proxied: () => proxy(new (define())(), { fail }) };
    for (const [how, make] of Object.entries(makers)) {
      const counts = (results[`${name}, ${how}`] = []);
      for (const callers of [[false], [true], [true, false], [false, true], [true, true]]) {
        counts.push(await reportsOf(make(), callers));
      }
    }
  }

  class Sync {
    now() {}
  }
  weave(Sync, { now: [Guarded({ allow: () => Promise.reject(new Error('policy')) })] });
  const syncPolicy = await reportsOf({ fail: async () => new Sync().now() }, [true]);
  console.log(JSON.stringify({ results, syncPolicy }));
}

main();
