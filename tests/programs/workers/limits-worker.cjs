// One process of a service with a stored limit and stored locks. It ends once its parent lets go.
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { Redis } = require('ioredis');
const { configure, weave } = require('proxyweave');
const { redisStore } = require('proxyweave/redis');
const { currentSignal, Locked, RateLimited } = require('proxyweave/resilience');

const [host, port] = process.argv.slice(2);
const client = new Redis(port, host);
configure({ stores: { main: redisStore(client, { timeout: '5s', lease: '1s' }) }, onError() {} });

class Service {
  async limited() {
    return 'admitted';
  }

  // Loses updates unless the calls take turns.
  async increment() {
    const before = Number(await client.get('counter'));
    await client.set('counter', before + 1);
  }

  async crowd() {
    const inside = await client.incr('inside');
    await sleep(40);
    await client.decr('inside');
    return inside;
  }

  async holdUntilLost() {
    const signal = currentSignal();
    const lost = once(signal, 'abort');
    await client.set('held', 'yes');
    await lost;
    return signal.reason.code;
  }
}
weave(Service, {
  limited: [RateLimited({ limit: 100, window: '1h', name: 'quota', store: 'main' })],
  increment: [Locked({ name: 'counter', store: 'main' })],
  crowd: [Locked({ name: 'crowd', concurrency: 3, store: 'main' })],
  holdUntilLost: [Locked({ name: 'job', store: 'main' })],
});

process.on('message', async ([method, callers]) => {
  const calls = Array.from({ length: callers }, () => new Service()[method]().catch((error) => error.code));
  process.send(await Promise.all(calls));
});
process.on('disconnect', () => client.quit());
client.once('ready', () => process.send([]));
