import type { IncomingHttpHeaders } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cached, currentPrincipal, Guarded, type Principal } from 'proxyweave';
import { RateLimited } from 'proxyweave/resilience';

/** Reads `x-user: id` or `x-user: id role`. */
export async function authenticate({ headers }: { headers: IncomingHttpHeaders }): Promise<Principal | undefined> {
  await sleep(1);
  const [id, ...roles] = String(headers['x-user'] ?? '').split(' ');
  if (id === 'unreadable') throw new Error('The directory is down.');
  return id ? { id, roles } : undefined;
}

/** The service behind every server. */
@Guarded()
export class Accounts {
  #loading = 0;
  mostAtOnce = 0;

  @Cached()
  async profile() {
    this.mostAtOnce = Math.max(this.mostAtOnce, ++this.#loading);
    await sleep(30);
    this.#loading--;
    return { id: currentPrincipal()?.id };
  }

  @Guarded({ roles: ['admin'] })
  @Cached()
  async audit() {
    return { entries: 3 };
  }

  @RateLimited({ limit: 2, window: '1h', per: 'principal' })
  async search() {
    return { found: 0 };
  }

  @Cached()
  async broken() {
    // A cyclic key is an error of ours that has no status.
    const cyclic: unknown[] = [];
    cyclic.push(cyclic);
    return this.lookUp(cyclic);
  }

  @Cached()
  async lookUp(_query: unknown) {}
}
