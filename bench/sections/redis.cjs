const assert = require('node:assert/strict');
const built = require('../harness/built.cjs');
const { warmCrowd } = require('../harness/crowd.cjs');
const { decorate, wrapping } = require('../harness/decorate.cjs');
const { figure } = require('../harness/markdown.cjs');
const { list } = require('../harness/report.cjs');
const { time } = require('../harness/time.cjs');
const { asyncCacheDedupe, bentocache, bentoMemory } = require('../hits/async-caches.cjs');
const { HOUR, loadLater, timeHits, workloads } = require('../hits/workloads.cjs');

/** The 256 keys fit in the first, and go round the second without ever meeting their own entry. */
const ROOMY = 1000;
const TINY = 4;

const redisServer = () => built('./.build/demo/redis-server.js');

/**
 * Each read that the server makes from a socket is one request, on whichever connection. Calls are made one at a time,
 * so no two of them share a read.
 */
async function serverReads(client) {
  return Number(/total_reads_processed:(\d+)/.exec(await client.info('stats'))[1]);
}

/** `setUp(client)` gives `service`, which is timed, and `decoratorsFor`, for the warm-up classes. */
const subject =
  (tier, setUp) =>
  async ({ port }) => {
    const { Redis } = require('ioredis');
    // The prefix keeps each process from finding the entries of those before it.
    const client = new Redis({ host: redisServer().HOST, port, keyPrefix: `${process.pid}:` });
    await client.ping();
    const { service, decoratorsFor } = await setUp(client);
    await warmCrowd(decoratorsFor, { awaitAll: true, laps: tier === 'memory' ? 30 : 3 });
    return timeHits(workloads.async, service, async (batch) => {
      const before = await serverReads(client);
      const result = await time(batch, tier === 'memory' ? 1 : 3);
      const roundTrips = ((await serverReads(client)) - before - 1) / result.calls;
      assert.ok(tier === 'memory' ? roundTrips < 0.005 : roundTrips > 0.995, `not ${tier} hits: ${roundTrips} trips`);
      return { ...result, roundTrips };
    });
  };

const ours = (max) => (client) => {
  const { Cached, configure } = built('proxyweave');
  // On a busy machine, a pause past the default timeout would turn hits into misses.
  configure({ stores: { main: built('proxyweave/redis').redisStore(client, { timeout: '10s' }) } });
  const decoratorsFor = ({ id }) => Cached({ store: 'main', name: id, ttl: HOUR, max });
  return { service: new (decorate(workloads.async.Service, 'get', decoratorsFor({ id: 'user' })))(), decoratorsFor };
};

const asPeer = ({ service, wrap }) => ({
  service,
  decoratorsFor: ({ id }) => wrapping((method) => wrap(method, id)),
});

/** With a memory tier it gets its bus too, which tells other processes of changes as our subscription does. */
const bento = (memory) => async (connection) => {
  const { redisDriver, redisBusDriver } = await import('bentocache/drivers/redis');
  const addLayers = async (store) => {
    store.useL2Layer(redisDriver({ connection }));
    return memory ? store.useL1Layer(await bentoMemory(memory)).useBus(redisBusDriver({ connection })) : store;
  };
  return asPeer(await bentocache(addLayers));
};

const dedupe = (client) => asPeer(asyncCacheDedupe({ type: 'redis', options: { client } }));

function bareGet(client) {
  async function get(key, load) {
    const text = await client.get(key);
    if (text !== null) return JSON.parse(text);
    const value = await load(key);
    await client.set(key, JSON.stringify(value), 'PX', HOUR);
    return value;
  }
  const wrap = (method, id) =>
    function (...args) {
      return get(id + JSON.stringify(args), () => method.apply(this, args));
    };
  return asPeer({ service: { get: (key) => get(key, loadLater) }, wrap });
}

const trips = ({ roundTrips }) => figure(roundTrips, 2);
const tripsAre = (count) => (result) => ({ measured: trips(result), met: Math.abs(result.roundTrips - count) < 0.005 });

module.exports = {
  id: 'redis',
  title: 'Redis',
  whySkipped: () => !redisServer().hasRedis() && `redis-server isn't on the PATH. ${redisServer().HOW_TO_INSTALL}`,
  startServer: () => new (redisServer().RedisServer)().start(),
  table: (rows, resultOf) => list(rows, resultOf, { 'ns a call': undefined, 'round trips': trips }),
  rows: [
    {
      id: 'memory-hit',
      label: 'memory-tier hit',
      subjects: {
        proxyweave: subject('memory', ours(ROOMY)),
        bentocache: subject('memory', bento({ maxItems: ROOMY })),
      },
      targets: [
        { text: 'at most 1.5× our async hit without a store', against: ['hits/async/proxyweave'], atMost: 1.5 },
      ],
    },
    {
      id: 'redis-hit',
      label: 'Redis hit',
      subjects: {
        proxyweave: subject('Redis', ours(TINY)),
        // With `serialize: false`, it throws on reading from memory what it got from Redis.
        bentocache: subject('Redis', bento({ maxItems: TINY, serialize: true })),
        'bentocache-one-tier': subject('Redis', bento()),
        'async-cache-dedupe': subject('Redis', dedupe),
        'bare-get': subject('Redis', bareGet),
      },
      targets: [
        { text: 'one round trip', judge: tripsAre(1) },
        { text: 'at most 1× bentocache', against: ['bentocache', 'bentocache-one-tier'], atMost: 1 },
        { text: 'at most 1× async-cache-dedupe', against: ['async-cache-dedupe'], atMost: 1 },
      ],
    },
  ],
};
