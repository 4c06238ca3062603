// Sends a million distinct keys through one decorator, and prints the heap's growth at the peak and once time is up.
const { CircuitBreaker, Locked, RateLimited } = require('proxyweave/resilience');
const { registry, weave } = require('proxyweave');

const KEYS = 1_000_000;
const failure = new Error('down');
const key = (id) => `key ${id}`;
let open;
const opened = new Promise((resolve) => (open = resolve));

class Service {
  limiter() {}
  breaker() {
    throw failure;
  }
  async lock(id) {
    // Some are held for long, so that the table has grown at the peak.
    if (id % 50 === 1) await opened;
  }
}
weave(Service, {
  limiter: [RateLimited({ limit: 1, window: 200, key })],
  breaker: [CircuitBreaker({ failures: 1, resetAfter: 100, key })],
  lock: [Locked({ key })],
});

function heap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

async function main(method) {
  const service = new Service();
  const { now } = Date;
  const start = now();
  const before = heap();
  // The clock stands still meanwhile, so that no key expires before the peak, however slow the machine.
  Date.now = () => start;
  for (let id = 0; id < KEYS; id++) {
    try {
      const result = service[method](id);
      if (result !== undefined && id % 1000 === 0) await result;
    } catch (error) {
      if (error !== failure) throw error;
    }
  }
  const peak = heap() - before;
  Date.now = now;
  open();
  await new Promise((resolve) => setTimeout(resolve, 400));
  console.log(JSON.stringify({ peak, after: heap() - before, executions: registry.stats(service, method).executions }));
}

main(process.argv[2]);
