import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createSecureServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import { configure } from 'proxyweave';
import { remote, type RemoteOptions, serve, type ServeOptions } from 'proxyweave/remote';

const servers: Server[] = [];

/** What `onError` has heard in this test. */
export const reported: { error: unknown; name: string }[] = [];

beforeEach(() => {
  reported.length = 0;
  configure({ onError: (error, { name }) => void reported.push({ error, name }) });
});

afterEach(async () => {
  jest.useRealTimers();
  for (const server of servers.splice(0)) {
    server.close().closeAllConnections();
    await once(server, 'close');
  }
});

/** Starts a server on loopback for this test, and gives its URL. */
export async function listen(handler: RequestListener, tls?: ServerOptions) {
  const server = (tls ? createSecureServer(tls, handler) : createServer(handler)).listen(0, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  return `${tls ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Serves a service, and gives a client for it. */
export async function connect<T extends object>(service: T, server?: ServeOptions, client?: RemoteOptions) {
  return remote<T>(await listen(serve(service, server)), client);
}

/** Posts a body as curl would. */
export async function post(url: string, body: string | Uint8Array | object, headers: Record<string, string> = {}) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof body === 'string' || ArrayBuffer.isView(body) ? (body as string) : JSON.stringify(body),
  });
  const text = await response.text();
  return { status: response.status, text, json: text === '' ? undefined : JSON.parse(text) };
}

export const call = (method: string, params?: unknown, id: unknown = 1) => ({ jsonrpc: '2.0', method, params, id });

/** The error that a promise rejects with. */
export const rejection = (promise: Promise<unknown>) =>
  promise.then(
    (value) => Promise.reject(new Error(`Resolved with ${String(value)}`)),
    (error) => error,
  );

/** A promise with its `resolve`. */
export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  return { promise: new Promise<T>((settle) => (resolve = settle)), resolve };
}
