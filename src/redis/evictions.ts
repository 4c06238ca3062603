import { atEndOfTick } from '../aspects/resilience/end-of-tick';
import { ignore } from '../base/promises';
import { isStringList } from '../base/values';
import { after, now } from './clock';
import type { Connection } from './connection';
import { evictEveryGroup, evictGroups, MOST_GROUPS } from './evict';
import { announce, type Eviction, EvictionRound } from './eviction-round';
import { type Message, messageStart, messageText } from './messages';
import { commonDigest } from './names';
import { VERSION } from './scripts';

/** Past this many evictions that Redis has missed, all entries are dropped instead. */
const MOST_MISSED = 10_000;
/** How many evicted versions are remembered. */
const MOST_REMEMBERED = 10_000;
const RETRY = 250;
/** How many rounds of one burst are under way at once. The rest take no memory meanwhile, and other calls get a turn. */
const ROUNDS_AT_ONCE = 4;

/** Work that must be over before a group's entries may be read. */
interface Running {
  /** Resolves when the group has been evicted, and rejects if it couldn't be. */
  waitFor(source: string): Promise<unknown>;
}

/**
 * Sees to it that evictions hold: it makes them, repeats those that Redis missed, and knows a version that Redis brings
 * back from a snapshot or a replica. Groups go by their digests, as sources do.
 */
export class Evictions {
  private readonly running = new Map<string, Running>();
  /** The rounds of this tick. */
  private readonly rounds: EvictionRound[] = [];
  private readonly missed = new Map<string, Eviction>();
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

  evict(groups: readonly string[]): Promise<void> {
    if (groups.length === 0) return Promise.resolve();
    const round = this.roundFor(groups.length);
    round.hasWholes ||= groups.length > 1;
    for (const group of groups) this.add(round, commonDigest(group), { group, isOurs: true });
    return round.done;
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
    for (const source of sources) if (!this.running.has(source)) this.repeat(source);
    const running = sources.flatMap((source) => this.running.get(source)?.waitFor(source) ?? []);
    return running.length > 0 ? Promise.all(running) : undefined;
  }

  /** True if a version that Redis has just given was evicted before. It is then evicted again, ahead of the next read. */
  isEvicted(version: string): boolean {
    const source = this.evicted.get(version);
    if (source === undefined) return false;
    if (this.running.has(source)) return true;
    const { connection } = this;
    const again = async (): Promise<unknown> => {
      const announcement = [messageStart(this.id, undefined), ...(await connection.waitForChannels())];
      return (await evictGroups(connection, { keys: [connection.names.group(source)], version, announcement })).deleted;
    };
    const work = again();
    const running = { waitFor: () => work };
    const end = (): void => this.end(source, running);
    this.running.set(source, running);
    work.then(end, end);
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
  hear({ groups = [], outcome }: Message): void {
    if (outcome === false) for (const group of groups) this.miss(commonDigest(group), { group, isOurs: false });
    const versions = typeof outcome === 'string' ? [outcome] : outcome;
    if (!isStringList(versions) || versions.length !== groups.length) return;
    versions.forEach((version, at) => version !== '?' && this.remember(commonDigest(groups[at]!), version));
  }

  /** The round that has room for this many more groups. */
  private roundFor(groups: number): EvictionRound {
    const last = this.rounds.at(-1);
    if (last?.isOpen && last.evictions.size + groups <= MOST_GROUPS) return last;
    if (last === undefined) atEndOfTick(() => this.runRounds());
    const round = new EvictionRound(this.connection, this.id, {
      onEvicted: (source, version) => this.remember(source, version),
      onMissed: (source, eviction) => this.miss(source, eviction),
      onEnd: (source) => this.end(source, round),
    });
    this.rounds.push(round);
    return round;
  }

  private runRounds(): void {
    const waiting = this.rounds.splice(0).reverse();
    const work = async (): Promise<void> => {
      while (waiting.length > 0) await waiting.pop()!.start();
    };
    for (let i = Math.min(waiting.length, ROUNDS_AT_ONCE); i > 0; i--) void work();
  }

  private add(round: EvictionRound, source: string, eviction: Eviction): void {
    if (eviction.isOurs || !round.evictions.has(source)) round.evictions.set(source, eviction);
    this.missed.delete(source);
    this.running.set(source, round);
  }

  /** Makes an eviction again, if Redis has missed it. */
  private repeat(source: string): void {
    const missed = this.missed.get(source);
    if (missed !== undefined) this.add(this.roundFor(1), source, missed);
  }

  private end(source: string, running: Running): void {
    if (this.running.get(source) === running) this.running.delete(source);
  }

  private miss(source: string, eviction: Eviction): void {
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
    else for (const source of this.missed.keys()) this.repeat(source);
  }

  private evictAll(): Promise<void> {
    const evictAll = async (): Promise<void> => {
      this.missedAll = false;
      try {
        await evictEveryGroup(this.connection);
        await announce(this.connection, messageText(this.id, undefined));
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
