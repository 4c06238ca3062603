import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cached, Evicts } from 'proxyweave';
import { Locked, RateLimited } from 'proxyweave/resilience';

/** An ordinary service over files. `store` and `name` are all that it knows of other processes. */
export class Shop {
  constructor(private readonly folder: string) {}

  @Cached({ ttl: '1m', per: 'everyone', store: 'main', name: 'prices' })
  async price(item: string): Promise<number> {
    await sleep(100);
    return this.read(`${item}.price`);
  }

  @Evicts({ method: 'price', args: (item) => [item] })
  async setPrice(item: string, price: number): Promise<void> {
    await writeFile(join(this.folder, `${item}.price`), String(price));
  }

  @RateLimited({ limit: 100, window: '1m', store: 'main', name: 'quotes' })
  async quote(item: string): Promise<string> {
    return `${item}: ${await this.price(item)}`;
  }

  /** Reads and then writes, so two at once would lose a sale. */
  @Locked({ key: (item) => item, store: 'main', name: 'stock' })
  async sell(item: string): Promise<number> {
    const left = (await this.read(`${item}.stock`)) - 1;
    await writeFile(join(this.folder, `${item}.stock`), String(left));
    return left;
  }

  private async read(file: string): Promise<number> {
    return Number(await readFile(join(this.folder, file), 'utf8'));
  }
}
