import fastify, { type FastifyRequest } from 'fastify';
import { configure, currentPrincipal, type Principal } from 'proxyweave';
import { proxyweave, type ProxyweaveOptions } from 'proxyweave/fastify';
import { lookUpUser } from '../http/accounts';

const users = new WeakMap<FastifyRequest, Principal | undefined>();
const authenticate = async (request: FastifyRequest) => void users.set(request, await lookUpUser(request));
const callerId = () => currentPrincipal()?.id ?? null;

/** Whom a later hook, the error handler of a request that fails validation, and the not-found handler run as. */
async function callersAfter(phase: 'onRequest' | 'preHandler', principal: ProxyweaveOptions['principal']) {
  const seen: unknown[] = [];
  const app = fastify();
  await app.register(proxyweave, { principal });
  app.addHook(phase as 'onRequest', authenticate);
  app.addHook('preHandler', async () => void seen.push(callerId()));
  app.setErrorHandler((_error, _request, reply) => reply.send({ id: callerId() }));
  app.setNotFoundHandler((_request, reply) => reply.send({ id: callerId() }));
  app.get('/:id', { schema: { params: { type: 'object', properties: { id: { type: 'number' } } } } }, () => ({}));
  const get = async (url: string) => (await app.inject({ url, headers: { 'x-user': 'ada' } })).json().id;
  await get('/7');
  return { hook: seen[0], invalid: await get('/seven'), notFound: await get('/no/where') };
}

beforeEach(() => configure({ strict: true }));

test('all that runs after a hook that authenticates has the user', async () => {
  const sync = (request: FastifyRequest) => users.get(request);
  const everywhere = { hook: 'ada', invalid: 'ada', notFound: 'ada' };
  expect(await callersAfter('onRequest', sync)).toEqual(everywhere);
  expect(await callersAfter('onRequest', async (request) => sync(request))).toEqual(everywhere);
  // Validation comes before that phase.
  expect(await callersAfter('preHandler', sync)).toEqual({ ...everywhere, invalid: null });
});

test('the plugin changes no answer of routes that use no decorator', async () => {
  async function answers(withPlugin: boolean) {
    const app = fastify();
    if (withPlugin) await app.register(proxyweave, { principal: lookUpUser });
    app.post('/echo', ({ body }) => body);
    app.get('/foreign', () =>
      Promise.reject(Object.assign(new Error('Not ours.'), { statusCode: 403, code: 'FORBIDDEN' })),
    );
    app.get('/early', { preHandler: async (_request, reply) => reply.code(418).send('early') }, () => 'late');
    const requests = [
      { method: 'POST', url: '/echo', payload: { sent: true } } as const,
      ...['/foreign', '/early', '/nowhere'].map((url) => ({ url })),
    ];
    const responses = await Promise.all(requests.map((request) => app.inject(request)));
    return responses.map(({ statusCode, headers, body }) => [statusCode, { ...headers, date: 0 }, body]);
  }
  expect(await answers(true)).toEqual(await answers(false));
});
