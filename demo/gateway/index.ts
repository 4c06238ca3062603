import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { configure, registry } from 'proxyweave';
import { type Remote, remote } from 'proxyweave/remote';
import { type Backend, type Records, startBackend } from './backend';
import { Gateway } from './gateway';
import { createApp, setCacheHeader } from './http';
import { showEviction, showOutage, showSlowBackend } from './page-scenes';
import { Pages } from './pages';

/** Puts a gateway in front of two backend processes, and calls it as its users would. */
export async function run(): Promise<void> {
  const backends = new Map<string, Backend>();
  const server = createServer();
  let requests = 0;
  let records = 0;

  function send(token: string, path: string, method = 'GET'): Promise<Response> {
    const { port } = server.address() as AddressInfo;
    return fetch(`http://127.0.0.1:${port}${path}`, { method, headers: { Authorization: `Bearer ${token}` } });
  }

  async function get(token: string, path: string): Promise<Response> {
    const response = await send(token, path);
    const headers = ['X-Cache', 'Retry-After'].filter((name) => response.headers.has(name));
    const shown = headers.map((name) => `${name}: ${response.headers.get(name)}`);
    console.log(`  GET ${path} as ${token} ->`, response.status, ...shown, await response.text());
    requests++;
    return response;
  }

  configure({
    logger(record) {
      setCacheHeader(record);
      console.log(`  log #${++records}: ${record.name} ${record.outcome} for ${record.principal ?? 'nobody'}`);
    },
  });

  try {
    for (const kind of ['users', 'orders']) backends.set(kind, await startBackend(kind));
    const connect = (kind: string): Remote<Records> => remote(`http://127.0.0.1:${backends.get(kind)!.port}`);
    const clients = { users: connect('users'), orders: connect('orders') };
    const gateway = new Gateway(new Map(Object.entries(clients)));
    const pages = new Pages(clients);
    await once(server.on('request', createApp(gateway, pages)).listen(0, '127.0.0.1'), 'listening');

    console.log('A bad token, and a wrong role');
    await get('forged', '/users/1');
    await get('guest', '/users/1');

    console.log('\nThe same GET twice');
    await get('reader', '/users/1');
    await get('reader', '/users/1');

    console.log('\nEleven calls, where ten a minute are allowed');
    for (let i = 0; i < 11; i++) await get('crawler', '/orders/1');

    console.log('\nThe orders backend is killed');
    const orders = backends.get('orders')!;
    await orders.kill();
    for (let i = 0; i < 5; i++) await get('monitor', '/orders/2');
    const refused = await get('monitor', '/orders/2');
    await get('monitor', '/users/2');

    console.log('\nIt is restarted, and we wait as long as Retry-After said');
    // A timer may fire a moment early by the wall clock.
    const rested = sleep(Number(refused.headers.get('Retry-After')) * 1000 + 50);
    backends.set('orders', await startBackend('orders', orders.port));
    await rested;
    await get('monitor', '/orders/2');
    await get('monitor', '/orders/3');

    console.log(`\n${requests} requests, ${records} log records`);
    console.log(registry.stats(gateway, 'get'));

    await showEviction(send, pages);
    await showSlowBackend(pages, clients.users);
    await showOutage(pages, backends.get('users')!);
  } finally {
    server.close().closeAllConnections();
    await Promise.all([...backends.values()].map((backend) => backend.kill()));
  }
}
