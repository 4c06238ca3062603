// Nest's decorators are called by hand, since these tests are compiled with standard decorators too.
import {
  All,
  type CanActivate,
  Controller,
  Inject,
  type INestApplication,
  Module,
  type ModuleMetadata,
} from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { lookUpUser } from '../http/accounts';

export const ADAPTERS = ['Express', 'Fastify'];
export const OPTIONS = { logger: false, abortOnError: false } as const;

/** A controller with a route for each handler, which is given the provider of `token`. */
export function controllerOf<Service>(
  token: unknown,
  handlers: Record<string, (service: Service) => unknown>,
  route: (path: string) => MethodDecorator = All,
) {
  class Routes {
    constructor(readonly service: Service) {}
  }
  for (const [path, handler] of Object.entries(handlers)) {
    const descriptor = {
      value(this: Routes) {
        return handler(this.service);
      },
    };
    route(path)(Object.defineProperty(Routes.prototype, path, descriptor), path, descriptor);
  }
  Inject(token as string)(Routes, undefined, 0);
  Controller()(Routes);
  return Routes;
}

export function moduleOf(metadata: ModuleMetadata, Root: new () => object = class {}) {
  Module(metadata)(Root);
  return Root;
}

export async function listen(
  adapter: string,
  root: new () => object,
  setUp = (_app: INestApplication): unknown => undefined,
) {
  const app = await (adapter === 'Fastify'
    ? NestFactory.create(root, new FastifyAdapter(), OPTIONS)
    : NestFactory.create(root, OPTIONS));
  setUp(app);
  await app.listen(0, '127.0.0.1');
  return { server: app.getHttpServer(), close: () => app.close() };
}

export const guard = (canActivate: CanActivate['canActivate']) => ({ provide: APP_GUARD, useValue: { canActivate } });

export const setsUser = guard(async (context) => {
  const request = context.switchToHttp().getRequest();
  request.user = await lookUpUser(request);
  return true;
});
