import { Cached, Evicts, Guarded } from 'proxyweave';
import type { Remote } from 'proxyweave/remote';
import type { Records } from './backend';

/** The backends that pages are made from. */
export type Kind = 'users' | 'orders';

/** The timings of the news page, in milliseconds. They are short so that the demo is. */
export const NEWS = { ttl: 400, staleIfSlow: 100, refreshPause: 300 };

/** Pages that are the same for every reader. */
export class Pages {
  constructor(private readonly backends: Readonly<Record<Kind, Remote<Records>>>) {}

  /** Nothing names this cache in an eviction: it follows the calls that it was made from. */
  @Guarded({ roles: ['reader'] })
  @Cached({ ttl: '1h', per: 'everyone' })
  async summary(id: string): Promise<{ user: string; order: string }> {
    const [user, order] = await Promise.all([this.labelOf('users', id), this.labelOf('orders', id)]);
    return { user, order };
  }

  @Cached({ ttl: '1h', per: 'everyone' })
  async labelOf(kind: Kind, id: string): Promise<string> {
    return (await this.backends[kind].find(id)).label;
  }

  @Guarded({ roles: ['editor'] })
  @Evicts({ method: 'labelOf', args: (kind, id) => [kind, id] })
  async relabel(kind: Kind, id: string, label: string): Promise<void> {
    await this.backends[kind].relabel(id, label);
  }

  @Cached({ ...NEWS, staleIfError: '1h', per: 'everyone' })
  async news(): Promise<{ edition: number }> {
    return this.backends.users.news();
  }
}
