const assert = require('node:assert/strict');
const { on } = require('node:events');
const { after, before, beforeEach, describe, test } = require('node:test');
const { setTimeout: sleep } = require('node:timers/promises');
const { AccessDeniedError, configure, registry, runAs } = require('proxyweave');
const { query, subscribe } = require('./graphql-client.cjs');
require('./build.cjs');
const { batches, DRIVERS, Mailbox, news, openMail, thrown } = require('./dist/mail.js');

const PRINCIPALS = { sync: ({ user }) => user, async: async (request) => (await sleep(1), request.user) };
const reports = [];
configure({ strict: true, onError: (error) => reports.push(error) });

for (const driver of Object.keys(DRIVERS)) {
  for (const [kind, principal] of Object.entries(PRINCIPALS)) {
    describe(`${driver}, with a principal function that is ${kind}`, { timeout: 120_000 }, () => {
      let app, url;
      before(async () => {
        app = await openMail(driver, principal);
        url = await app.getUrl();
      });
      beforeEach(() => {
        registry.reset();
        thrown.length = 0;
      });
      after(async () => {
        await app.close();
        assert.deepEqual(reports, []);
      });

      test("a field resolver's request-scoped provider gives each user their own mail, and hits", async () => {
        for (const user of ['ada', 'bob', 'ada']) {
          assert.deepEqual(await query(url, user, '{ me { mail } }'), { data: { me: { mail: `mail of ${user}` } } });
        }
        assert.equal(registry.stats(Mailbox, 'latest').executions, 2);
      });

      test('a field resolver admits an admin, and a second guard has the user', async () => {
        assert.deepEqual(await query(url, 'ada admin', '{ me { audit } }'), { data: { me: { audit: 'audited' } } });
        assert.deepEqual(await query(url, 'bob', '{ afterSecondGuard }'), { data: { afterSecondGuard: 'bob' } });
      });

      test("a root field with no guard is anonymous, and doesn't take the user from one beside it", async () => {
        assert.deepEqual(await query(url, 'ada', '{ unguarded { id } }'), { data: { unguarded: { id: 'nobody' } } });
        const { data } = await query(url, 'ada', '{ me { mail } unguarded { __typename } }');
        assert.equal(data.me.mail, 'mail of ada');
      });

      test('the fields of a mutation that signs someone in have that user', async () => {
        for (const user of ['ada', 'bob']) {
          assert.equal((await query(url, user, 'mutation { signIn { mail } }')).data.signIn.mail, `mail of ${user}`);
        }
      });

      test('a refusal at the root or in a field shows the client its code alone', async () => {
        for (const [user, text, code] of [
          ['bob', '{ report }', 'FORBIDDEN'],
          [undefined, '{ report }', 'UNAUTHENTICATED'],
          ['bob', '{ me { audit } }', 'FORBIDDEN'],
        ]) {
          const { errors } = await query(url, user, text);
          assert.deepEqual([errors.length, errors[0].message, errors[0].extensions.code], [1, code, code]);
          assert.doesNotMatch(JSON.stringify(errors), /admin|denied/);
          const error = thrown.pop();
          assert.ok(error instanceof AccessDeniedError && error.cause instanceof AccessDeniedError);
          assert.deepEqual([error.code, error.name], [code, 'AccessDeniedError']);
          assert.match(error.cause.message, /^Access to \w+\.\w+ is denied/);
        }
      });

      test("a rate limit is each user's own, and its refusal keeps its class and its wait", async () => {
        for (const user of ['ada', 'bob']) assert.equal((await query(url, user, '{ search }')).data.search, 'found');
        assert.equal((await query(url, 'ada', '{ search }')).errors[0].extensions.code, 'RATE_LIMITED');
        assert.deepEqual([thrown[0].name, thrown[0].retryAfterMs > 0], ['RateLimitError', true]);
      });

      test('200 users at once, with nested field resolvers and DataLoaders, each get their own values', async () => {
        const users = Array.from({ length: 200 }, (_, index) => `user-${index}`);
        const text = '{ me { id mail folders(names: ["in", "out"]) { label owner { id mail } } } }';
        const expected = users.map((id) => {
          const account = { id, mail: `mail of ${id}` };
          const folders = ['in', 'out'].map((name) => ({ label: `${name} of ${id}`, owner: account }));
          return { data: { me: { ...account, folders } } };
        });
        batches.largest = 0;
        for (const round of ['cold', 'warm']) {
          assert.deepEqual(await Promise.all(users.map((user) => query(url, user, text))), expected, round);
        }
        assert.equal(registry.stats(Mailbox, 'latest').executions, 200);
        assert.ok(batches.largest > 2, 'The requests did not overlap.');
      });

      test("a subscription's filter, resolve and fields run as the subscriber, whoever publishes", async (t) => {
        const subscribed = on(news, 'subscribed');
        const text = 'subscription { delivered { id mail audit } }';
        const clients = ['ada admin', 'bob'].map((user) => subscribe(url, { 'x-user': user }, text));
        t.after(() => Promise.all(clients.map(({ close }) => close())));
        const answers = Promise.all(clients.map(({ next }) => next()));
        await subscribed.next();
        await subscribed.next();
        await subscribed.return();
        runAs({ id: 'eve', roles: ['admin'] }, () => {
          for (const to of ['eve', 'ada', 'bob']) news.emit('mail', { to });
        });
        const [ada, bob] = await answers;
        assert.deepEqual(ada, { data: { delivered: { id: 'ada', mail: 'mail of ada', audit: 'audited' } } });
        assert.deepEqual(bob.data, { delivered: { id: 'bob', mail: 'mail of bob', audit: null } });
        assert.equal(bob.errors[0].message, 'FORBIDDEN');
      });

      test('a guarded subscription refuses an anonymous client', async (t) => {
        const { next, close } = subscribe(url, {}, 'subscription { delivered { id } }');
        t.after(close);
        assert.equal((await next()).errors[0].message, 'UNAUTHENTICATED');
      });
    });
  }
}

test("with Nest's enhancers on for fields, the principal is asked for each request and not for each field", async (t) => {
  let asks = 0;
  const more = { fieldResolverEnhancers: ['guards', 'interceptors', 'filters'] };
  const app = await openMail('Apollo on Express', ({ user }) => (asks++, user), more);
  t.after(() => app.close());
  const names = JSON.stringify(Array.from({ length: 50 }, (_, index) => `folder-${index}`));
  const { data } = await query(await app.getUrl(), 'ada', `{ me { folders(names: ${names}) { owner { id } } } }`);
  assert.deepEqual(data.me.folders, Array(50).fill({ owner: { id: 'ada' } }));
  assert.ok(asks <= 3, `It was asked ${asks} times.`);
});
