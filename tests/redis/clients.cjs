// Makes a client of each library as an application would, for the tests and for the processes that they start.
const { createRequire } = require('node:module');
const { join } = require('node:path');

const LIBRARIES = ['ioredis', 'iovalkey', 'node-redis'];
const MASTER_NAME = 'main';

/** Loads a library: with PROXYWEAVE_OLDEST_CLIENTS, the oldest version that the package works with. */
function load(library) {
  const name = library === 'node-redis' ? 'redis' : library;
  if (!process.env.PROXYWEAVE_OLDEST_CLIENTS) return require(name);
  return createRequire(__filename)(join(__dirname, 'matrix', 'node_modules', name));
}

function ioredisClient({ default: Redis, Cluster }, { kind, nodes }, options) {
  if (kind === 'cluster') return new Cluster(nodes, { clusterRetryStrategy: () => 20, ...options });
  const address = kind === 'single' ? nodes[0] : { sentinels: nodes, name: MASTER_NAME };
  return new Redis({ ...address, retryStrategy: () => 20, sentinelRetryStrategy: () => 20, ...options });
}

function nodeRedisClient({ createClient, createCluster, createSentinel }, { kind, nodes }, options, isClosed) {
  // An older Cluster that is destroyed while it looks for its masters goes on to connect to them.
  const socket = { reconnectStrategy: () => (isClosed() ? false : 20) };
  if (kind === 'sentinel') return createSentinel({ name: MASTER_NAME, sentinelRootNodes: nodes, ...options });
  if (kind === 'single') return createClient({ ...options, socket: { ...nodes[0], ...socket, ...options.socket } });
  const defaults = { ...options.defaults, socket: { ...socket, ...options.defaults?.socket } };
  return createCluster({ rootNodes: nodes.map((node) => ({ socket: node })), ...options, defaults });
}

/** A client that is connecting, unless it is `lazy`, with the few calls whose names differ between the libraries. */
function makeClient(library, address, { lazy = false, ...options } = {}) {
  const isNodeRedis = library === 'node-redis';
  let isClosed = false;
  const client = (isNodeRedis ? nodeRedisClient : ioredisClient)(load(library), address, options, () => isClosed);
  client.on('error', () => {});
  if (!isNodeRedis) {
    return {
      client,
      isReady: () => client.status === 'ready',
      close: async () => client.disconnect(),
    };
  }
  let isConnected = false;
  if (!lazy) {
    client.connect().then(
      () => (isConnected = true),
      () => {},
    );
  }
  return {
    client,
    isReady: () => isConnected && client.isReady !== false,
    async close() {
      isClosed = true;
      if (client.isOpen) await client.destroy();
    },
  };
}

module.exports = { LIBRARIES, MASTER_NAME, makeClient };
