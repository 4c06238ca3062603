import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { configure } from 'proxyweave';

/** Collects the codes of what `onError` hears, for each test of the file. The clock stays real, for the sockets. */
export function useReports() {
  const codes: unknown[] = [];
  beforeEach(() => {
    codes.length = 0;
    configure({ onError: (error) => codes.push((error as { code?: string }).code ?? error) });
  });
  afterEach(() => configure({ onError: undefined, strict: undefined }));
  return codes;
}

/** Gives the function that starts a local server, which is closed after the test. */
export function useServers() {
  const servers: Server[] = [];
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));
  return async (handler: RequestListener) => {
    const server = createServer(handler).listen(0, '127.0.0.1');
    servers.push(server);
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    return { server, port, url: `http://127.0.0.1:${port}/` };
  };
}

/** Everything that a stream or an iterator gives. */
export async function drain(source: unknown) {
  const items: unknown[] = [];
  for await (const item of source as AsyncIterable<unknown>) items.push(item);
  return items;
}

/** Waits on the real clock, which drivers and pools need. */
export const nextTimer = (ms = 0) => new Promise((resolve) => setTimeout(resolve, ms));
