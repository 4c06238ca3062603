import { once } from 'node:events';
import express, { type Express, type Request } from 'express';
import { Cached, configure, currentPrincipal, type Principal } from 'proxyweave';
import { principalFrom, refusals } from 'proxyweave/express';
import { Accounts, userOf } from '../http/accounts';
import { ask } from '../http/client';
import { serving, urlOf } from '../http/contract';

type WithUser = Request & { user?: Principal | undefined };

async function listen(app: Express) {
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { server, close: () => server.close() };
}

afterEach(() => configure({ onError: undefined }));

describe('with authentication that comes after principalFrom', () => {
  class Greetings {
    @Cached({ key: () => 'greeting' })
    async greet(meanwhile: () => unknown) {
      await meanwhile();
      return { id: currentPrincipal()?.id ?? null };
    }
  }
  const site = serving(() => {
    const signIn = (request: WithUser) => void (request.user = userOf(request));
    const app = express().use(principalFrom((request: WithUser) => ({ id: request.user?.id as string })));
    app.get('/whoami', (request, _, next) => (signIn(request), next()));
    app.get('/whoami', async (_, response) => response.json(await new Accounts().whoami()));
    app.use(principalFrom((request: WithUser) => request.user));
    app.get('/during', async (request, response) => {
      const during = await new Greetings().greet(async () => signIn(request));
      response.json({ during, after: currentPrincipal()?.id });
    });
    app.use((request, _, next) => (signIn(request), next()));
    app.use((_, response) => void response.status(404).json({ id: currentPrincipal()?.id }));
    return listen(app);
  });

  test('the route and the not-found handler have the user, and what was malformed until then is not reported', async () => {
    const onError = jest.fn();
    configure({ onError });
    expect(await ask(`${site.url}/whoami`, 'ada')).toEqual([200, { id: 'ada' }]);
    expect(await ask(`${site.url}/nowhere`, 'bob')).toEqual([404, { id: 'bob' }]);
    expect(onError).not.toHaveBeenCalled();
  });

  test("a load that began anonymous stays so, and can't put a user's value among the anonymous ones", async () => {
    configure({ strict: true });
    expect(await ask(`${site.url}/during`, 'ada')).toEqual([200, { during: { id: null }, after: 'ada' }]);
  });
});

test.each([
  [{ userId: 7, username: 'secret' }, 'has no `id`. Return user && { id: user.userId'],
  [{ sub: 'secret' }, 'has no `id`. Return user && { id: user.sub'],
  [{ id: { oid: 'secret' } }, '{ id: String(user.id) }'],
  [{ id: 1, tenant: { name: 'secret' } }, "Give the tenant's id"],
  [{ id: 1, roles: [{ name: 'secret' }] }, '{ roles: user.roles.map(({ name }) => name) }'],
  [{ id: 1, permissions: 'secret read' }, "{ permissions: user.permissions.split(' ') }"],
  ['secret', 'is a string. Return an object'],
])('the malformed principal %j is reported once, with the fix and none of its values', async (user, fix) => {
  const onError = jest.fn();
  configure({ strict: true, onError });
  const accounts = new Accounts();
  const app = express().use(principalFrom(() => user as never));
  const { server, close } = await listen(app.get('/', () => accounts.profile()).use(refusals()));
  try {
    for (let call = 0; call < 2; call++) expect(await ask(urlOf(server), 'ada')).toEqual([403, { code: 'FORBIDDEN' }]);
  } finally {
    close();
  }
  const error = expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(fix) });
  expect(onError.mock.calls).toEqual([[error, { name: 'principal' }]]);
  expect(onError.mock.calls[0][0].message).not.toContain('secret');
});
