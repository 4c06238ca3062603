// Uses every decorator with times of an hour, drops the instance, and prints whether it was collected.
const { weave } = require('proxyweave');
const { Batched, CircuitBreaker, Locked, RateLimited, Retry, Timeout } = require('proxyweave/resilience');

const key = (id) => id;

class Service {
  async find() {}
  async findMany(ids) {
    return ids;
  }
  async fail() {
    throw new Error('down');
  }
  async stubborn() {
    await this.fail(-1);
  }
  async hurried() {
    await this.stubborn();
  }
}
weave(Service, {
  find: [RateLimited({ limit: 1, window: '1h', key }), Batched({ via: 'findMany' }), Timeout('1h')],
  fail: [Locked({ wait: '1h' }), CircuitBreaker({ failures: 1, resetAfter: '1h', key })],
  stubborn: [Retry({ delay: '1h' })],
  hurried: [Timeout(20)],
});

async function use(service) {
  const ids = Array.from({ length: 2000 }, (_, id) => id);
  await Promise.all(ids.map((id) => service.find(id)));
  await Promise.allSettled(ids.map((id) => service.fail(id)));
  console.log(await service.hurried().catch((error) => error.code));
  return new WeakRef(service);
}

use(new Service()).then((reference) =>
  setTimeout(() => {
    globalThis.gc();
    console.log(reference.deref() === undefined ? 'collected' : 'kept');
  }, 10),
);
