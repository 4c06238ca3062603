// Sends 500 keys of 20,000 characters through a limiter and a breaker, and prints the heap's growth in bytes.
const { randomBytes } = require('node:crypto');
const { weave } = require('proxyweave');
const { CircuitBreaker, RateLimited } = require('proxyweave/resilience');

class Service {
  async call() {
    throw new Error('down');
  }
}
weave(Service, {
  call: [RateLimited({ limit: 1, window: '1h', key: (text) => text }), CircuitBreaker({ key: (text) => ({ text }) })],
});

function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function main() {
  const service = new Service();
  const before = heap();
  for (let i = 0; i < 500; i++) await service.call(randomBytes(10_000).toString('hex')).catch(() => {});
  console.log(heap() - before);
}

main();
