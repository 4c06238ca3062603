const assert = require('node:assert/strict');
const built = require('../harness/built.cjs');
const { warmCrowd } = require('../harness/crowd.cjs');
const { decorate, wrapping } = require('../harness/decorate.cjs');
const { matrix } = require('../harness/report.cjs');
const { asyncCacheDedupe, bentocache, cacheManager } = require('../hits/async-caches.cjs');
const { around, caller, inlineMap, lruCache, newLru, RoleChecked } = require('../hits/by-hand.cjs');
const { decorators } = require('../hits/decorators.cjs');
const { timeHits, workloads } = require('../hits/workloads.cjs');

const PRINCIPAL = { id: 'u1', roles: ['staff', 'support'] };
const PEERS = Object.keys(decorators).filter((name) => name !== 'proxyweave');

async function decorated(workload, decoratorsFor, check) {
  await warmCrowd(decoratorsFor);
  const service = new (decorate(workload.Service, 'get', decoratorsFor(workload)))();
  const result = await timeHits(workload, service);
  check?.(service, result);
  return result;
}

function checkCounters(service, { calls }) {
  assert.equal(built('proxyweave').registry.stats(service, 'get').hits, calls, 'the counters must be on');
}

async function byHand(workload, newService, newCache) {
  await warmCrowd(({ ttl }) => wrapping((method) => around(newCache(ttl), method)));
  return timeHits(workload, newService());
}

async function asyncOnly(create) {
  const { service, wrap } = await create();
  await warmCrowd(({ id }) => wrapping((method) => wrap(method, id)), { awaitAll: true, laps: 30 });
  return timeHits(workloads.async, service);
}

function subjectsOf(id) {
  const workload = workloads[id];
  // fast-typescript-memoize has no ttl.
  const peers = PEERS.filter((name) => !workload.ttl || name !== 'fast-typescript-memoize');
  return {
    proxyweave: () => decorated(workload, decorators.proxyweave, checkCounters),
    'inline-map': () => byHand(workload, inlineMap[id], () => new Map()),
    'lru-cache': () => byHand(workload, lruCache[id], newLru),
    ...Object.fromEntries(peers.map((name) => [name, () => decorated(workload, decorators[name])])),
  };
}

function guarded() {
  const { Guarded, runAs } = built('proxyweave');
  const decoratorsFor = (shape) => [Guarded({ roles: ['support'] }), decorators.proxyweave(shape)];
  return runAs(PRINCIPAL, () => decorated(workloads.one, decoratorsFor, checkCounters));
}

function guardedByHand() {
  const newMap = () => new Map();
  return caller.run(PRINCIPAL, () => byHand(workloads.one, () => new RoleChecked(newMap()), newMap));
}

module.exports = {
  id: 'hits',
  title: 'Cache hits',
  table: matrix,
  rows: [
    {
      id: 'one',
      label: 'one argument',
      subjects: subjectsOf('one'),
      targets: [
        { text: 'at most 2.5× the inline Map', against: ['inline-map'], atMost: 2.5 },
        { text: '1.5× faster than every decorator peer', against: PEERS, faster: 1.5 },
      ],
    },
    {
      id: 'two',
      label: 'two arguments',
      subjects: subjectsOf('two'),
      targets: [{ text: '2× faster than every decorator peer', against: PEERS, faster: 2 }],
    },
    {
      id: 'ttl',
      label: '`ttl`',
      subjects: subjectsOf('ttl'),
      targets: [{ text: 'at most 1.4× an inline Map plus `Date.now()`', against: ['inline-map'], atMost: 1.4 }],
    },
    {
      id: 'async',
      label: 'async, `ttl`',
      subjects: {
        ...subjectsOf('async'),
        'async-cache-dedupe': () => asyncOnly(asyncCacheDedupe),
        'cache-manager': () => asyncOnly(cacheManager),
        bentocache: () => asyncOnly(bentocache),
      },
      targets: [{ text: '3× faster than async-cache-dedupe', against: ['async-cache-dedupe'], faster: 3 }],
    },
    {
      id: 'object',
      label: 'object argument',
      subjects: subjectsOf('object'),
      targets: [{ text: 'at most 1× utils-decorators', against: ['utils-decorators'], atMost: 1 }],
    },
    {
      id: 'guarded',
      label: 'role guard',
      subjects: { proxyweave: guarded, 'inline-map': guardedByHand },
      targets: [{ text: 'at most 2× our plain hit', against: ['hits/one/proxyweave'], atMost: 2 }],
    },
  ],
};
