const assert = require('node:assert/strict');
const { test } = require('node:test');
const { subscribe } = require('./graphql-client.cjs');
const { get, serveSample } = require('./sample-server.cjs');
require('./build.cjs');

for (const name of ['nest', 'express']) {
  test(`the ${name} sample of the docs serves a guarded, cached route`, { timeout: 120_000 }, async (t) => {
    const url = `${await serveSample(t, `frameworks/${name}`)}/reports/2025`;
    assert.deepEqual(await get(url, 'ada'), [200, { year: '2025', run: 1 }]);
    assert.deepEqual(await get(url, 'ada'), [200, { year: '2025', run: 1 }]);
    assert.deepEqual(await get(url, 'bob'), [403, { code: 'FORBIDDEN' }]);
    assert.deepEqual(await get(url, 'eve'), [401, { code: 'UNAUTHENTICATED' }]);
  });
}

test('the fastify sample of the docs runs a route as its user', async () => {
  const app = await require('./dist/samples/frameworks/fastify.js').createApp();
  app.get('/', async () => require('proxyweave').currentPrincipal());
  assert.deepEqual((await app.inject({ url: '/', headers: { authorization: 'bob' } })).json(), { id: 'bob' });
});

test(
  'the GraphQL sample keeps users and tenants apart, in queries and subscriptions',
  { timeout: 120_000 },
  async (t) => {
    const url = await serveSample(t, 'graphql/main');
    const ask = async (authorization) => {
      const headers = { authorization, 'content-type': 'application/json' };
      const body = JSON.stringify({ query: '{ me { mail plan } }' });
      return (await fetch(`${url}/graphql`, { method: 'POST', headers, body })).json();
    };
    for (const [user, plan] of Object.entries({ ada: 'acme, load 1', cy: 'acme, load 1', dee: 'globex, load 2' })) {
      assert.deepEqual(await ask(user), { data: { me: { mail: `mail of ${user}`, plan: `plan of ${plan}` } } });
    }
    const { data, errors } = await ask('bob');
    assert.deepEqual(data, { me: { mail: 'mail of bob', plan: null } });
    assert.deepEqual(
      [errors[0].message, errors[0].path, errors[0].extensions.code],
      ['FORBIDDEN', ['me', 'plan'], 'FORBIDDEN'],
    );

    const [own, forged] = [{ authorization: 'dee' }, { user: { id: 'ada' } }].map((parameters) =>
      subscribe(url, parameters, 'subscription { ticks { mail } }'),
    );
    assert.deepEqual(await own.next(), { data: { ticks: { mail: 'mail of dee' } } });
    assert.match((await forged.next()).errors[0].message, /Forbidden/);
    await Promise.all([own.close(), forged.close()]);
  },
);
