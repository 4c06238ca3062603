// Loads the package as a browser does, with no `process` and so no AsyncLocalStorage.
const descriptor = Object.getOwnPropertyDescriptor(globalThis, 'process');
Object.defineProperty(globalThis, 'process', { value: undefined, configurable: true });
const { configure, currentPrincipal, runAs } = require('proxyweave');
Object.defineProperty(globalThis, 'process', descriptor);

const who = () => currentPrincipal()?.id ?? 'anonymous';

async function main() {
  configure({ principal: () => ({ id: 'admin' }) });
  const seen = { before: who() };
  const pending = runAs({ id: 'guest' }, async () => {
    seen.inside = who();
    await null;
    seen.afterAwait = who();
  });
  seen.meanwhile = who();
  await pending;
  seen.after = who();
  console.log(JSON.stringify(seen));
}

main();
