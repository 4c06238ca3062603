import type { IncomingHttpHeaders } from 'node:http';
import type { DynamicModule, FactoryProvider, ModuleMetadata, NestModule, Type } from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { invalidArgument } from '../../base/errors';
import type { Principal } from '../../base/principal';
import { checked, type PrincipalOptions } from '../http/principal';
import { Application, INTERCEPTOR_MARK } from './application';
import { wrapConsumers } from './consumers';
import { refusalFilter } from './refusals';
import { wrapSchemas } from './schemas';

export { principalFrom } from './principal-from';

/** What the requests of both adapters have. Annotate the parameter of `principal` to get your adapter's own type. */
export interface NestRequest {
  readonly headers: IncomingHttpHeaders;
  readonly method: string;
  readonly url: string;
  /** Where Passport, and most guards, put the user. */
  readonly user?: Principal | undefined;
}

/** The options of `ProxyweaveModule.forRoot`. */
export type ProxyweaveOptions<Request = NestRequest> = PrincipalOptions<Request>;

/** The options of `ProxyweaveModule.forRootAsync`. */
export interface ProxyweaveAsyncOptions<Request = NestRequest> {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...injected: never[]) => ProxyweaveOptions<Request> | Promise<ProxyweaveOptions<Request>>;
}

const OPTIONS = 'proxyweave:options';
const HOOKS = 'proxyweave:hooks';

/**
 * Runs each request as its principal, and answers our errors with their status, `Retry-After` and `{ code }`, on the
 * Express and the Fastify adapter, and in GraphQL. Import it once, in the root module.
 *
 * @example
 * ```ts
 * @Module({ imports: [ProxyweaveModule.forRoot({ principal: (request) => request.user })] })
 * class AppModule {}
 * ```
 */
export class ProxyweaveModule implements NestModule {
  /** Sets the module up. */
  static forRoot<Request = NestRequest>(options: ProxyweaveOptions<Request>): DynamicModule {
    checked('ProxyweaveModule.forRoot()', options);
    return ProxyweaveModule.forRootAsync({ useFactory: () => options });
  }

  /** Sets the module up with a `principal` that needs providers. */
  static forRootAsync<Request = NestRequest>(options: ProxyweaveAsyncOptions<Request>): DynamicModule {
    const caller = 'ProxyweaveModule.forRootAsync()';
    if (typeof options?.useFactory !== 'function') {
      throw invalidArgument(`${caller} needs a \`useFactory\` that returns { principal }.`);
    }
    const { imports = [], inject = [], useFactory } = options;
    const makeOptions = async (...injected: never[]): Promise<unknown> =>
      checked(caller, await useFactory(...injected));
    // The constructor is private to applications, not to Nest.
    const module = ProxyweaveModule as unknown as Type;
    return {
      module,
      imports,
      providers: [
        { provide: OPTIONS, inject, useFactory: makeOptions as FactoryProvider['useFactory'] },
        {
          provide: Application,
          inject: [OPTIONS, HttpAdapterHost, ApplicationConfig],
          useFactory: (...parts: ConstructorParameters<typeof Application>) => new Application(...parts),
        },
        {
          // In the place of the module's own class, which has no decorators to say what it injects.
          provide: module,
          inject: [Application],
          useFactory: (application: Application) => new ProxyweaveModule(application),
        },
        {
          provide: HOOKS,
          inject: [ModulesContainer, Application],
          useFactory: (modules: ModulesContainer, application: Application) => ({
            onModuleInit: () => wrapConsumers(modules, application),
            // GraphQL's module has built its schema by then.
            onApplicationBootstrap: () => wrapSchemas(modules, application),
          }),
        },
        { provide: APP_INTERCEPTOR, useValue: INTERCEPTOR_MARK },
        { provide: APP_FILTER, inject: [HttpAdapterHost, ApplicationConfig], useFactory: refusalFilter },
      ],
    };
  }

  private constructor(private readonly application: Application) {
    if (application === undefined) {
      throw invalidArgument('ProxyweaveModule was imported bare. Import ProxyweaveModule.forRoot({ principal }).');
    }
  }

  /** Nest calls this before it adds the routes, and only in an application that serves HTTP. */
  configure(): void {
    this.application.meetRequests();
  }
}
