const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { test } = require('node:test');
require('./build.cjs');

for (const name of ['nest', 'express']) {
  test(`the ${name} sample of the docs serves a guarded, cached route`, { timeout: 120_000 }, async () => {
    const execArgv = ['--require', join(__dirname, 'free-port.cjs')];
    const child = fork(join(__dirname, 'dist/samples', name), {
      execArgv,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    try {
      const [port] = await once(child, 'message');
      const get = async (user) => {
        const response = await fetch(`http://127.0.0.1:${port}/reports/2025`, { headers: { authorization: user } });
        return [response.status, await response.json()];
      };
      assert.deepEqual(await get('ada'), [200, { year: '2025', run: 1 }]);
      assert.deepEqual(await get('ada'), [200, { year: '2025', run: 1 }]);
      assert.deepEqual(await get('bob'), [403, { code: 'FORBIDDEN' }]);
      assert.deepEqual(await get('eve'), [401, { code: 'UNAUTHENTICATED' }]);
    } finally {
      child.kill();
    }
  });
}

test('the fastify sample of the docs runs a route as its user', async () => {
  const app = await require('./dist/samples/fastify.js').createApp();
  app.get('/', async () => require('proxyweave').currentPrincipal());
  assert.deepEqual((await app.inject({ url: '/', headers: { authorization: 'bob' } })).json(), { id: 'bob' });
});
