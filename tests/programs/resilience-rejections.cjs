// For each decorator, makes one failing call that is handled and one that isn't, and prints what Node reports.
const { weave } = require('proxyweave');
const { Batched, CircuitBreaker, Locked, RateLimited, Retry, Timeout } = require('proxyweave/resilience');

const reported = [];
process.on('unhandledRejection', (error) => reported.push(error.message));
process.on('exit', () => console.log(JSON.stringify(reported.sort())));

const decorators = {
  batch: Batched({ via: 'many' }),
  breaker: CircuitBreaker(),
  late: Timeout(1),
  limit: RateLimited({ limit: 9, window: '1h' }),
  lock: Locked(),
  retry: Retry({ delay: 1 }),
  timeout: Timeout('1h'),
};

for (const [name, decorator] of Object.entries(decorators)) {
  class Service {
    async call(text) {
      await new Promise((resolve) => setTimeout(resolve, 20));
      throw new Error(text);
    }
    many(texts) {
      return texts.map((text) => new Error(text));
    }
  }
  const service = new (weave(Service, { call: [decorator] }))();
  service.call(`${name} handled`).catch(() => {});
  service.call(name);
}
