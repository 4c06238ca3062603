// Apollo on Express and Mercurius on Fastify, with no NestJS.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { test } = require('node:test');
const { ApolloServer } = require('@apollo/server');
const { expressMiddleware } = require('@as-integrations/express5');
const express = require('express');
const fastify = require('fastify');
const mercurius = require('mercurius');
const { configure } = require('proxyweave');
const { principalFrom } = require('proxyweave/express');
const { proxyweave } = require('proxyweave/fastify');
const { query } = require('./graphql-client.cjs');
require('./build.cjs');
const { Accounts, authenticate } = require('./dist/accounts.js');
const { formatError } = require('./dist/samples/graphql/format-error.js');

configure({ strict: true });
const accounts = new Accounts();
const typeDefs = 'type Profile { id: ID } type Me { profile: Profile, audit: ID } type Query { me: Me }';
const resolvers = {
  Query: { me: () => ({}) },
  Me: { profile: () => accounts.profile(), audit: () => accounts.audit() },
};
// Both servers authenticate in their context function, after our integration has first asked.
const context = async (request) => ((request.user = await authenticate(request)), {});
const principal = ({ user }) => user;

async function assertEachGetsOwn(url) {
  const users = Array.from({ length: 200 }, (_, index) => `user-${index}`);
  const answers = await Promise.all(users.map((user) => query(url, user, '{ me { profile { id } } }')));
  assert.deepEqual(
    answers,
    users.map((id) => ({ data: { me: { profile: { id } } } })),
  );
}

test("on Apollo each of 200 users gets their own value, and the manual's formatError hides a refusal", async (t) => {
  const apollo = new ApolloServer({ typeDefs, resolvers, formatError });
  await apollo.start();
  const graphql = expressMiddleware(apollo, { context: ({ req }) => context(req) });
  const server = express().use(principalFrom(principal), express.json(), graphql).listen(0, '127.0.0.1');
  t.after(() => (server.close(), apollo.stop()));
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  await assertEachGetsOwn(url);
  const [{ message, extensions }] = (await query(url, 'bob', '{ me { audit } }')).errors;
  assert.deepEqual([message, extensions], ['FORBIDDEN', { code: 'FORBIDDEN' }]);
});

test('on Mercurius each of 200 users gets their own value', async (t) => {
  const app = fastify();
  t.after(() => app.close());
  await app.register(proxyweave, { principal });
  await app.register(mercurius, { schema: typeDefs, resolvers, context });
  await assertEachGetsOwn(await app.listen({ port: 0, host: '127.0.0.1' }));
});
