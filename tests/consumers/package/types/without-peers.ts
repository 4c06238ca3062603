// Each expected error shows that an entry point has real types, and hasn't fallen back to `any`.
import { Cached, defineAspect, Guarded, Lazy, lazy, Logged, proxy, registry, weave } from 'proxyweave';
import { createPool } from 'proxyweave/pool';
import { Exposed, remote } from 'proxyweave/remote';
import { Retry, Timeout } from 'proxyweave/resilience';

@Logged()
@Lazy({ placeholder: (region) => ({ region: region.toUpperCase() }) })
export class Users {
  constructor(readonly region: string) {}

  @Exposed()
  @Guarded({ allow: (principal, id) => principal.id === id.toFixed() })
  @Cached({ ttl: '5m', key: (id) => id.toFixed() })
  @Retry()
  @Timeout('1s')
  async find(id: number) {
    return { id };
  }
}

// Exported, so that a library built on ours can name each type in its own declarations.
export const Alert = defineAspect<{ channel: string }>({ name: 'Alert', wrap: (next) => next });
export const Plain = defineAspect({ name: 'Plain', wrap: (next) => next });
export const Woven = weave(Users, { find: [Alert({ channel: 'ops' })] });
export const AdminsOnly = () => Guarded({ roles: ['admin'] });
export const standIn = proxy(new Users('eu'), { find: [Plain()] });
export const later = lazy(() => new Users('eu'));
export const stats = registry.stats(Users, 'find');
export const pool = createPool({ create: () => new Users('eu') });
export const client = remote<Users>('http://127.0.0.1');
export const retries: number | undefined = stats.retries;

// @ts-expect-error -- no such member
registry.stats(Users, 'lose');
// @ts-expect-error -- no such option
Retry({ tries: 3 });
// @ts-expect-error -- not a number
void pool.proxy.find('1');
// @ts-expect-error -- not a number
void client.find('1');
