const assert = require('node:assert/strict');
const { after, before, describe, test } = require('node:test');
const { configure, registry } = require('proxyweave');
const { ask, send } = require('./client.cjs');
require('./build.cjs');
const { servers } = require('./dist/servers.js');

configure({ strict: true });

for (const [name, start] of Object.entries(servers)) {
  describe(name, () => {
    let server;
    before(async () => {
      registry.reset();
      server = await start();
    });
    after(() => server.close());

    test('answers 401 and 403 with the code alone, though the cache is warm', async () => {
      assert.deepEqual(await ask(`${server.url}/audit`, 'ada admin'), [200, { entries: 3 }]);
      assert.deepEqual(await ask(`${server.url}/audit`), [401, { code: 'UNAUTHENTICATED' }]);
      assert.deepEqual(await ask(`${server.url}/audit`, 'bob'), [403, { code: 'FORBIDDEN' }]);
    });

    test('answers 429 with Retry-After, to that user alone', async () => {
      for (let call = 0; call < 2; call++) assert.equal((await send(`${server.url}/search`, 'ada')).status, 200);
      const { status, body, headers } = await send(`${server.url}/search`, 'ada');
      assert.deepEqual([status, body], [429, { code: 'RATE_LIMITED' }]);
      assert.match(headers['retry-after'], /^3[56]\d\d$/);
      assert.equal((await send(`${server.url}/search`, 'bob')).status, 200);
    });

    test('answers 500 to a failed authentication, and to an error that has no status', async () => {
      assert.equal((await send(`${server.url}/profile`, 'unreadable')).status, 500);
      assert.equal((await send(`${server.url}/broken`, 'ada')).status, 500);
    });

    test('gives each of 200 interleaved requests its own data, cold and warm, with a body or without', async () => {
      const users = Array.from({ length: 200 }, (_, index) => `user-${index}`);
      for (const round of [0, 1]) {
        const bodyFor = (index) => ((index + round) % 2 === 0 ? { index } : undefined);
        const answers = await Promise.all(users.map((id, index) => send(`${server.url}/profile`, id, bodyFor(index))));
        assert.deepEqual(
          answers.map(({ body }) => body.id),
          users,
        );
      }
      const { calls, executions } = registry.stats(server.accounts, 'profile');
      assert.deepEqual({ calls, executions }, { calls: 400, executions: 200 });
      assert.ok(server.accounts.mostAtOnce > 1, 'The requests did not overlap.');
      // On a connection that a user has just had.
      assert.equal((await send(`${server.url}/profile`)).status, 401);
    });
  });
}
