import type { IncomingHttpHeaders } from 'node:http';
import { setImmediate as tick } from 'node:timers/promises';
import { Cached, currentPrincipal, Guarded, type Principal, ProxyweaveError } from 'proxyweave';
import { CircuitBreaker, RateLimited } from 'proxyweave/resilience';

/** Reads `x-user: id` or `x-user: id role`. */
export function userOf({ headers }: { headers: IncomingHttpHeaders }): Principal | undefined {
  const [id, ...roles] = String(headers['x-user'] ?? '').split(' ');
  if (id === 'unreadable') throw new Error('The directory is down.');
  if (id === 'silent') throw undefined;
  return id ? { id, roles } : undefined;
}

export async function lookUpUser(request: { headers: IncomingHttpHeaders }) {
  await tick();
  return userOf(request);
}

export const ROUTES = ['profile', 'whoami', 'audit', 'search', 'flaky', 'broken'] as const;

/** The service behind every server. */
export class Accounts {
  /** Loads of `profile` wait for this, so that a test can make them overlap. */
  gate: Promise<unknown> = Promise.resolve();
  onProfile = () => {};

  profile() {
    this.onProfile();
    return this.loadProfile();
  }

  @Guarded()
  @Cached()
  async loadProfile() {
    await this.gate;
    return { id: currentPrincipal()?.id };
  }

  async whoami() {
    return { id: currentPrincipal()?.id ?? null };
  }

  @Guarded({ roles: ['admin'] })
  @Cached()
  async audit() {
    return { entries: 3 };
  }

  @RateLimited({ limit: 1, window: '1h', per: 'principal' })
  async search() {
    return { found: 0 };
  }

  @CircuitBreaker({ failures: 1, resetAfter: '1h' })
  async flaky() {
    throw new Error('The backend is down.');
  }

  async broken() {
    throw new ProxyweaveError('NO_STATUS', 'It has no status.');
  }
}
