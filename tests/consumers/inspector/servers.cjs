// Each mounts the page under /admin/caches, for callers whom the framework's own middleware has marked as staff.
require('reflect-metadata');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { Controller, Get, Module, Req, Res, UseGuards } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');
const { FastifyAdapter } = require('@nestjs/platform-fastify');
const express = require('express');
const fastify = require('fastify');
const { inspector } = require('proxyweave/inspect');

const HOST = '127.0.0.1';
const signIn = (request) => void (request.user = { isStaff: request.headers.cookie === 'role=staff' });
const newPage = () => inspector({ authorize: (request) => request.user.isStaff, args: true });

async function listening(server) {
  if (!server.listening) await once(server, 'listening');
  return server;
}

async function nest(...adapter) {
  const page = newPage();
  class Admin {
    caches(request, response) {
      return page(request, response);
    }
  }
  const method = [Admin.prototype, 'caches', Object.getOwnPropertyDescriptor(Admin.prototype, 'caches')];
  Req()(Admin.prototype, 'caches', 0);
  Res()(Admin.prototype, 'caches', 1);
  Get('caches')(...method);
  UseGuards({ canActivate: (context) => (signIn(context.switchToHttp().getRequest()), true) })(...method);
  Controller('admin')(Admin);
  class App {}
  Module({ controllers: [Admin] })(App);
  const app = await NestFactory.create(App, ...adapter, { logger: false });
  await app.listen(0, HOST);
  return app.getHttpServer();
}

const servers = {
  'node:http'() {
    const page = newPage();
    return listening(createServer((request, response) => (signIn(request), page(request, response))).listen(0, HOST));
  },
  Express() {
    const app = express().use((request, _, next) => next(signIn(request)));
    return listening(app.use('/admin', express.Router().use('/caches', newPage())).listen(0, HOST));
  },
  async Fastify() {
    const app = fastify().addHook('onRequest', async (request) => signIn(request));
    await app.register(async (admin) => admin.get('/caches', newPage()), { prefix: '/admin' });
    await app.listen({ port: 0, host: HOST });
    return app.server;
  },
  'NestJS on Express': () => nest(),
  'NestJS on Fastify': () => nest(new FastifyAdapter()),
};

module.exports = { servers };
