import { gzipSync } from 'node:zlib';
import fastify, { type FastifyInstance, type FastifyRequest } from 'fastify';
import { currentPrincipal, type Principal } from 'proxyweave';
import plugin, { proxyweave } from 'proxyweave/fastify';
import { Accounts, lookUpUser, ROUTES, userOf } from '../http/accounts';
import { servesEachUser, warnsOnce } from '../http/contract';

async function listen(app: FastifyInstance, accounts: Accounts, options = {}) {
  for (const route of ROUTES) app.all(`/${route}`, options, () => accounts[route]());
  await app.listen({ port: 0, host: '127.0.0.1' });
  return { server: app.server, close: () => app.close() };
}

const withoutAwait = (accounts: Accounts) => listen(fastify().register(plugin, { principal: lookUpUser }), accounts);

warnsOnce(withoutAwait);
servesEachUser('with routes that are declared before the plugin has loaded', withoutAwait);

servesEachUser("with a route's own hook that authenticates", async (accounts) => {
  const users = new WeakMap<FastifyRequest, { principal: Principal | undefined }>();
  const app = fastify();
  // It throws until the hook has run.
  await app.register(proxyweave, { principal: (request) => users.get(request)!.principal });
  return listen(app, accounts, {
    preHandler: async (request: FastifyRequest) => void users.set(request, { principal: await lookUpUser(request) }),
  });
});

const get = async (app: FastifyInstance, url: string, user = 'bob') => {
  const response = await app.inject({ url, headers: { 'x-user': user } });
  return [response.statusCode, response.json()];
};

test('hooks run as the principal, which is asked for twice, in a child scope too', async () => {
  const seen: unknown[] = [];
  const principal = jest.fn(userOf);
  const app = fastify();
  await app.register(proxyweave, { principal });
  for (const hook of ['onRequest', 'preValidation', 'preHandler', 'onSend'] as const) {
    app.addHook(hook as 'onRequest', async () => void seen.push(currentPrincipal()?.id));
  }
  app.register(async (child) => child.get('/whoami', () => new Accounts().whoami()), { prefix: '/v1' });
  expect(await get(app, '/v1/whoami')).toEqual([200, { id: 'bob' }]);
  expect(seen).toEqual(['bob', 'bob', 'bob', 'bob']);
  expect(principal).toHaveBeenCalledTimes(2);
  expect((await get(app, '/missing'))[0]).toBe(404);
});

test("the application's error handler keeps its place and its answers, but for a 500 to a refusal", async () => {
  const accounts = new Accounts();
  const app = fastify({ allowErrorHandlerOverride: false });
  await app.register(proxyweave, { principal: userOf });
  app.setErrorHandler((error: Error & { code?: string }, _request, reply) =>
    reply.code(error.code === 'UNAUTHENTICATED' ? 302 : 500).send({ own: true }),
  );
  for (const route of ROUTES) app.get(`/${route}`, () => accounts[route]());
  expect(await get(app, '/audit', '')).toEqual([302, { own: true }]);
  expect(await get(app, '/audit')).toEqual([403, { code: 'FORBIDDEN' }]);
  expect(await get(app, '/broken')).toEqual([500, { own: true }]);
});

test("a response schema doesn't let the message out, and Fastify still logs it", async () => {
  const lines: string[] = [];
  const app = fastify({ logger: { stream: { write: (line) => void lines.push(line) } } });
  await app.register(proxyweave, { principal: userOf });
  const response = { '4xx': { type: 'object', properties: { message: { type: 'string' } } } };
  app.get('/audit', { schema: { response } }, () => new Accounts().audit());
  expect(await get(app, '/audit')).toEqual([403, { code: 'FORBIDDEN' }]);
  expect(lines.join('')).toContain('it needs one of the roles admin');
});

test.each(['wraps', 'compresses'])("an earlier hook that %s the body doesn't let the message out", async (change) => {
  const app = fastify();
  app.addHook('onSend', async (_request, reply, body: string) =>
    change === 'wraps' ? `{"data":${body}}` : (reply.header('content-encoding', 'gzip'), gzipSync(body)),
  );
  await app.register(proxyweave, { principal: userOf });
  app.get('/audit', () => new Accounts().audit());
  app.get('/rethrown', { errorHandler: (error) => Promise.reject(error) }, () => new Accounts().audit());
  for (const url of ['/audit', '/rethrown']) {
    const { statusCode, headers, body } = await app.inject({ url, headers: { 'x-user': 'bob' } });
    expect([statusCode, headers['content-encoding'], body]).toEqual([403, undefined, '{"code":"FORBIDDEN"}']);
  }
});

test('start-up fails without a principal function', async () => {
  const app = fastify().register(proxyweave, {} as never);
  await expect(app.ready()).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining('`principal` is undefined. Make it a function.'),
  });
});
