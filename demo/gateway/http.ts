import { AsyncLocalStorage } from 'node:async_hooks';
import type { RequestListener, ServerResponse } from 'node:http';
import { type LogRecord, type Principal, ProxyweaveError, runAs } from 'proxyweave';
import { CircuitOpenError, RateLimitError } from 'proxyweave/resilience';
import type { Gateway } from './gateway';

const TOKENS = new Map<string | undefined, Principal>([
  ['Bearer reader', { id: 'reader', roles: ['reader'] }],
  ['Bearer crawler', { id: 'crawler', roles: ['reader'] }],
  ['Bearer monitor', { id: 'monitor', roles: ['reader'] }],
  ['Bearer guest', { id: 'guest', roles: ['guest'] }],
]);

const responses = new AsyncLocalStorage<ServerResponse>();

/** A logger runs in its caller's context, so it can tell that caller's response what the cache did. */
export function setCacheHeader({ cache }: LogRecord): void {
  if (cache !== undefined) responses.getStore()?.setHeader('X-Cache', cache.toUpperCase());
}

/** Turns `GET /BACKEND/ID` into a call of the gateway, and its refusals into statuses. */
export function httpHandler(gateway: Gateway): RequestListener {
  return async (request, response) => {
    const send = (status: number, body: object): void =>
      void response.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
    if (request.method !== 'GET') return void response.writeHead(405, { Allow: 'GET' }).end();
    const [, backend = '', id = ''] = request.url!.split(/[/?]/);
    const principal = TOKENS.get(request.headers.authorization);
    try {
      const record = await responses.run(response, () => runAs(principal, () => gateway.get(backend, id)));
      send(record ? 200 : 404, record ?? { error: 'NOT_FOUND' });
    } catch (error) {
      if (error instanceof RateLimitError || error instanceof CircuitOpenError) {
        response.setHeader('Retry-After', Math.ceil(error.retryAfterMs / 1000));
      }
      const known = error instanceof ProxyweaveError ? error : undefined;
      send(known?.statusCode ?? 500, { error: known?.code ?? 'INTERNAL' });
    }
  };
}
