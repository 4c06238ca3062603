// The gateway and the microservice of docs/frameworks.md, in an application that has our module.
const assert = require('node:assert/strict');
const { test } = require('node:test');
const { Module } = require('@nestjs/common');
const { APP_FILTER, NestFactory } = require('@nestjs/core');
const { Transport } = require('@nestjs/microservices');
const { WsAdapter } = require('@nestjs/platform-ws');
const { configure } = require('proxyweave');
const { ProxyweaveModule } = require('proxyweave/nest');
const { call, emit, freePort } = require('./message-client.cjs');
require('./build.cjs');
const { Audits, Chat } = require('./dist/samples/frameworks/messages.js');
const { CatchAll } = require('./dist/undecorated.js');

configure({ strict: true });
const OPTIONS = { logger: false, abortOnError: false };

function moduleWith(metadata) {
  class App {}
  Module({ imports: [ProxyweaveModule.forRoot({ principal: ({ user }) => user })], ...metadata })(App);
  return App;
}

async function openAudits(t, providers) {
  const port = await freePort();
  const tcp = { ...OPTIONS, transport: Transport.TCP, options: { host: '127.0.0.1', port } };
  const app = await NestFactory.createMicroservice(moduleWith({ controllers: [Audits], providers }), tcp);
  t.after(() => app.close());
  await app.listen();
  return (token) => call(port, 'audit', { token });
}

test("a gateway's messages run as the user of their connection", { timeout: 60_000 }, async (t) => {
  const app = await NestFactory.create(moduleWith({ providers: [Chat] }), OPTIONS);
  t.after(() => app.close());
  await app.useWebSocketAdapter(new WsAdapter(app)).listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const answers = await Promise.all(
    ['ada', 'bob', 'eve'].map((authorization) => emit(url, 'hello', { headers: { authorization } })),
  );
  assert.deepEqual(answers, [['Hello, ada.'], ['Hello, bob.'], ['Hello, stranger.']]);
});

test("a microservice's messages run as their sender, and a refusal's message isn't sent", async (t) => {
  const audit = await openAudits(t, []);
  assert.deepEqual(await audit('ada'), [{ value: 'audited' }]);
  assert.deepEqual(await audit('bob'), [{ error: { status: 'error', message: 'Internal server error' } }]);
});

test("a microservice's catch-all filter gets our errors", async (t) => {
  const audit = await openAudits(t, [{ provide: APP_FILTER, useClass: CatchAll }]);
  assert.deepEqual(await audit('bob'), [{ error: { caught: 'FORBIDDEN' } }]);
  assert.deepEqual(await audit('eve'), [{ error: { caught: 'UNAUTHENTICATED' } }]);
});
