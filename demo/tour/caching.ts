import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Cached, proxy, registry } from 'proxyweave';
import { prove, say } from './report';

class UserService {
  accessCount = 0;

  @Cached({ ttl: '5m', per: 'everyone' })
  getUsers(country: string): string[] {
    this.accessCount++;
    return country === 'us' ? ['user1', 'user2'] : ['user3', 'user4', 'user5'];
  }
}

/** Four calls with two arguments run the body twice. */
export function cachedService(): void {
  const service = new UserService();
  for (const country of ['us', 'us', 'en', 'en']) say(`${country}: ${service.getUsers(country).join(', ')}`);
  say(`Access count: ${service.accessCount}`);
  prove('getUsers', registry.stats(service, 'getUsers'), 'calls', 'executions', 'hits');
}

/** Stands for a class from another package: it has no decorator, and private state. */
class DataProvider {
  #queries = 0;

  get queries(): number {
    return this.#queries;
  }

  getData(key: string): string {
    return `${key} from query ${++this.#queries}`;
  }
}

/** `proxy()` caches an object without changing it. */
export function foreignProvider(): void {
  const original = new DataProvider();
  const provider = proxy(original, { getData: [Cached({ per: 'everyone' })] });
  for (const key of ['prices', 'prices', 'stock', 'prices']) say(provider.getData(key));
  say(`Queries run: ${original.queries}`);
  prove('getData', registry.stats(provider, 'getData'), 'calls', 'executions', 'hits');
}

class FileLoader {
  constructor(private readonly origin: string) {}

  @Cached({ ttl: '1m', per: 'everyone' })
  async load(name: string): Promise<string> {
    const response = await fetch(`${this.origin}/${encodeURIComponent(name)}`);
    if (!response.ok) throw new Error(`${name} couldn't be loaded: ${response.status}`);
    return response.text();
  }
}

/** Concurrent callers share one request to a real server. */
export async function sharedDownload(): Promise<void> {
  let requests = 0;
  const server = createServer((request, response) => {
    requests++;
    response.end(`the contents of ${request.url}`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    const loader = new FileLoader(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
    const files = await Promise.all(Array.from({ length: 100 }, () => loader.load('report.txt')));
    say(`${files.length} callers got: ${[...new Set(files)].join(', ')}`);
    say(`Requests that reached the server: ${requests}`);
    prove('load', registry.stats(loader, 'load'), 'calls', 'executions', 'joined');
  } finally {
    server.close();
    server.closeAllConnections();
  }
}
