import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ArgumentsHost,
  Catch,
  Controller,
  Get,
  HttpException,
  type MiddlewareConsumer,
  type ModuleMetadata,
  type NestInterceptor,
  NotFoundException,
  Res,
  Sse,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR } from '@nestjs/core';
import { AccessDeniedError, Cached, configure, currentPrincipal, Guarded, ProxyweaveError, runAs } from 'proxyweave';
import { type NestRequest, ProxyweaveModule, type ProxyweaveOptions } from 'proxyweave/nest';
import { OnSubscribe } from 'proxyweave/rxjs';
import { catchError, of } from 'rxjs';
import { Accounts, userOf } from '../http/accounts';
import { ask } from '../http/client';
import { serving } from '../http/contract';
import { ADAPTERS, controllerOf, guard, listen, moduleOf, setsUser } from './support';

type Providers = NonNullable<ModuleMetadata['providers']>;
type Find = ProxyweaveOptions['principal'];

const fromUser: Find = ({ user }) => user;
const fromUserLate: Find = async (request) => (await sleep(1), request.user);
const callerId = () => currentPrincipal()?.id ?? null;

/** Answers each error with its code or class, and with whom the filter ran as. */
class CatchAll {
  catch(error: Error & { code?: string }, host: ArgumentsHost) {
    const status = error instanceof HttpException ? error.getStatus() : 500;
    const response = host.switchToHttp().getResponse();
    response.status(status).send({ caught: error.code ?? error.name, as: callerId() });
  }
}
Catch()(CatchAll);
const catchAll = { provide: APP_FILTER, useClass: CatchAll };

function rootOf(
  principal: Find,
  controller: new (...args: never[]) => object,
  providers: Providers,
  Root?: new () => object,
) {
  const imports = [ProxyweaveModule.forRoot({ principal })];
  const accounts = { provide: Accounts, useValue: new Accounts() };
  return moduleOf({ imports, controllers: [controller], providers: [accounts, ...providers] }, Root);
}

const routes = () =>
  controllerOf<Accounts>(Accounts, {
    whoami: (accounts) => accounts.whoami(),
    broken: (accounts) => accounts.broken(),
    tenant: () => ({ tenant: currentPrincipal()?.tenant }),
  });

describe.each(ADAPTERS)('on %s', (adapter) => {
  describe.each([
    ['sync', fromUser],
    ['async', fromUserLate],
  ])('with a principal function that is %s', (_kind, find) => {
    const seen: unknown[] = [];
    const site = serving(() => {
      const principal = async (request: NestRequest & { tenant?: string }) => {
        const user = await find(request);
        return user && { ...user, tenant: request.tenant };
      };
      const withTenant: Find =
        find === fromUser
          ? (request) => request.user && { ...request.user, tenant: (request as { tenant?: string }).tenant }
          : principal;
      const setsTenant = guard((context) => {
        context.switchToHttp().getRequest().tenant = `tenant of ${callerId()}`;
        return true;
      });
      const third = guard((context) => {
        seen.push(currentPrincipal()?.tenant);
        if (context.switchToHttp().getRequest().url.endsWith('?refuse')) throw new NotFoundException();
        return true;
      });
      return listen(adapter, rootOf(withTenant, routes(), [setsUser, setsTenant, third, catchAll]));
    });

    test('each guard has what the guards before it found', async () => {
      const users = Array.from({ length: 30 }, (_, index) => `user-${index}`);
      const answers = await Promise.all(users.map((user) => ask(`${site.url}/tenant`, user)));
      expect(answers).toEqual(users.map((id) => [200, { tenant: `tenant of ${id}` }]));
      expect(seen.sort()).toEqual(users.map((id) => `tenant of ${id}`).sort());
    });

    test("a filter has the user, and gets a guard's error and an error of ours that has no status", async () => {
      expect(await ask(`${site.url}/whoami?refuse`, 'ada')).toEqual([404, { caught: 'NotFoundException', as: 'ada' }]);
      expect(await ask(`${site.url}/broken`, 'bob')).toEqual([500, { caught: 'NO_STATUS', as: 'bob' }]);
    });
  });

  describe("with the application's catch-all filter", () => {
    const site = serving(() => {
      const refuses = guard((context) => {
        const { url } = context.switchToHttp().getRequest();
        throw url === '/whoami' ? new AccessDeniedError('FORBIDDEN', 'Secret.') : new ProxyweaveError('ODD', 'Odd.');
      });
      return listen(adapter, rootOf(fromUser, routes(), [refuses, catchAll]));
    });

    test('we answer a refusal in a guard, and the filter gets any other error of ours', async () => {
      expect(await ask(`${site.url}/whoami`)).toEqual([403, { code: 'FORBIDDEN' }]);
      expect(await ask(`${site.url}/tenant`)).toEqual([500, { caught: 'ODD', as: null }]);
    });
  });

  describe('an event stream', () => {
    class Feeds {
      async missing() {
        await sleep(20);
        throw new NotFoundException();
      }

      @Guarded({ allow: async ({ id }) => (await sleep(20), id === 'ada') })
      async own() {
        return of({ data: `for ${callerId()}` });
      }

      @OnSubscribe()
      @Guarded({ roles: ['admin'] })
      audit() {
        return of({ data: 'audited' });
      }
    }
    const site = serving(() => {
      const handlers = { missing: () => feeds.missing(), own: () => feeds.own(), audit: () => feeds.audit() };
      const feeds = new Feeds();
      return listen(adapter, rootOf(fromUserLate, controllerOf(Accounts, handlers, Sse), [setsUser]));
    });

    test('has the status of its async handler, or of a refusal', async () => {
      expect((await ask(`${site.url}/missing`))[0]).toBe(404);
      expect(await ask(`${site.url}/own`, 'bob')).toEqual([403, { code: 'FORBIDDEN' }]);
      expect(await ask(`${site.url}/own`, 'ada')).toEqual([200, expect.stringContaining('data: for ada')]);
    });

    test("subscribes as the user, and doesn't send the message of a refusal", async () => {
      expect((await ask(`${site.url}/audit`, 'ada admin'))[1]).toContain('data: audited');
      expect(JSON.stringify(await ask(`${site.url}/audit`, 'bob'))).not.toMatch(/admin|audited/);
    });
  });

  describe('a cached route that answers through @Res()', () => {
    class Pages {
      @Cached({ key: () => 'page' })
      async page(response: { send(body: object): void }) {
        await sleep(20);
        response.send({ page: 1 });
      }

      @Cached({ key: () => 'page' })
      async passesThrough() {
        return { page: 2 };
      }
    }
    for (const [name, passthrough] of [
      ['page', false],
      ['passesThrough', true],
    ] as const) {
      Res({ passthrough })(Pages.prototype, name, 0);
      Get(name)(Pages.prototype, name, Object.getOwnPropertyDescriptor(Pages.prototype, name)!);
    }
    Controller()(Pages);
    const site = serving(() => listen(adapter, rootOf(fromUser, Pages, [])));
    afterEach(() => configure({ onError: undefined }));

    test('answers every request, and is reported once with the fix, unless it returns its answer', async () => {
      const onError = jest.fn();
      configure({ onError });
      for (let call = 0; call < 2; call++) expect(await ask(`${site.url}/passesThrough`)).toEqual([200, { page: 2 }]);
      const answers = await Promise.all([1, 2, 3].map(() => ask(`${site.url}/page`)));
      expect([...answers, await ask(`${site.url}/page`)]).toEqual(Array(4).fill([200, { page: 1 }]));
      const error = { code: 'INVALID_DECLARATION', message: expect.stringContaining('@Res({ passthrough: true })') };
      expect(onError.mock.calls).toEqual([[expect.objectContaining(error), { name: 'Pages.page' }]]);
    });
  });
});

describe('with middleware that authenticates', () => {
  const rootClass = () =>
    class {
      configure(consumer: MiddlewareConsumer) {
        consumer
          .apply((request: NestRequest, _response: unknown, next: () => void) => {
            Object.assign(request, { user: userOf(request) });
            // As a shared client's callback does, which goes on in the context of whoever opened the client.
            if (request.headers['x-user'] === 'carried') runAs({ id: 'opener' }, next);
            else next();
          })
          .forRoutes('*path');
      }
    };
  const needsUser = guard(() => currentPrincipal()?.id !== undefined && currentPrincipal()?.id !== 'opener');
  const start = (find: Find) => () => {
    // Nest runs the root module's middleware ahead of the imported modules'.
    const later = moduleOf({}, rootClass());
    const imports = [ProxyweaveModule.forRoot({ principal: find }), later];
    const providers = [{ provide: Accounts, useValue: new Accounts() }, needsUser, catchAll];
    return listen('Express', moduleOf({ imports, controllers: [routes()], providers }));
  };
  const sites = [serving(start(fromUser)), serving(start(fromUserLate))];

  test('the filter of a route that is not found has the user', async () => {
    expect(await ask(`${sites[0]!.url}/nowhere`, 'ada')).toEqual([404, { caught: 'NotFoundException', as: 'ada' }]);
  });

  test.each(['ada', 'carried'])(
    'the first guard and the handler run as %s, whatever context they are called in',
    async (id) => {
      for (const { url } of sites) expect(await ask(`${url}/whoami`, id)).toEqual([200, { id }]);
    },
  );
});

describe("with the root module's interceptor that authenticates", () => {
  const caught: unknown[] = [];
  const site = serving(() => {
    const intercept: NestInterceptor['intercept'] = (context, next) => {
      const request = context.switchToHttp().getRequest();
      request.session = { user: userOf(request) };
      return next.handle().pipe(catchError((error) => (caught.push(error), Promise.reject(error))));
    };
    // It throws until the interceptor has run.
    const principal: Find = (request) => (request as unknown as { session: NestRequest }).session.user;
    const controller = controllerOf<Accounts>(Accounts, { audit: (accounts) => accounts.audit() });
    return listen('Express', rootOf(principal, controller, [{ provide: APP_INTERCEPTOR, useValue: { intercept } }]));
  });

  test('the handler has the user, and the interceptor sees a refusal as an HttpException', async () => {
    expect(await ask(`${site.url}/audit`, 'ada admin')).toEqual([200, { entries: 3 }]);
    expect(await ask(`${site.url}/audit`, 'bob')).toEqual([403, { code: 'FORBIDDEN' }]);
    expect(caught).toEqual([expect.any(HttpException)]);
  });
});

describe('with guards that leave the request as it is', () => {
  const principal = jest.fn(async (request: NestRequest) => userOf(request));
  const site = serving(() =>
    listen(
      'Express',
      rootOf(
        principal,
        routes(),
        [1, 2, 3].map(() => guard(() => true)),
      ),
    ),
  );

  test('the principal is asked for twice', async () => {
    expect(await ask(`${site.url}/whoami`, 'ada')).toEqual([200, { id: 'ada' }]);
    expect(principal).toHaveBeenCalledTimes(2);
  });
});
