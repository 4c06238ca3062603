import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import { after, now, within } from './clock';
import type { Link } from './link';
import { digest } from './names';
import { DETACH } from './scripts';
import type { Subscription } from './subscription';

/** Entries deleted, or groups caught up on, in one step. */
const BATCH = 200;
/** Past this many evictions that Redis has missed, all entries are dropped instead. */
const MOST_OWED = 10_000;
const RETRY = 250;

/** Carries evictions out in Redis, and makes up for those that it missed. */
export class Evictions {
  private readonly running = new Map<string, Promise<unknown>>();
  private readonly owed = new Set<string>();
  private owesAll = false;
  private repaying: Promise<void> | undefined;
  private cancelRetry: (() => void) | undefined;

  constructor(
    private readonly link: Link,
    private readonly subscription: Subscription,
  ) {}

  async evict(groups: readonly string[]): Promise<void> {
    if (groups.length === 0) return;
    const deadline = now() + this.link.timeout;
    const applied = this.apply(groups);
    const sources = groups.map(digest);
    for (const source of sources) this.running.set(source, applied);
    const forget = (): void => {
      for (const source of sources) if (this.running.get(source) === applied) this.running.delete(source);
    };
    applied.then(forget, forget);
    const { emptied } = await this.link.limit(this.link.timeout, applied);
    // What is left of a large group is outdated already, so the caller needn't see it go.
    await within(Math.max(deadline - now(), 0), emptied, ignore);
  }

  /** True if no eviction is running or owed. */
  get isIdle(): boolean {
    return !this.owes && this.running.size === 0;
  }

  private get owes(): boolean {
    return this.owesAll || this.owed.size > 0 || this.repaying !== undefined;
  }

  /** What must be done before entries of these groups may be read, if anything. */
  pendingFor(sources: readonly string[]): Promise<unknown> | undefined {
    if (this.isIdle) return undefined;
    return Promise.all([this.owes && this.repay(), ...sources.map((source) => this.running.get(source))]);
  }

  private async apply(groups: readonly string[]): Promise<{ emptied: Promise<void> }> {
    const { names } = this.link;
    const keys = groups.map((group) => names.group(names.stem(group)));
    try {
      return await this.detach(keys, groups);
    } catch (error) {
      for (const group of groups) this.owed.add(group);
      this.owe(this.owed.size > MOST_OWED);
      throw error;
    }
  }

  /** Outdates the groups, then tells the other processes, so that none can copy an old value again, and then deletes. */
  private async detach(keys: readonly string[], announced?: readonly string[]): Promise<{ emptied: Promise<void> }> {
    const { link } = this;
    const suffix = `:${randomUUID()}`;
    const take = (key: string, first: boolean, group?: string): Promise<string[]> => {
      const notice = group === undefined ? [] : this.subscription.notice([group]);
      return link.run(DETACH, [key, key + suffix], [BATCH, first ? 1 : 0, ...notice]);
    };
    const batches = await link.guard(() => Promise.all(keys.map((key, at) => take(key, true, announced?.[at]))));
    await link.guard(() =>
      Promise.all([announced && keys.length > 1 && this.subscription.publish(announced), this.delete(batches.flat())]),
    );
    const emptyRest = async (): Promise<void> => {
      for (const [at, key] of keys.entries()) {
        for (let batch = batches[at]!; batch.length === BATCH;) {
          batch = await link.guard(() => take(key, false));
          await link.guard(() => this.delete(batch));
        }
      }
    };
    // Whatever can't be deleted now can't be read either, and expires.
    return { emptied: emptyRest().catch(ignore) };
  }

  /** Deletes entries with their leases, which keeps a load in flight from writing. */
  private delete(members: readonly string[]): Promise<unknown> {
    const { client, names } = this.link;
    const pairs = members.filter((member) => member !== '').map((entry) => [entry, names.lease(entry)]);
    const commands = client.isCluster || pairs.length === 0 ? pairs : [pairs.flat()];
    return Promise.all(commands.map((keys) => client.unlink(...keys)));
  }

  private owe(all: boolean): void {
    if ((this.owesAll ||= all)) this.owed.clear();
    // The other processes need the eviction even if this one never reads again.
    this.cancelRetry ??= after(RETRY, () => this.retry(), true);
  }

  private retry(): void {
    this.cancelRetry = undefined;
    if (this.link.client.status !== 'end') this.repay().catch(ignore);
  }

  private repay(): Promise<void> {
    return (this.repaying ??= this.repayAll().finally(() => (this.repaying = undefined)));
  }

  private async repayAll(): Promise<void> {
    while (this.owesAll || this.owed.size > 0) {
      if (this.owesAll) {
        this.owesAll = false;
        await this.evictEverything().catch((error: unknown) => {
          this.owe(true);
          throw error;
        });
      }
      const groups = [...this.owed].slice(0, BATCH);
      for (const group of groups) this.owed.delete(group);
      if (groups.length > 0) await this.apply(groups);
    }
  }

  private async evictEverything(): Promise<void> {
    const { link } = this;
    const { keyPrefix } = link;
    await link.guard(() => link.client.ping());
    for (const node of link.nodes) {
      let cursor = '0';
      do {
        let keys: string[];
        [cursor, keys] = await link.guard(() =>
          node.scan(cursor, 'MATCH', link.names.everyGroup(keyPrefix), 'COUNT', BATCH),
        );
        await this.detach(keys.map((key) => key.slice(keyPrefix.length)));
      } while (cursor !== '0');
    }
    await link.guard(() => this.subscription.publish(undefined));
  }
}
