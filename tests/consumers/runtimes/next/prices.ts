import { Cached, Evicts, Guarded, runAs } from 'proxyweave';

// Turbopack bundles this file, and the package, once for pages and once for route handlers.
const database = ((globalThis as { database?: { price: number; loads: number; copies: Set<unknown> } }).database ??= {
  price: 1,
  loads: 0,
  copies: new Set(),
});
database.copies.add(runAs);

class Prices {
  @Guarded()
  @Cached({ tags: ['prices'], per: 'everyone' })
  async read() {
    return `price ${database.price}, load ${++database.loads}`;
  }

  @Evicts({ tags: ['prices'] })
  async raise() {
    database.price++;
    return { copies: database.copies.size };
  }
}

export const prices = new Prices();
