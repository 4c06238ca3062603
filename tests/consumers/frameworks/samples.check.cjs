const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { test } = require('node:test');
require('./build.cjs');

/** Starts a sample's server, and gives `body` a function that asks it for a report with an `Authorization` header. */
async function serving(name, body) {
  const execArgv = ['--require', join(__dirname, 'free-port.cjs')];
  const child = fork(join(__dirname, 'dist/samples', name), {
    execArgv,
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  try {
    const [port] = await once(child, 'message');
    await body(async (authorization) => {
      const response = await fetch(`http://127.0.0.1:${port}/reports/2025`, { headers: { authorization } });
      return [response.status, await response.json()];
    });
  } finally {
    child.kill();
  }
}

for (const name of ['nest', 'express']) {
  test(`the ${name} sample of the docs serves a guarded, cached route`, { timeout: 120_000 }, () =>
    serving(name, async (get) => {
      assert.deepEqual(await get('ada'), [200, { year: '2025', run: 1 }]);
      assert.deepEqual(await get('ada'), [200, { year: '2025', run: 1 }]);
      assert.deepEqual(await get('bob'), [403, { code: 'FORBIDDEN' }]);
      assert.deepEqual(await get('eve'), [401, { code: 'UNAUTHENTICATED' }]);
    }),
  );
}

test("the README's route is guarded and cached", { timeout: 120_000 }, () =>
  serving('readme', async (get) => {
    const [status, report] = await get('secret');
    assert.deepEqual([status, report.year], [200, '2025']);
    assert.deepEqual(await get('guess'), [401, { code: 'UNAUTHENTICATED' }]);
    assert.deepEqual(await get('secret'), [200, report]);
  }),
);

test('the fastify sample of the docs runs a route as its user', async () => {
  const app = await require('./dist/samples/fastify.js').createApp();
  app.get('/', async () => require('proxyweave').currentPrincipal());
  assert.deepEqual((await app.inject({ url: '/', headers: { authorization: 'bob' } })).json(), { id: 'bob' });
});
