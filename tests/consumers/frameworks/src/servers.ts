// One set of routes on each framework, each with its integration.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { type CanActivate, Controller, Get, type INestApplication, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import fastify from 'fastify';
import { principalFrom, refusals } from 'proxyweave/express';
import { proxyweave } from 'proxyweave/fastify';
import { ProxyweaveModule, type ProxyweaveOptions } from 'proxyweave/nest';
import { Accounts, authenticate } from './accounts';

const ROUTES = ['profile', 'audit', 'search', 'broken'] as const;

@Controller()
class AccountsController {
  constructor(private readonly accounts: Accounts) {}

  @Get('profile') profile() {
    return this.accounts.profile();
  }
  @Post('profile') postedProfile() {
    return this.accounts.profile();
  }
  @Get('audit') audit() {
    return this.accounts.audit();
  }
  @Get('search') search() {
    return this.accounts.search();
  }
  @Get('broken') broken() {
    return this.accounts.broken();
  }
}

@Module({ controllers: [AccountsController], providers: [Accounts] })
class AccountsModule {
  static with(principal: ProxyweaveOptions['principal']) {
    return { module: AccountsModule, imports: [ProxyweaveModule.forRoot({ principal })] };
  }
}

async function listen(app: INestApplication) {
  await app.listen(0, '127.0.0.1');
  return { url: await app.getUrl(), accounts: app.get(Accounts), close: () => app.close() };
}

const options = { logger: false, abortOnError: false, forceCloseConnections: true } as const;

const setsUser: CanActivate = {
  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = await authenticate(request);
    return true;
  },
};

export const servers = {
  async 'NestJS on Express'() {
    return listen(await NestFactory.create(AccountsModule.with(authenticate), options));
  },

  async 'NestJS on Fastify'() {
    return listen(await NestFactory.create(AccountsModule.with(authenticate), new FastifyAdapter(), options));
  },

  async 'NestJS with a guard that authenticates'() {
    const app = await NestFactory.create(
      AccountsModule.with((request) => request.user),
      options,
    );
    return listen(app.useGlobalGuards(setsUser));
  },

  async Express() {
    const accounts = new Accounts();
    // Under any other `env`, Express prints each error.
    const app = express().set('env', 'test').use(principalFrom(authenticate), express.json());
    // Express 4 leaves a rejection to the route.
    for (const route of ROUTES) {
      app.all(`/${route}`, (_, response, next) => accounts[route]().then((body) => response.json(body), next));
    }
    const server = app.use(refusals()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, accounts, close: () => server.close() };
  },

  async Fastify() {
    const accounts = new Accounts();
    const app = fastify();
    await app.register(proxyweave, { principal: authenticate });
    for (const route of ROUTES) app.all(`/${route}`, () => accounts[route]());
    return { url: await app.listen({ port: 0, host: '127.0.0.1' }), accounts, close: () => app.close() };
  },
};
