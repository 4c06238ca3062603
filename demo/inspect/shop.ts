import { setTimeout as sleep } from 'node:timers/promises';
import { Cached, currentPrincipal, Evicts, Guarded } from 'proxyweave';

export const PRODUCTS = 150;

/** Stands for a query that takes a few milliseconds. */
const query = <Row>(row: Row): Promise<Row> => sleep(2, row);

export class Catalog {
  private readonly prices = new Map<number, number>();

  @Cached({ per: 'everyone', ttl: '10m', tags: (id) => `product:${id}` })
  async product(id: number) {
    return query({ id, name: `Tea no. ${id}`, cents: this.prices.get(id) ?? 400 + id });
  }

  /** The first mistake: the shop has far more products than this holds. */
  @Cached({ per: 'everyone', ttl: '10m', max: 10 })
  async reviews(id: number) {
    return query({ id, stars: 3 + (id % 3) });
  }

  @Guarded({ roles: ['staff'] })
  @Evicts({ tags: (id) => `product:${id}` })
  async reprice(id: number, cents: number) {
    await query(this.prices.set(id, cents));
  }
}

export class Prices {
  constructor(private readonly catalog: Catalog) {}

  @Cached({ per: 'everyone', ttl: '3s' })
  async rate(currency: string) {
    return query(currency === 'EUR' ? 1 : 1.1);
  }

  /** The second mistake: callers pass the time, so no call is ever the same as an earlier one. */
  @Cached({ per: 'everyone', ttl: '1m' })
  async quote(id: number, { currency }: { currency: string; now: number }) {
    return Math.round((await this.catalog.product(id)).cents * (await this.rate(currency)));
  }
}

export class Storefront {
  constructor(private readonly catalog: Catalog) {}

  @Cached({ per: 'everyone', ttl: '5m' })
  async shelf(number: number) {
    return Promise.all([0, 1, 2, 3, 4].map((at) => this.catalog.product(number * 5 + at)));
  }

  @Cached({ ttl: '5m' })
  async home() {
    return { greeting: `Hello, ${currentPrincipal()?.id}`, shelf: await this.shelf(0) };
  }
}
