// One process of a service with three nested caches. It reads all the time, writes when its parent says so, and notes when.
const { setImmediate: yieldToOthers, setTimeout: sleep } = require('node:timers/promises');
const { Redis } = require('ioredis');
const { Cached, configure, Evicts, registry, weave } = require('proxyweave');
const { redisStore } = require('proxyweave/redis');
const { makeClient } = require('./clients.cjs');

const { library, address, database: databaseAddress, rows } = JSON.parse(process.argv[2]);
const READERS = 4;

/** Milliseconds on a clock that all the processes of a machine share. */
const now = () => Number(process.hrtime.bigint()) / 1e6;

// It stands for the application's database, and no fault touches it.
const database = new Redis(databaseAddress);
const cache = makeClient(library, address);
const errors = new Set();
configure({
  follow: true,
  stores: { main: redisStore(cache.client) },
  onError: (error) => errors.add(error.code ?? String(error)),
});

let loads = 0;

class Service {
  async row(id) {
    loads++;
    return Number(await database.get(`row:${id}`));
  }
  async page(id) {
    const [version] = await Promise.all([this.row(id), this.row('header')]);
    return version;
  }
  async view(id) {
    return this.page(id);
  }
  async writeByKey(id) {
    return database.incr(`row:${id}`);
  }
  async writeByTag(id) {
    return database.incr(`row:${id}`);
  }
  async writeAndForget(id) {
    return database.incr(`row:${id}`);
  }
}
// The stored caches have room for half their keys, so that both memory and Redis answer.
weave(Service, {
  row: [Cached({ store: 'main', name: 'row', ttl: '1h', max: rows / 2, tags: (id) => [`row:${id}`] })],
  page: [Cached({ store: 'main', name: 'page', ttl: '1h', max: rows / 2 })],
  view: [Cached({ ttl: '1h' })],
  writeByKey: [Evicts({ method: 'row', args: (id) => [id] })],
  writeByTag: [Evicts({ tags: (id) => [`row:${id}`] })],
});
const service = new Service();

/** For each row and version, when the last call began that was answered with it. */
const served = new Map();
/** Each write's row and version, and when the writing method had returned. */
const written = [];
const failures = [];
let calls = 0;
let isReading = true;

async function read(method, id) {
  const began = now();
  try {
    const key = `${id} ${await service[method](id)}`;
    served.set(key, Math.max(served.get(key) ?? 0, began));
    calls++;
  } catch (error) {
    failures.push(String(error));
  }
}

const METHODS = ['row', 'page', 'view', 'view'];
const pick = (count) => Math.floor(Math.random() * count);

async function reader() {
  while (isReading) {
    // A row that has just been written is the one that may be stale, in whichever process it was written.
    const id = pick(2) === 0 && recent.length > 0 ? recent[pick(recent.length)] : pick(rows);
    await read(METHODS[pick(METHODS.length)], id);
    await (pick(4) === 0 ? sleep(1) : yieldToOthers());
  }
}

let recent = [];
let readers = [];

async function readAll() {
  for (let id = 0; id < rows; id++) await Promise.all(['row', 'page', 'view'].map((method) => read(method, id)));
}

const commands = {
  /** Resolves once a whole round of reads has needed no load, and left copies in memory. */
  async warm() {
    for (let before; before !== loads || !registry.has(service, 'view', [0]); await sleep(10)) {
      before = loads;
      await readAll();
    }
  },
  start() {
    readers = Array.from({ length: READERS }, reader);
  },
  /** Resolves when the client itself, with no help from the store, reaches every master again. */
  async reach() {
    const write = (i) => Promise.race([cache.client.del(`probe:${i}`), sleep(250).then(() => Promise.reject())]);
    const isBack = () => Promise.all(Array.from({ length: 20 }, (_, i) => write(i))).catch(() => false);
    while (!(await isBack())) await sleep(20);
  },
  watch(id) {
    recent = [...recent.slice(-3), id];
  },
  async write(method, id) {
    try {
      written.push([id, await service[method](id), now()]);
    } catch (error) {
      failures.push(String(error));
    }
  },
  async stop() {
    isReading = false;
    await Promise.all(readers);
  },
  async report() {
    const last = await Promise.all(
      ['row', 'page', 'view'].map(async (method) => {
        const versions = [];
        for (let id = 0; id < rows; id++) versions.push(await service[method](id));
        return versions;
      }),
    );
    return { served: [...served], written, failures, calls, loads, errors: [...errors], last };
  },
};
process.on('message', async ([ticket, name, ...args]) => {
  const result = await commands[name](...args);
  if (ticket !== null) process.send([ticket, result]);
});
process.on('disconnect', () => process.exit());
