// Importing our module must change no answer of an application that uses no decorator of ours.
const assert = require('node:assert/strict');
const { before, test } = require('node:test');
const { setTimeout: sleep } = require('node:timers/promises');
const { configure } = require('proxyweave');
const { ProxyweaveModule } = require('proxyweave/nest');
const { send } = require('./client.cjs');
const { subscribe } = require('./graphql-client.cjs');
const { call, emit, freePort } = require('./message-client.cjs');
require('./build.cjs');
const { openUndecorated } = require('./dist/undecorated.js');

const ROUTES = 'json nothing number/7 number/seven observable empty thenable file moved own missing broken refused';
const MORE_ROUTES = 'context middleware no-such-route events events/midway events/missing events/missing-late';
const QUERIES = ['{ book { title plain broken } }', '{ missing }', '{ refused }', '{ observable }', '{ noSuchField }'];
const SUBSCRIPTIONS = ['books { title plain broken }', 'even', 'refusedFeed'];
const EVENTS = { value: 1, stream: 2, known: 1, unknown: 1, refused: 1 };
const PATTERNS = ['value', 'nothing', 'stream', 'midway', 'known', 'unknown', 'refused', 'no such pattern'];

async function overHttp(url, user, body) {
  const { headers, ...answer } = await send(url, user, body);
  return { ...answer, headers: { ...headers, date: undefined } };
}

async function eventsOf(url, field) {
  const { next, close } = subscribe(url, {}, `subscription { ${field} }`);
  const events = [];
  for (let event = await next(); event !== undefined; event = 'data' in event ? await next() : undefined) {
    events.push(event);
  }
  await close();
  return events;
}

/** Every answer of the application, by what was asked. */
async function answersOf(setUp) {
  const port = await freePort();
  const { url, gatewayUrl, close } = await openUndecorated(setUp, port);
  const answers = {};
  try {
    for (const user of ['ada', undefined]) {
      for (const path of `${ROUTES} ${MORE_ROUTES}`.split(' ')) {
        answers[`${user}: GET ${path}`] = await overHttp(`${url}/${path}`, user);
      }
      answers[`${user}: POST`] = await overHttp(`${url}/echo`, user, { sent: true });
      for (const query of QUERIES) answers[`${user}: ${query}`] = await overHttp(`${url}/graphql`, user, { query });
    }
    for (const field of SUBSCRIPTIONS) answers[`subscription ${field}`] = await eventsOf(url, field);
    for (const [event, count] of Object.entries(EVENTS))
      answers[`ws ${event}`] = await emit(gatewayUrl, event, { count });
    for (const pattern of PATTERNS) answers[`tcp ${pattern}`] = await call(port, pattern);
  } finally {
    await close();
  }
  return answers;
}

const fromHeaders = ({ headers }) => (headers['x-user'] ? { id: headers['x-user'] } : undefined);
const PRINCIPALS = { sync: fromHeaders, async: async (request) => (await sleep(5), fromHeaders(request)) };
const SET_UPS = [false, true].flatMap((onFastify) =>
  [false, true].map((hasEnhancers) => ({ onFastify, hasEnhancers })),
);

const reports = [];
const without = new Map();
// All of them first, while no application in this process has had our module.
before(async () => {
  configure({ strict: true, onError: (error) => reports.push(error) });
  for (const setUp of SET_UPS) without.set(setUp, await answersOf({ ...setUp, imports: [] }));
});

test('the answers that are compared are real ones', () => {
  for (const [{ hasEnhancers }, answers] of without) {
    assert.deepEqual(answers['ada: GET context'].body, { id: 'kept' });
    assert.match(answers['ada: GET events'].body, /data: one/);
    assert.equal(answers['ada: GET events/missing'].status, 404);
    if (!hasEnhancers) assert.equal(answers['ada: GET events/missing-late'].status, 404);
    assert.deepEqual(answers['subscription even'], [{ data: { even: 2 } }, { data: { even: 4 } }]);
    assert.deepEqual(answers['ws stream'], [1, 2]);
    assert.deepEqual(answers['tcp stream'], [{ value: 1 }, { value: 2 }]);
    assert.equal(answers['tcp unknown'][0].error.caught, hasEnhancers ? 'Unknown.' : undefined);
  }
});

for (const setUp of SET_UPS) {
  const name = `${setUp.onFastify ? 'Fastify and Mercurius' : 'Express and Apollo'}${setUp.hasEnhancers ? ', a filter and an interceptor' : ''}`;
  for (const [kind, principal] of Object.entries(PRINCIPALS)) {
    test(`${name}: a module whose principal function is ${kind} changes no answer`, { timeout: 120_000 }, async () => {
      const imports = [ProxyweaveModule.forRoot({ principal })];
      assert.deepEqual(await answersOf({ ...setUp, imports }), without.get(setUp));
      assert.deepEqual(reports, []);
    });
  }
}

test('nor does it change an application beside it in the process', { timeout: 120_000 }, async () => {
  assert.deepEqual(await answersOf({ ...SET_UPS[0], imports: [] }), without.get(SET_UPS[0]));
});
