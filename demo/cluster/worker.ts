import { Redis } from 'ioredis';
import { configure, registry } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { Shop } from './shop';

/** Asks a worker to make one call several times at once. */
export interface Order {
  method: keyof Shop;
  args: [item: string, price?: number];
  times: number;
}

/** Each call's result or error code, and how often the method's body has run in that process. */
export interface Answer {
  outcomes: unknown[];
  executions: number;
}

const [host, port, folder] = process.argv.slice(2) as [string, string, string];
// The demo kills Redis on purpose, so the failures that follow are no news.
const ignore = (): void => undefined;
const client = new Redis(Number(port), host).on('error', ignore);
// A long timeout, since five processes start at once on what may be a small machine.
configure({ strict: true, stores: { main: redisStore(client, { timeout: '2s' }) }, onError: ignore });
const shop = new Shop(folder);

process.on('message', async ({ method, args, times }: Order) => {
  const call = (): Promise<unknown> =>
    shop[method](...(args as [string, number])).catch((error: { code: string }) => error.code);
  const outcomes = await Promise.all(Array.from({ length: times }, call));
  process.send!({ outcomes, executions: registry.stats(shop, method).executions } satisfies Answer);
});
process.on('disconnect', () => client.disconnect());
client.once('ready', () => process.send!('ready'));
