// Counts the uses of AsyncLocalStorage before and after the program first touches a principal.
const { AsyncLocalStorage } = require('node:async_hooks');

let uses = 0;
for (const name of ['run', 'enterWith']) {
  const original = AsyncLocalStorage.prototype[name];
  AsyncLocalStorage.prototype[name] = function (...args) {
    uses++;
    return original.apply(this, args);
  };
}

const { Cached, Evicts, Lazy, Logged, registry, runAs, weave } = require('proxyweave');

class Service {
  async find(id) {
    return this.config() + id;
  }
  config() {
    return 1;
  }
  async save() {}
}
weave(Service, {
  find: [Logged({ logger() {} }), Cached({ ttl: '30d', staleWhileRevalidate: '1h', tags: 'users' })],
  config: [Lazy()],
  save: [Evicts({ method: 'find' })],
});

async function main() {
  const service = new Service();
  await Promise.all([service.find(1), service.find(1)]);
  await service.save();
  await service.find(1);
  const without = uses;
  runAs({ id: 1 }, () => {});
  console.log(JSON.stringify({ without, withRunAs: uses, executions: registry.stats(service, 'find').executions }));
}

main();
