import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { configure, runAs } from 'proxyweave';
import { inspect, inspector } from 'proxyweave/inspect';
import { Catalog, Prices, PRODUCTS, Storefront } from './shop';

const pick = (count: number): number => Math.floor(Math.random() * count);

/** Sends visitors through the shop, one after another, until the signal ends that. */
async function visit(signal: AbortSignal): Promise<void> {
  const catalog = new Catalog();
  const [prices, storefront] = [new Prices(catalog), new Storefront(catalog)];
  for (let visits = 1; !signal.aborted; visits++) {
    const id = pick(PRODUCTS);
    await runAs({ id: `visitor-${pick(12)}` }, async () => {
      await storefront.home();
      await storefront.shelf(Math.floor(id / 5));
      await Promise.all([catalog.product(id), catalog.reviews(id)]);
      await prices.quote(id, { currency: pick(4) === 0 ? 'USD' : 'EUR', now: Date.now() });
    });
    if (visits % 40 === 0) await runAs({ id: 'clerk', roles: ['staff'] }, () => catalog.reprice(id, 300 + pick(500)));
    await sleep(pick(3));
  }
}

/** Runs a shop under load, with two spoilt caches, and serves the inspector's page on loopback. */
export async function run(args: string[]): Promise<void> {
  const options = { seconds: { type: 'string', default: '300' } } as const;
  const seconds = Number(parseArgs({ args, options }).values.seconds);
  if (!(seconds > 0 && seconds <= 86_400)) throw new Error('--seconds takes a number above 0, up to 86400.');
  configure({ follow: true });
  // The shop's data is made up, and only this machine can connect. A real service must check who asks.
  const server = createServer(inspector({ authorize: () => true, args: true })).listen(0, '127.0.0.1');
  await once(server, 'listening');

  const end = new AbortController();
  const timer = setTimeout(() => end.abort(), seconds * 1000);
  process.once('SIGINT', () => end.abort());
  console.log('A small shop is under load. Two of its caches hardly ever hit, and this page says why:');
  console.log(`\n  http://127.0.0.1:${(server.address() as AddressInfo).port}/\n`);
  console.log(`It stops on Ctrl-C, or after ${seconds} seconds.`);
  await visit(end.signal);
  clearTimeout(timer);
  server.close().closeAllConnections();

  for (const name of ['Prices.quote', 'Catalog.reviews']) {
    console.log(`\n${name}: ${inspect(name).calls.findLast(({ outcome }) => outcome === 'miss')?.detail}`);
  }
}
