import { AsyncLocalStorage } from 'node:async_hooks';
import express, { type Express, type Response } from 'express';
import type { LogRecord, Principal } from 'proxyweave';
import { principalFrom, refusals } from 'proxyweave/express';
import type { Gateway } from './gateway';
import type { Pages } from './pages';

const TOKENS = new Map<string | undefined, Principal>([
  ['Bearer reader', { id: 'reader', roles: ['reader'] }],
  ['Bearer crawler', { id: 'crawler', roles: ['reader'] }],
  ['Bearer monitor', { id: 'monitor', roles: ['reader'] }],
  ['Bearer editor', { id: 'editor', roles: ['editor'] }],
  ['Bearer guest', { id: 'guest', roles: ['guest'] }],
]);

const responses = new AsyncLocalStorage<Response>();

/** A logger runs in its caller's context, so it can tell that caller's response what the cache did. */
export function setCacheHeader({ cache }: LogRecord): void {
  if (cache !== undefined) responses.getStore()?.set('X-Cache', cache.toUpperCase());
}

/** The gateway's routes. They only call the services, whose refusals become statuses. */
export function createApp(gateway: Gateway, pages: Pages): Express {
  return express()
    .use(principalFrom((request) => TOKENS.get(request.get('Authorization'))))
    .get('/pages/news', async (_request, response) => response.json(await pages.news()))
    .get('/pages/summary/:id', async ({ params }, response) => response.json(await pages.summary(params.id)))
    .put('/orders/:id/label/:label', async ({ params }, response) => {
      await pages.relabel('orders', params.id, params.label);
      response.status(204).end();
    })
    .get('/:backend/:id', async ({ params }, response) => {
      const record = await responses.run(response, () => gateway.get(params.backend, params.id));
      response.status(record ? 200 : 404).json(record ?? { code: 'NOT_FOUND' });
    })
    .use(refusals());
}
