import express from 'express';
import fastify from 'fastify';
import { principalFrom, refusals } from 'proxyweave/express';
import plugin, { proxyweave } from 'proxyweave/fastify';
import { ProxyweaveModule } from 'proxyweave/nest';
import { OnSubscribe } from 'proxyweave/rxjs';

express().use(
  principalFrom((request) => ({ id: request.path })),
  refusals(),
);
fastify().register(plugin, { principal: (request) => ({ id: request.id }) });
ProxyweaveModule.forRoot({ principal: () => undefined });
OnSubscribe();

// @ts-expect-error -- not a function
principalFrom('ada');
// @ts-expect-error -- not a function
fastify().register(proxyweave, { principal: 'ada' });
// @ts-expect-error -- not a function
fastify().register(plugin, { principal: 'ada' });
// @ts-expect-error -- not a function
ProxyweaveModule.forRoot({ principal: 'ada' });
// @ts-expect-error -- not options
OnSubscribe(1);
