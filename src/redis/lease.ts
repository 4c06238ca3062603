import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import { after, asLifetime } from './clock';
import { newVersion } from './format';
import type { Link } from './link';
import { CLAIM, COMMIT, JOIN, KEEP, RENEW, REPLACE, SAVE } from './scripts';

/** A group's move to a new version, and the channel and message that announce it. */
export interface Replacement {
  readonly group: string;
  readonly from: string;
  readonly to: string;
  readonly notice: readonly [string, string];
}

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

  /** Gives what the entries hold now, and the other holder's token if the lease is taken and isn't to be seized. */
  async ask(
    entries: readonly string[],
    seize: boolean,
  ): Promise<{ reply: string; rival: string | undefined; pausedMs: number }> {
    const { link, token } = this;
    const joined = this.join([this.entry], link.lease, true);
    const keys = [...entries, this.key, link.names.pause(this.entry)];
    const claimed = (this.last = link.run<[string, string, number]>(CLAIM, keys, [token, link.lease, seize ? 1 : 0]));
    const [versions, [holder, reply, pausedMs]] = await Promise.all([joined, claimed]);
    this.versions = versions;
    if (holder !== token) this.state = 'over';
    else if (this.state === 'asked') this.hold();
    return { reply, rival: holder === token ? undefined : holder, pausedMs: Number(pausedMs) };
  }

  /** Lists entries in their groups, which must outlive them. It gives `false` if one has been evicted. */
  async enlist(entries: readonly string[], keptMs: number): Promise<boolean> {
    return (await this.join(entries, keptMs + this.link.lease, false)) === this.versions;
  }

  /** Writes entries, unless an eviction or the clock has taken the lease. */
  async commit(entries: ReadonlyMap<string, string>, keptMs: number, replacement?: Replacement): Promise<boolean> {
    const { link } = this;
    const keys = [this.key, link.names.pause(this.entry)];
    const args: (string | number)[] = [this.token, asLifetime(keptMs)];
    if (replacement !== undefined) {
      keys.push(replacement.group);
      args.push(replacement.from, replacement.to, ...replacement.notice);
    }
    this.last = link.run(replacement ? REPLACE : SAVE, [...keys, ...entries.keys()], [...args, ...entries.values()]);
    const written = Number(await this.last) === 1;
    if (written) this.state = 'over';
    return written;
  }

  /** Gives the lease up, if it is still held, and may leave a pause in its place. */
  release(pauseMs = 0): void {
    const { link } = this;
    this.cancelRenewal();
    const giveUp = (): void => {
      if (this.state === 'over') return;
      this.state = 'over';
      this.cancelRenewal();
      // Sent even during an outage: once that is over, every caller would wait for the lease to run out.
      const keys = pauseMs > 0 ? [this.key, link.names.pause(this.entry)] : [this.key];
      link.run(COMMIT, keys, [this.token, asLifetime(pauseMs), '']).catch(ignore);
      // A load around this one may still name these versions as its sources.
      link.runOnEach(KEEP, this.groups, () => [link.lease, ...this.groups.map(() => '')]).catch(ignore);
    };
    this.last.then(giveUp, giveUp);
  }

  private async join(entries: readonly string[], ms: number, create: boolean): Promise<string> {
    const offer = (): string => (create ? newVersion() : '');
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
