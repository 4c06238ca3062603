const assert = require('node:assert/strict');
const { randomUUID } = require('node:crypto');
const { test } = require('node:test');
const { sign } = require('jsonwebtoken');
const { configure } = require('proxyweave');
const { get, serveSample } = require('./sample-server.cjs');
const { blocksOf } = require('./support/samples.cjs');
require('./build.cjs');
const { openWithJwt } = require('./dist/jwt.js');

const JWT_SECRET = randomUUID();
const bearer = (sub, roles, iat = 1) => `Bearer ${sign({ sub, roles, iat }, JWT_SECRET)}`;

for (const name of ['nest', 'express']) {
  test(
    `the ${name} sample gives each admin their own report, with any of their tokens`,
    { timeout: 120_000 },
    async (t) => {
      const url = `${await serveSample(t, `passport/${name}`, { JWT_SECRET })}/reports`;
      assert.deepEqual(await get(url, bearer('ada', ['admin'])), [200, { run: 1 }]);
      assert.deepEqual(await get(url, bearer('cy', ['admin'])), [200, { run: 2 }]);
      assert.deepEqual(await get(url, bearer('ada', ['admin'], 2)), [200, { run: 1 }]);
      assert.deepEqual(await get(url, bearer('bob', [])), [403, { code: 'FORBIDDEN' }]);
      assert.equal((await get(url, 'Bearer guess'))[0], 401);
    },
  );
}

async function open(t, toUser) {
  const reports = [];
  configure({ strict: true, onError: (error) => reports.push(error) });
  const app = await openWithJwt(JWT_SECRET, toUser);
  t.after(() => app.close());
  return { url: `${await app.getUrl()}/profile`, reports };
}

test("a guard that follows Passport's has the user", async (t) => {
  const { url, reports } = await open(t, ({ sub }) => ({ id: sub }));
  assert.deepEqual(await get(url, bearer('ada')), [200, { id: 'ada' }]);
  assert.equal((await get(url, bearer('bob')))[0], 403);
  assert.deepEqual(reports, []);
});

const inManual = blocksOf('docs/passport.md')
  .find(({ language }) => language === 'text')
  .code.replace(' …\n', '');

for (const [shape, toUser, fix] of [
  ["Nest's { userId, username }", ({ sub }) => ({ userId: sub, username: sub }), inManual],
  ["the token's own { sub }", (payload) => payload, '{ id: user.sub'],
  ['roles that are objects', ({ sub }) => ({ id: sub, roles: [{ name: 'admin' }] }), 'user.roles.map('],
]) {
  test(`a user with ${shape} is refused, and onError hears the fix once`, async (t) => {
    const { url, reports } = await open(t, toUser);
    for (const user of ['ada', 'cy']) assert.deepEqual(await get(url, bearer(user)), [403, { code: 'FORBIDDEN' }]);
    assert.deepEqual(
      reports.map(({ code }) => code),
      ['INVALID_ARGUMENT'],
    );
    assert.ok(reports[0].message.includes(fix), reports[0].message);
  });
}
