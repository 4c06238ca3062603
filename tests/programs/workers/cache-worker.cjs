// One process of a service with a stored cache. It ends by itself once its parent lets go, and its client is closed.
const { setTimeout: sleep } = require('node:timers/promises');
const { Cluster, Redis } = require('ioredis');
const { Cached, configure, currentPrincipal, registry, runAs, weave } = require('proxyweave');
const { redisStore } = require('proxyweave/redis');

const [kind, host, port] = process.argv.slice(2);
const client = kind === 'cluster' ? new Cluster([{ host, port }]) : new Redis(port, host);
configure({ stores: { main: redisStore(client, { timeout: '5s', lease: '1s' }) } });

class Service {
  async find(key, ms) {
    await client.incr('runs');
    await sleep(ms);
    return key === 'me' ? currentPrincipal().id : `${key} from ${process.pid}`;
  }
}
weave(Service, { find: [Cached({ store: 'main', name: 'things', ttl: '1h', key: (key) => key, tags: 'all' })] });
const service = new Service();

const commands = {
  find: (key, ms = 0, callers = 1) => Promise.all(Array.from({ length: callers }, () => service.find(key, ms))),
  findAs: (ids) => Promise.all(ids.map((id) => runAs({ id }, () => service.find('me', 20)))),
  evictTags: (tag) => registry.evictTags(tag),
};
process.on('message', async ([name, ...args]) => process.send({ result: await commands[name](...args) }));
process.on('disconnect', () => client.quit());
client.once('ready', () => process.send({}));
