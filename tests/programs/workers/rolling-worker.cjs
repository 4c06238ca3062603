// One process of a rolling deployment. Its "database" is a counter in Redis for each row, and a row's shape goes by the
// process's version.
const { setTimeout: sleep } = require('node:timers/promises');
const { Redis } = require('ioredis');

const { entry, port, shape, version, seed } = JSON.parse(process.argv[2]);
const { Cached, configure, Evicts, registry, weave } = require(entry);
const { redisStore, storable } = require(`${entry}/redis`);

const client = new Redis(port, '127.0.0.1');
const faults = [];
const onError = (error) => faults.push(error.message);
configure({ strict: true, stores: { main: redisStore(client, { timeout: '5s' }) }, onError });

class Row {
  constructor(revision) {
    this.revision = revision;
  }
}
if (shape === 'instance') storable(Row);
const SHAPES = {
  list: { make: (revision) => [revision], read: (row) => Array.isArray(row) && row[0] },
  record: { make: (number) => ({ number }), read: (row) => row.number },
  instance: { make: (revision) => new Row(revision), read: (row) => row instanceof Row && row.revision },
};

let state = seed;
const random = (below) => (state = (state * 48271) % 2147483647) % below;
let loads = 0;

class Rows {
  async find(id) {
    loads++;
    const revision = Number(await client.get(`database:${id}`));
    await sleep(random(3));
    return SHAPES[shape].make(revision);
  }
  async page(id) {
    return this.find(id);
  }
}
const write = (id) => client.incr(`database:${id}`);
Object.assign(Rows.prototype, { byKey: (id) => write(id), byTag: (id) => write(id), byCache: (id) => write(id) });
const stored = { store: 'main', ttl: '1h', per: 'everyone', ...(version && { version }) };
weave(Rows, {
  find: [Cached({ ...stored, name: 'rows', tags: (id) => [`row:${id}`] })],
  page: [Cached({ ...stored, name: 'pages' })],
  byKey: [Evicts({ method: 'find', args: (id) => [id] })],
  byTag: [Evicts({ tags: (id) => [`row:${id}`] })],
  byCache: [Evicts({ method: 'find' })],
});
const rows = new Rows();

async function read(method, id) {
  const row = await rows[method](id);
  const revision = SHAPES[shape].read(row);
  if (typeof revision !== 'number') faults.push(`${method}(${id}) gave another shape: ${JSON.stringify(row)}`);
  return revision;
}

async function step(ids) {
  const [id, method] = [random(ids), random(2) ? 'find' : 'page'];
  const choice = random(16);
  if (choice > 3) return read(method, id);
  if (choice === 3) return registry.refresh(rows, 'find', [id]);
  const written = await rows[['byKey', 'byTag', 'byCache'][choice]](id);
  if ((await read(method, id)) < written) faults.push(`${method}(${id}) gave a value from before its own write`);
}

const JOBS = {
  /** Reads and writes at random, three calls at a time. */
  async work(ids, steps) {
    const caller = async () => {
      for (let i = 0; i < steps; i++) await step(ids);
    };
    await Promise.all([caller(), caller(), caller()]);
  },
  read: (ids) => Promise.all(ids.flatMap((id) => [read('find', id), read('page', id)])),
  loads: () => loads,
  faults: () => faults,
};
process.on('message', async ([job, ...args]) => process.send([await JOBS[job](...args)]));
process.on('disconnect', () => process.exit());
void client.ping().then(() => process.send([]));
