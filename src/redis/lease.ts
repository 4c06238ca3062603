import { randomInt, randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import { after, asLifetime } from './clock';
import type { Link } from './link';
import { CLAIM, COMMIT, JOIN, RENEW } from './scripts';

/** One try for the sole right to load an entry. While it is held, it renews itself. */
export class Lease {
  /** The versions of the entry's groups when the lease was asked for, which is before the load begins. */
  versions = '';
  private readonly token = randomUUID();
  private readonly key: string;
  private cancelRenewal: () => void = ignore;
  private state: 'asked' | 'held' | 'over' = 'asked';
  /** The last command for the lease, which its release must not overtake. */
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly link: Link,
    readonly entry: string,
    private readonly groups: readonly string[],
  ) {
    this.key = link.names.lease(entry);
  }

  /** Gives what the entries hold now, and the other holder's token if the lease is taken. */
  async ask(entries: readonly string[]): Promise<{ reply: string; rival: string | undefined }> {
    const { link, token } = this;
    const joined = this.join([this.entry], link.lease, true);
    const claimed = (this.last = link.run<[string, string]>(CLAIM, [...entries, this.key], [token, link.lease]));
    const [versions, [holder, reply]] = await Promise.all([joined, claimed]);
    this.versions = versions;
    if (holder !== token) this.state = 'over';
    else if (this.state === 'asked') this.hold();
    return { reply, rival: holder === token ? undefined : holder };
  }

  /** Writes entries, unless an eviction or the clock has taken the lease. */
  async commit(entries: ReadonlyMap<string, string>, keptMs: number): Promise<boolean> {
    const { link } = this;
    const keys = [...entries.keys()];
    // The groups must outlive the entries, which are written a little later.
    if ((await link.guard(() => this.join(keys, keptMs + link.lease, false))) !== this.versions) return false;
    const args = [this.token, asLifetime(keptMs), ...entries.values()];
    const written = await link.guard(() => (this.last = link.run(COMMIT, [this.key, ...keys], args)));
    this.state = 'over';
    return Number(written) === 1;
  }

  release(): void {
    this.cancelRenewal();
    const giveUp = (): void => {
      // Sent even during an outage: once that is over, every caller would wait for the lease to run out.
      if (this.state !== 'over') this.link.run(COMMIT, [this.key], [this.token]).catch(ignore);
      this.state = 'over';
      this.cancelRenewal();
    };
    this.last.then(giveUp, giveUp);
  }

  private async join(entries: readonly string[], ms: number, create: boolean): Promise<string> {
    const offer = (): string => (create ? String(-randomInt(1, 2 ** 48)) : '');
    const replies = this.groups.map((group) =>
      this.link.run<string>(JOIN, [group], [offer(), asLifetime(ms), ...entries]),
    );
    return (await Promise.all(replies)).join('');
  }

  private hold(): void {
    const { link } = this;
    this.state = 'held';
    const renew = (): void => {
      if (this.state !== 'held') return;
      this.hold();
      const both = (): Promise<unknown> =>
        Promise.all([
          this.join([this.entry], link.lease, false),
          link.run(RENEW, [this.key], [this.token, link.lease]),
        ]);
      link.guard(both).catch(ignore);
    };
    this.cancelRenewal = after(link.lease / 3, renew, true);
  }
}
