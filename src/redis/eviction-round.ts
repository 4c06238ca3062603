import { atEndOfTick } from '../aspects/resilience/end-of-tick';
import { ignore } from '../base/promises';
import type { Budget } from './batch';
import { within } from './clock';
import type { Connection } from './connection';
import { evictGroups, inSteps } from './evict';
import { isAnswer } from './failures';
import { messageStart, messageText } from './messages';
import { PUBLISH } from './scripts';

/** On a sharded Redis, a round of this many groups saves more messages than its two announcements cost. */
const BURST = 100;

/** The eviction of one group. */
export interface Eviction {
  readonly group: string;
  /** False if another process told of it. */
  readonly isOurs: boolean;
}

/** What becomes of each group of a round, by its digest. */
export interface RoundEvents {
  onEvicted(source: string, version: string): void;
  onMissed(source: string, eviction: Eviction): void;
  onEnd(source: string): void;
}

/** Publishes a message by itself. */
export async function announce(connection: Connection, message: string, budget = connection.budget()): Promise<void> {
  const args = [message, ...(await connection.waitForChannels(budget))];
  await connection.ask([{ script: PUBLISH, keys: [connection.names.route(0)], args }], budget);
}

/** Evictions that are made together. Unless Redis is sharded, they are one command and one message. */
export class EvictionRound {
  /** The groups, by digest. */
  readonly evictions: Map<string, Eviction> = new Map();
  /** True if a caller has named several groups at once. Listeners must then hear of them in one message. */
  hasWholes = false;
  /** What its callers wait for. It rejects if any group was missed. */
  readonly done: Promise<void>;
  private settle!: (outcome: Promise<void>) => void;
  private evicting: Promise<void> | undefined;
  private readonly failures = new Map<string, unknown>();
  private readonly emptying: Promise<unknown>[] = [];
  private messages = 0;
  /** True if all its groups were announced before its first step. */
  private isAnnounced = false;

  constructor(
    private readonly connection: Connection,
    private readonly sender: string,
    private readonly events: RoundEvents,
  ) {
    this.done = new Promise((resolve) => (this.settle = resolve));
    // A round of repeated evictions has no caller.
    this.done.catch(ignore);
  }

  /** True while groups may be added. */
  get isOpen(): boolean {
    return this.evicting === undefined;
  }

  /** Resolves when every group has been evicted or missed. */
  start(): Promise<void> {
    if (this.evicting !== undefined) return this.evicting;
    const budget = this.connection.budget();
    this.evicting = this.evictAll(budget);
    this.settle(this.evicting.then(() => this.finish(budget)));
    return this.evicting;
  }

  /** Resolves when a group has been evicted. The round then doesn't wait for its turn in a burst. */
  async waitFor(source: string): Promise<void> {
    if (this.isOpen) await new Promise<void>(atEndOfTick);
    await this.start();
    if (this.failures.has(source)) throw this.failures.get(source);
  }

  private async evictAll(budget: Budget): Promise<void> {
    const sources = [...this.evictions.keys()];
    // Each group is a step of its own there, and most don't exist, since a key is evicted in four forms. If listeners
    // hear of all of them before and after, only the steps that find a group need a message.
    if (this.connection.isSharded && sources.length >= BURST)
      await this.announceAll(this.connection.budget()).then(() => (this.isAnnounced = true), ignore);
    await this.connection.waitForChannels(budget).then(
      (channels) => this.evictInSteps(sources, channels, budget),
      (error: unknown) => this.miss(sources, error),
    );
    for (const source of sources) this.events.onEnd(source);
  }

  private async evictInSteps(sources: string[], channels: readonly string[], budget: Budget): Promise<void> {
    // The steps wait side by side, so each has the whole time, and the slowest decides what is left.
    const evict = async (some: string[]): Promise<void> => {
      const own = { left: budget.left };
      await this.evictStep(some, channels, own);
      budget.left = Math.min(budget.left, own.left);
    };
    await Promise.all(inSteps(this.connection, sources).map(evict));
  }

  private async evictStep(sources: string[], channels: readonly string[], budget: Budget): Promise<void> {
    const { connection } = this;
    const keys = sources.map((source) => connection.names.group(source));
    const announcement = [messageStart(this.sender, this.groupsOf(sources)), ...channels];
    const version = this.isAnnounced ? 'any' : undefined;
    try {
      const { versions, deleted, emptied } = await evictGroups(connection, { keys, version, announcement }, budget);
      this.messages++;
      sources.forEach((source, at) => this.events.onEvicted(source, versions[at]!));
      this.emptying.push(emptied);
      await deleted;
    } catch (error) {
      // The server may have shown only now that it is sharded.
      if (connection.isSharded && sources.length > 1) await this.evictInSteps(sources, channels, budget);
      else this.miss(sources, error);
    }
  }

  private miss(sources: readonly string[], error: unknown): void {
    for (const source of sources) {
      this.failures.set(source, error);
      this.events.onMissed(source, this.evictions.get(source)!);
    }
  }

  private async finish(budget: Budget): Promise<void> {
    const { connection, failures, sender } = this;
    if (failures.size > 0) {
      const [error] = failures.values();
      // A server that takes no writes still publishes, so the other processes can stop serving the old values.
      const refused = this.groupsOf([...failures.keys()].filter((source) => this.evictions.get(source)!.isOurs));
      const told = refused.length > 0 && announce(connection, messageText(sender, refused, false)).catch(ignore);
      if (isAnswer(error)) await told;
      throw error;
    }
    if (this.isAnnounced || (this.hasWholes && this.messages > 1)) await this.announceAll(budget);
    // What is left of a large group is outdated already, so the caller needn't see it go.
    await within<unknown>(budget.left, Promise.all(this.emptying), ignore);
  }

  private announceAll(budget: Budget): Promise<void> {
    return announce(this.connection, messageText(this.sender, this.groupsOf([...this.evictions.keys()])), budget);
  }

  private groupsOf(sources: readonly string[]): string[] {
    return sources.map((source) => this.evictions.get(source)!.group);
  }
}
