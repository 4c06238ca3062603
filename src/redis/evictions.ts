import { ignore } from '../base/promises';
import { after, now, waited, within } from './clock';
import type { Connection } from './connection';
import { type Evicted, evictEveryGroup, evictGroup } from './evict';
import { type Message, messageStart, messageText } from './messages';
import { digest } from './names';
import { PUBLISH, VERSION } from './scripts';

/** Past this many evictions that Redis has missed, all entries are dropped instead. */
const MOST_MISSED = 10_000;
/** How many evicted versions are remembered. */
const MOST_REMEMBERED = 10_000;
const RETRY = 250;

/** An eviction that Redis has yet to make. */
interface Missed {
  readonly group: string;
  /** False if another process told of it. */
  readonly isOurs: boolean;
}

/**
 * Sees to it that evictions hold: it makes them, repeats those that Redis missed, and knows a version that Redis brings
 * back from a snapshot or a replica. Groups go by their digests, as sources do.
 */
export class Evictions {
  private readonly running = new Map<string, Promise<unknown>>();
  private readonly missed = new Map<string, Missed>();
  private missedAll = false;
  private evictingAll: Promise<void> | undefined;
  /** The last versions that any process has evicted, oldest first, each with its group. */
  private readonly evicted = new Map<string, string>();
  private cancelRetry: (() => void) | undefined;
  private nextRetry = 0;

  constructor(
    private readonly connection: Connection,
    /** Marks this store's own messages. */
    readonly id: string,
  ) {}

  async evict(groups: readonly string[]): Promise<void> {
    if (groups.length === 0) return;
    const { connection } = this;
    const deadline = waited() + connection.timeout;
    const outcomes = this.apply(groups.map((group) => ({ group, isOurs: true })));
    // Listeners hear of an eviction as a whole, too.
    const done = outcomes.then((all) => (groups.length > 1 ? this.announce(groups).then(() => all) : all));
    const all = await within(connection.timeout, done, () => Promise.reject(connection.lateness()));
    // What is left of a large group is outdated already, so the caller needn't see it go.
    await within<unknown>(deadline - waited(), Promise.all(all.map(({ emptied }) => emptied)), ignore);
  }

  /** True if no eviction is running or missed. */
  get isIdle(): boolean {
    return this.running.size === 0 && this.missed.size === 0 && !this.missedAll && this.evictingAll === undefined;
  }

  /** What must be done before entries of these groups may be read, if anything. Other groups don't hold them up. */
  pendingFor(sources: readonly string[]): Promise<unknown> | undefined {
    if (this.isIdle) return undefined;
    if (this.missedAll || this.evictingAll !== undefined) return this.evictAll().then(() => this.pendingFor(sources));
    if (now() >= this.nextRetry) this.retry();
    const missed = sources.flatMap((source) => (this.running.has(source) ? [] : (this.missed.get(source) ?? [])));
    if (missed.length > 0) this.apply(missed).catch(ignore);
    const running = sources.flatMap((source) => this.running.get(source) ?? []);
    return running.length > 0 ? Promise.all(running) : undefined;
  }

  /** True if a version that Redis has just given was evicted before. It is then evicted again, ahead of the next read. */
  isEvicted(version: string): boolean {
    const source = this.evicted.get(version);
    if (source === undefined) return false;
    const again = async (): Promise<unknown> => {
      const announcement = [messageStart(this.id, undefined), ...(await this.channels())];
      const key = this.connection.names.group(source);
      return (await evictGroup(this.connection, { key, version, announcement })).deleted;
    };
    if (!this.running.has(source)) void this.track(source, again());
    return true;
  }

  /** False if `isEvicted` has no version to know. */
  get remembersAny(): boolean {
    return this.evicted.size > 0;
  }

  /** Notes that a group no longer has this version. */
  remember(source: string, version: string): void {
    if (!/^-\d{1,20}$/.test(version)) return;
    this.evicted.set(version, source);
    if (this.evicted.size <= MOST_REMEMBERED) return;
    // A tenth at a time, since a Map finds its first key slowly after many deletions.
    for (const oldest of [...this.evicted.keys()].slice(0, MOST_REMEMBERED / 10)) this.evicted.delete(oldest);
  }

  /** Looks for evicted versions that Redis has brought back, for the sake of processes that never heard of them. */
  async checkEvicted(): Promise<void> {
    const { connection } = this;
    const evicted = [...this.evicted];
    for (let at = 0; at < evicted.length; at += 500) {
      const page = evicted.slice(at, at + 500);
      const keys = page.map(([, source]) => connection.names.group(source));
      const versions = await connection.ask(keys.map((key) => ({ script: VERSION, keys: [key], args: [] })));
      for (const version of versions) this.isEvicted(version);
    }
  }

  /** Takes note of another process's eviction. One that Redis refused is this process's to repeat too. */
  hear({ groups, outcome }: Message): void {
    if (outcome === false) for (const group of groups ?? []) this.miss(digest(group), { group, isOurs: false });
    else if (typeof outcome === 'string' && groups?.length === 1) this.remember(digest(groups[0]!), outcome);
  }

  private channels(): Promise<string[]> {
    const { connection } = this;
    // A Cluster has one database, so there is nothing to ask it.
    if (connection.isCluster) return connection.channels();
    return connection.wait(connection.budget(), () => connection.channels());
  }

  private async announce(groups: readonly string[] | undefined, outcome?: false): Promise<void> {
    const { connection } = this;
    const args = [messageText(this.id, groups, outcome), ...(await this.channels())];
    await connection.ask([{ script: PUBLISH, keys: [connection.names.route(0)], args }]);
  }

  private async apply(evictions: readonly Missed[]): Promise<Evicted[]> {
    const channels = this.channels();
    const refused: string[] = [];
    const applyOne = async (source: string, eviction: Missed): Promise<Evicted> => {
      const isOurs = eviction.isOurs || this.missed.get(source)?.isOurs === true;
      this.missed.delete(source);
      try {
        const announcement = [messageStart(this.id, [eviction.group]), ...(await channels)];
        const evicted = await evictGroup(this.connection, { key: this.connection.names.group(source), announcement });
        this.remember(source, evicted.version);
        await evicted.deleted;
        return evicted;
      } catch (error) {
        this.miss(source, { group: eviction.group, isOurs });
        if (isOurs) refused.push(eviction.group);
        throw error;
      }
    };
    const all = evictions.map((eviction) => {
      const source = digest(eviction.group);
      return this.track(source, applyOne(source, eviction));
    });
    await Promise.allSettled(all);
    // A server that takes no writes still publishes, so the other processes can stop serving the old values.
    if (refused.length > 0) await this.announce(refused, false).catch(ignore);
    return Promise.all(all);
  }

  private track<T>(source: string, work: Promise<T>): Promise<T> {
    const forget = (): void => void (this.running.get(source) === work && this.running.delete(source));
    this.running.set(source, work);
    work.then(forget, forget);
    return work;
  }

  private miss(source: string, eviction: Missed): void {
    if (!this.missedAll && this.missed.get(source)?.isOurs !== true) this.missed.set(source, eviction);
    if (this.missed.size > MOST_MISSED) {
      this.missedAll = true;
      this.missed.clear();
    }
    this.retryLater();
  }

  /** The other processes need the eviction even if this one never reads again. */
  private retryLater(): void {
    const retry = (): void => {
      this.cancelRetry = undefined;
      this.retry();
    };
    if (this.connection.client.state !== 'closed') this.cancelRetry ??= after(RETRY, retry, true);
  }

  private retry(): void {
    if (this.connection.isDown && !this.connection.isPartlyUp) return this.retryLater();
    this.nextRetry = now() + RETRY;
    if (this.missedAll) this.evictAll().catch(ignore);
    else if (this.missed.size > 0) this.apply([...this.missed.values()]).catch(ignore);
  }

  private evictAll(): Promise<void> {
    const evictAll = async (): Promise<void> => {
      this.missedAll = false;
      try {
        await evictEveryGroup(this.connection);
        await this.announce(undefined);
      } catch (error) {
        this.missedAll = true;
        this.retryLater();
        throw error;
      } finally {
        this.evictingAll = undefined;
      }
    };
    return (this.evictingAll ??= evictAll());
  }
}
