import { currentPrincipal, Guarded, type Principal, registry, runAs, type Stats } from 'proxyweave';
import 'proxyweave/resilience';

declare module 'proxyweave' {
  interface Principal {
    plan?: 'free' | 'paid';
  }
  interface Stats {
    alerts?: number;
  }
}

export class Reports {
  @Guarded({ allow: (principal) => principal.plan === 'paid' })
  read() {}
}

export const ada: Principal = { id: 'ada', plan: 'paid' };
export const plan: 'free' | 'paid' | undefined = runAs(ada, () => currentPrincipal()?.plan);
export const stats: Stats = registry.stats(Reports, 'read');
export const counts: (number | undefined)[] = [registry.stats(Reports, 'read').alerts, stats.retries, stats.hits];

// @ts-expect-error -- no such plan
runAs({ id: 'bob', plan: 'gold' }, () => {});
