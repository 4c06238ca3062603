import { once } from 'node:events';
import express, { type ErrorRequestHandler, type Express, type RequestHandler, type Response } from 'express';
import { AccessDeniedError, Cached, currentPrincipal } from 'proxyweave';
import { principalFrom, refusals } from 'proxyweave/express';
import { Accounts, lookUpUser, ROUTES, userOf } from '../http/accounts';
import { ask, begin } from '../http/client';
import { servesEachUser, serving, warnsOnce } from '../http/contract';

async function listen(app: Express) {
  // Under any other `env`, Express prints each error.
  const server = app.set('env', 'test').listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { server, close: () => server.close() };
}

const startWith =
  (...middleware: RequestHandler[]) =>
  (accounts: Accounts) => {
    const app = express().use(middleware);
    for (const route of ROUTES) app.all(`/${route}`, async (_, response) => response.json(await accounts[route]()));
    return listen(app.use(refusals()));
  };

const readsBodyByEvents: RequestHandler = (request, _response, next) => void request.resume().on('end', next);

warnsOnce(startWith(principalFrom(userOf)));
servesEachUser('with an async function', startWith(principalFrom(lookUpUser), express.json()));
servesEachUser('before middleware that goes on from an event', startWith(principalFrom(userOf), readsBodyByEvents));

describe('beside other middleware', () => {
  const finished: unknown[] = [];
  class Pages {
    @Cached({ key: () => 'page' })
    send(response: Response) {
      response.json({ page: 1 });
    }
  }
  const pages = new Pages();
  const site = serving(() => {
    const own: ErrorRequestHandler = (error, _request, response, _next) => void response.end(`own: ${error.message}`);
    const denied = new AccessDeniedError('FORBIDDEN', 'denied');
    const app = express().use(principalFrom((request) => request.get('x-user') as never));
    app.use(principalFrom(userOf));
    app.get('/finish', (_, response) => response.on('finish', () => finished.push(currentPrincipal()?.id)).json({}));
    app.get('/foreign', () => Promise.reject(Object.assign(new Error('foreign'), { statusCode: 418 })));
    app.get('/started', (_, response, next) => response.write('started, ', () => next(denied)));
    app.get('/page', (_, response) => pages.send(response));
    app.get('/csv', (_, response, next) => response.type('csv') && next(denied));
    return listen(app.use(refusals(), own));
  });

  test("the response's listeners run as the principal that was set last", async () => {
    await ask(`${site.url}/finish`, 'ada');
    expect(finished).toEqual(['ada']);
  });

  test("another's error, and one that comes after the answer began, go to the next handler", async () => {
    expect(await ask(`${site.url}/foreign`)).toEqual([200, 'own: foreign']);
    expect(await ask(`${site.url}/started`)).toEqual([200, 'started, own: denied']);
  });

  test('a cached method that sends the answer itself runs for every request', async () => {
    for (let call = 0; call < 2; call++) expect(await ask(`${site.url}/page`)).toEqual([200, { page: 1 }]);
  });

  test('a refusal is JSON, whatever type the route had chosen', async () => {
    expect(await begin(`${site.url}/csv`, 'ada').answer).toMatchObject({ status: 403, body: { code: 'FORBIDDEN' } });
  });
});

test('a misuse is refused with the fix', () => {
  expect(() => principalFrom(undefined as never)).toThrow('principalFrom() needs a function, not undefined');
  expect(() => Reflect.apply(refusals, undefined, [{}, {}, () => {}])).toThrow('Write app.use(refusals())');
});
