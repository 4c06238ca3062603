import {
  type ArgumentsHost,
  Catch,
  type DynamicModule,
  HttpException,
  type MiddlewareConsumer,
  type ModuleMetadata,
  type NestInterceptor,
  Scope,
} from '@nestjs/common';
import { APP_INTERCEPTOR, NestFactory, REQUEST } from '@nestjs/core';
import { AccessDeniedError, Cached, configure, currentPrincipal, type Principal, registry, runAs } from 'proxyweave';
import { type NestRequest, principalFrom, ProxyweaveModule } from 'proxyweave/nest';
import { RateLimitError } from 'proxyweave/resilience';
import { map } from 'rxjs';
import { Accounts, lookUpUser, ROUTES, userOf } from '../http/accounts';
import { ask, begin } from '../http/client';
import { servesEachUser, serving, warnsOnce } from '../http/contract';
import { ADAPTERS, controllerOf, guard, listen, moduleOf, OPTIONS, setsUser } from './support';

const handlers = Object.fromEntries(ROUTES.map((route) => [route, (accounts: Accounts) => accounts[route]()]));
const fromUser = () => ProxyweaveModule.forRoot({ principal: (request) => request.user });

const startWith =
  (adapter: string, module: DynamicModule, ...providers: NonNullable<ModuleMetadata['providers']>) =>
  (accounts: Accounts) =>
    listen(
      adapter,
      moduleOf({
        imports: [module],
        controllers: [controllerOf('accounts', handlers)],
        providers: [{ provide: 'accounts', useValue: accounts }, ...providers],
      }),
    );

warnsOnce(startWith('Express', fromUser()));

describe.each(ADAPTERS)('on %s', (adapter) => {
  servesEachUser('with a header', startWith(adapter, ProxyweaveModule.forRoot({ principal: lookUpUser })));

  servesEachUser('with a guard that authenticates, and a request-scoped provider', (accounts) => {
    const perRequest = { provide: 'accounts', scope: Scope.REQUEST, inject: [REQUEST], useFactory: () => accounts };
    const controllers = [controllerOf('accounts', handlers)];
    return listen(adapter, moduleOf({ imports: [fromUser()], controllers, providers: [perRequest, setsUser] }));
  });

  describe('a request-scoped provider that has its user in a field', () => {
    class Basket {
      constructor(private readonly request: NestRequest) {}

      @Cached({ scope: 'class' })
      async owner() {
        return { id: this.request.user?.id };
      }
    }
    const site = serving(() => {
      const useFactory = (request: NestRequest) => new Basket(request);
      const providers = [{ provide: Basket, scope: Scope.REQUEST, inject: [REQUEST], useFactory }, setsUser];
      const controllers = [controllerOf(Basket, { owner: (basket: Basket) => basket.owner() })];
      return listen(adapter, moduleOf({ imports: [fromUser()], controllers, providers }));
    });

    test('shares its class-scoped cache between the requests of one user alone, under strict', async () => {
      configure({ strict: true });
      const users = Array.from({ length: 200 }, (_, index) => `user-${index % 100}`);
      const answers = await Promise.all(users.map((user) => ask(`${site.url}/owner`, user)));
      expect(answers).toEqual(users.map((id) => [200, { id }]));
      expect(registry.stats(Basket, 'owner').executions).toBe(100);
    }, 60_000);
  });

  describe('after a guard that authenticates', () => {
    const site = serving(() => {
      const whoami = async () => (await Promise.resolve(), currentPrincipal()?.id);
      const second = guard((context) => {
        const request = context.switchToHttp().getRequest();
        return runAs(request.user, async () => (await whoami()) === request.user.id);
      });
      const intercept: NestInterceptor['intercept'] = async (_context, next) => {
        const intercepted = await whoami();
        return next.handle().pipe(map((handled) => ({ intercepted, handled })));
      };
      const providers = [setsUser, second, { provide: APP_INTERCEPTOR, useValue: { intercept } }];
      const controllers = [controllerOf('none', { whoami })];
      const metadata = {
        imports: [fromUser()],
        controllers,
        providers: [{ provide: 'none', useValue: {} }, ...providers],
      };
      return listen(adapter, moduleOf(metadata));
    });

    test("the root module's interceptor runs as each request's user, and a second guard can by `runAs`", async () => {
      const users = Array.from({ length: 50 }, (_, index) => `user-${index}`);
      const answers = await Promise.all(users.map((user) => ask(`${site.url}/whoami`, user)));
      expect(answers).toEqual(users.map((id) => [200, { intercepted: id, handled: id }]));
    }, 60_000);
  });

  describe('before the handler', () => {
    const limited = new RateLimitError('Too many.', 1500);
    class Root {
      configure(consumer: MiddlewareConsumer) {
        consumer.apply(() => Promise.reject(limited)).forRoutes('middleware');
      }
    }
    const site = serving(() => {
      // Whoever may act for a tenant is found out by a guard, after the user is known.
      const principal = (request: NestRequest & { tenant?: string }) => ({
        ...userOf(request)!,
        tenant: request.tenant,
      });
      const setsTenant = guard((context) => {
        const request = context.switchToHttp().getRequest();
        if (request.url.endsWith('/guard')) throw limited;
        request.tenant = `tenant of ${currentPrincipal()?.id}`;
        return true;
      });
      const builtFor = { provide: 'user', scope: Scope.REQUEST, useFactory: () => currentPrincipal() };
      const both = (user: Principal) => ({ built: user.id, tenant: currentPrincipal()?.tenant });
      const controllers = [controllerOf('user', { both, outside: both, guard: both, middleware: both })];
      const metadata = { imports: [ProxyweaveModule.forRoot({ principal })], controllers };
      const root = moduleOf({ ...metadata, providers: [builtFor, setsTenant] }, Root);
      return listen(adapter, root, (app) => app.setGlobalPrefix('api', { exclude: ['outside'] }));
    });

    test.each(['api/both', 'outside'])(
      '/%s: guards and constructors know the user, and may add to them',
      async (path) => {
        expect(await ask(`${site.url}/${path}`, 'ada')).toEqual([200, { built: 'ada', tenant: 'tenant of ada' }]);
      },
    );

    test.each(['guard', 'middleware'])('a refusal in a %s is answered', async (place) => {
      expect(await begin(`${site.url}/api/${place}`, 'ada').answer).toMatchObject({
        status: 429,
        headers: { 'retry-after': '2' },
        body: { code: 'RATE_LIMITED' },
      });
    });
  });
});

describe('with a principal function that is injected, and a catch-all filter', () => {
  class Everything {
    catch(error: unknown, host: ArgumentsHost) {
      const known = error instanceof HttpException ? error : undefined;
      const response = host.switchToHttp().getResponse();
      response.status(known?.getStatus() ?? 500).json({ ours: known?.cause instanceof AccessDeniedError });
    }
  }
  Catch()(Everything);
  const site = serving(() => {
    const directory = moduleOf({ providers: [{ provide: 'directory', useValue: userOf }], exports: ['directory'] });
    const module = ProxyweaveModule.forRootAsync({
      imports: [directory],
      inject: ['directory'],
      useFactory: async (principal: typeof userOf) => ({ principal }),
    });
    const providers = [{ provide: 'accounts', useValue: new Accounts() }];
    const root = moduleOf({ imports: [module], controllers: [controllerOf('accounts', handlers)], providers });
    return listen('Express', root, (app) => app.useGlobalFilters(new Everything()));
  });

  test('the filter gets an HttpException, with our error as its cause', async () => {
    expect(await ask(`${site.url}/audit`, 'ada admin')).toEqual([200, { entries: 3 }]);
    expect(await ask(`${site.url}/audit`, 'bob')).toEqual([403, { ours: true }]);
  });
});

test('a misuse is refused with the fix', async () => {
  const start = (module: unknown) =>
    NestFactory.createApplicationContext(moduleOf({ imports: [module as DynamicModule] }), OPTIONS);
  expect(() => ProxyweaveModule.forRoot({} as never)).toThrow('`principal` is undefined. Make it a function.');
  expect(() => ProxyweaveModule.forRootAsync({} as never)).toThrow('needs a `useFactory`');
  await expect(start(ProxyweaveModule.forRootAsync({ useFactory: () => ({}) as never }))).rejects.toThrow('principal');
  expect(() => principalFrom(undefined as never)).toThrow('principalFrom() needs a function, not undefined');
  await expect(start(ProxyweaveModule)).rejects.toThrow('Import ProxyweaveModule.forRoot({ principal })');
});
