import { Cached, Guarded, Logged } from 'proxyweave';
import type { Remote } from 'proxyweave/remote';
import { CircuitBreaker, RateLimited, Timeout } from 'proxyweave/resilience';
import type { Records } from './backend';

/** The gateway's service. Its body only routes; every policy is a decorator. */
export class Gateway {
  constructor(private readonly backends: ReadonlyMap<string, Remote<Records>>) {}

  @Logged()
  @Guarded({ roles: ['reader'] })
  @RateLimited({ limit: 10, window: '1m', per: 'principal' })
  @Cached({ ttl: '1m', per: 'everyone' })
  @CircuitBreaker({ failures: 5, resetAfter: '2s', key: (backend) => backend })
  @Timeout('5s')
  async get(backend: string, id: string): Promise<object | undefined> {
    return this.backends.get(backend)?.find(id);
  }
}
