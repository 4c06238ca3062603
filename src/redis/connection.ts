import { randomBytes } from 'node:crypto';
import { atEndOfTick } from '../aspects/resilience/end-of-tick';
import type { ProxyweaveError } from '../base/errors';
import { Batch, type Budget, type Hooks, type OnReplies, type Transport } from './batch';
import type { Client } from './clients/client';
import { after, nextTurn, now, SharedTimer, waited, within } from './clock';
import { Failures, OUT_OF_STEP } from './failures';
import type { Names } from './names';
import { READ, type Script, type Step, VERSION } from './scripts';
import { slotOf } from './slots';
import { Transfers } from './transfers';

/** How often a Cluster with a silent master is asked whether a replica has taken over. */
const FAILOVER_POLL = 250;
/** How many slots are sampled to find a key on each master. */
const ROUTES = 512;

/** The application's client, with the batching, the deadline and the memory of failures that it lacks. */
export class Connection implements Transport {
  readonly isCluster: boolean;
  /** True if a command may name the keys of one slot only. A server behind one address tells so by refusing one. */
  isSharded: boolean;
  readonly failures: Failures;
  readonly transfers: Transfers = new Transfers();
  readonly firstTimer: SharedTimer;
  /** Leases are renewed on one timer, and so in one batch. */
  readonly renewalTimer: SharedTimer;
  /** How many calls are waiting for other processes' loads. */
  waiters = 0;
  private readonly sent = new Set<Script>();
  /** Marks start with this, since other stores may use the same client. */
  private readonly markStart = randomBytes(6).toString('base64');
  private marks = 0;
  /** True if the last tick had one request alone, as it does when calls are made one at a time. */
  private wasAlone = false;
  private batch: Batch | undefined;
  private backgroundBatch: Batch | undefined;
  private routeSlots: number[] | undefined;
  private lastChannels: string[];
  /** The masters that were pinged because a request is slow, and whether each has answered. It ends when all have. */
  private pings: Map<string, boolean> | undefined;
  private pingedAt = 0;
  /** Set if a request timed out with a ping unanswered. Nothing is sent meanwhile, so nothing piles up. */
  private isHung = false;

  constructor(
    readonly client: Client,
    readonly names: Names,
    readonly timeout: number,
    readonly lease: number,
  ) {
    this.isCluster = this.isSharded = client.isCluster;
    this.firstTimer = new SharedTimer(Math.min(timeout / 4, 20));
    this.renewalTimer = new SharedTimer(lease / 3);
    this.lastChannels = [names.channel(client.keyPrefix, 0)];
    this.failures = new Failures(() => {
      const channels = this.lastChannels.map((channel) => `&${channel}*`).join(' ');
      return `+@read +@write +@scripting +@pubsub +@connection +time ~${client.keyPrefix}${names.prefix}* ${channels}`;
    });
    client.onChange(() => client.state === 'ready' && this.endPings());
  }

  /** True while Redis is known to be out of reach. */
  get isDown(): boolean {
    const { state } = this.client;
    return this.isHung || state === 'reconnecting' || state === 'closed';
  }

  /** True while Redis is down only in that some masters of a Cluster are silent, and others answer. */
  get isPartlyUp(): boolean {
    return this.isHung && this.isCluster && this.client.state === 'ready' && [...this.pings!.values()].includes(true);
  }

  /** The channels of evictions. After `select` there are two, since earlier releases go by the client's options. */
  async channels(): Promise<string[]> {
    const { client, names } = this;
    return (this.lastChannels = (await client.databases()).map((each) => names.channel(client.keyPrefix, each)));
  }

  /** The same, within a call's time. A Cluster has one database, so there is nothing to ask it, even if it is down. */
  waitForChannels(budget = this.budget()): Promise<string[]> {
    return this.isCluster ? this.channels() : this.wait(budget, () => this.channels());
  }

  /** The time that one call may wait on Redis. */
  budget(): Budget {
    return { left: this.timeout };
  }

  /**
   * Makes one round trip with the other requests of this tick, and gives the steps' replies. Otherwise it rejects with
   * `STORE_UNAVAILABLE`: at once if Redis is known to be down.
   */
  ask<T = string>(steps: readonly Step[], budget = this.budget(), hooks?: Hooks): Promise<T[]> {
    if (this.isDown) {
      hooks?.onEnd?.();
      return this.refuse();
    }
    return this.enqueue(steps, budget, hooks);
  }

  /** Like `ask`, but a silent master stops only its own keys. Other processes may be reading from the rest. */
  insist<T>(step: Step, budget: Budget, hooks: Hooks): Promise<T[]> {
    const { client } = this;
    const isAnswering =
      this.isPartlyUp && this.pings!.get(client.masterOf(slotOf(client.keyPrefix + step.keys[0]!)) ?? '');
    return isAnswering ? this.enqueue([step], budget, hooks) : this.ask([step], budget, hooks);
  }

  /** Sends steps with no deadline, even during an outage, and before the application can close its client. */
  post(steps: readonly Step[]): Promise<unknown[]> {
    if (this.backgroundBatch === undefined) {
      const batch = (this.backgroundBatch = new Batch(this));
      void Promise.resolve().then(() => {
        this.backgroundBatch = undefined;
        batch.send();
      });
    }
    return this.backgroundBatch.add(steps, undefined);
  }

  /** Waits for work that isn't one request. Time in which the process is busy doesn't count. */
  async wait<T>(budget: Budget, work: () => Promise<T>): Promise<T> {
    if (this.isDown) return this.refuse();
    const running = work();
    const { ahead } = this.transfers;
    if (ahead !== undefined) await Promise.race([running, ahead]);
    const start = waited();
    try {
      return await within(budget.left, running, () => Promise.reject(this.lateness()));
    } finally {
      budget.left -= waited() - start;
    }
  }

  /** Reads a text that is too large for a script. It gives `undefined` if the key no longer has one of that length. */
  async download(key: string, bytes: number, budget: Budget): Promise<string | undefined> {
    const text = await this.transfer(bytes, budget, async () => {
      // A GET can't carry a mark. If the reply after it is in step, so was its own.
      const [reply] = await Promise.all([this.client.plain('get', key, []), this.ping(key)]);
      return reply;
    });
    return typeof text === 'string' && Buffer.byteLength(text) === bytes ? text : undefined;
  }

  /** Writes a text that is too large for a script. It lasts until the lease would have ended. */
  async upload(key: string, text: string, budget: Budget): Promise<void> {
    await this.transfer(text.length, budget, () => this.client.plain('set', key, [text, 'PX', String(this.lease)]));
  }

  /** A key on each master that has slots, by the master's address. With `keys`, one of them on each that has any. */
  routes(keys?: readonly string[]): Map<string, string> {
    const { client, names } = this;
    // Behind one address, any two keys may be on different masters.
    if (!this.isCluster && this.isSharded && keys) return new Map(keys.map((key) => [key, key]));
    if (!this.isCluster) return new Map([['', names.route(0)]]);
    const slotsOf = (all: readonly string[]): number[] => all.map((key) => slotOf(client.keyPrefix + key));
    const slots = keys
      ? slotsOf(keys)
      : (this.routeSlots ??= slotsOf(Array.from({ length: ROUTES }, (_, at) => names.route(at))));
    const routes = new Map<string, string>();
    for (const [at, slot] of slots.entries()) {
      const master = client.masterOf(slot) ?? '';
      if (!routes.has(master)) routes.set(master, keys?.[at] ?? names.route(at));
    }
    return routes;
  }

  /** Runs a script. A reply counts only if it has the command's mark: another's could hold another key's value. */
  run(script: Script, keys: readonly string[], args: string[], onReplies: OnReplies): Promise<unknown> {
    const mark = this.markStart + String(++this.marks);
    args.push(mark);
    const hear = (replies: unknown): void => {
      if (Array.isArray(replies) && replies.pop() === mark) onReplies(replies);
      else fail(new Error(OUT_OF_STEP));
    };
    const fail = (cause: unknown): void => onReplies([], { cause });
    const sendSource = (): Promise<void> => this.evaluate('eval', script.source, keys, args).then(hear, fail);
    if (!this.sent.has(script)) return (this.sent.add(script), sendSource());
    return this.evaluate('evalsha', script.sha, keys, args).then(hear, (cause: unknown) =>
      String((cause as Error | undefined)?.message).startsWith('NOSCRIPT') ? sendSource() : fail(cause),
    );
  }

  /** Pings the masters, to tell a hung server from one slow key, such as one whose slot is being moved. */
  onSilence(): void {
    if (this.pings !== undefined) return;
    const pings = (this.pings = new Map<string, boolean>());
    this.pingedAt = now();
    const check = (): void => {
      if (this.pings !== pings) return;
      const routes = this.routes();
      for (const [master, key] of routes) {
        if (pings.has(master)) continue;
        const hear = (): void => {
          pings.set(master, true);
          check();
        };
        pings.set(master, false);
        this.ping(key).then(hear, hear);
      }
      if ([...routes.keys()].every((master) => pings.get(master))) this.endPings();
    };
    // A silent master redirects nothing, so the client would never learn of a failover by itself.
    const followFailover = (): void => {
      check();
      if (this.pings !== pings || this.client.state === 'closed') return;
      this.client.refresh(this.names.route(0));
      after(FAILOVER_POLL, followFailover, true);
    };
    check();
    if (this.isCluster) after(FAILOVER_POLL, followFailover, true);
  }

  lateness(): ProxyweaveError {
    if (this.pings === undefined) this.onSilence();
    // Pings that have only just been sent say nothing about the server.
    else if (now() - this.pingedAt >= this.timeout / 4) this.isHung = true;
    return this.failures.unreachable(`it didn't answer within ${this.timeout} ms`);
  }

  failure(cause: unknown): ProxyweaveError {
    return this.failures.of(cause);
  }

  private ping(key: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      void this.run(VERSION, [key], ['1', '1', '0'], (replies, failure) =>
        failure ? reject(failure.cause) : resolve(replies),
      );
    });
  }

  private transfer<T>(bytes: number, budget: Budget, send: () => Promise<T>): Promise<T> {
    return this.wait(budget, () =>
      this.transfers.add(bytes, send()).catch((cause: unknown) => Promise.reject(this.failure(cause))),
    );
  }

  private evaluate(...command: Parameters<Client['evaluate']>): Promise<unknown> {
    try {
      return this.client.evaluate(...command);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private enqueue<T>(steps: readonly Step[], budget: Budget, hooks: Hooks | undefined): Promise<T[]> {
    if (this.batch !== undefined) return this.batch.add(steps, budget, hooks) as Promise<T[]>;
    const batch = (this.batch = new Batch(this));
    const replies = batch.add(steps, budget, hooks);
    // A read that is likely to have no company leaves at once, and Redis works on it during the rest of the tick.
    if (this.wasAlone && steps[0]?.script === READ) batch.sendOpen();
    atEndOfTick(() => {
      this.batch = undefined;
      this.wasAlone = batch.size === 1;
      batch.send();
    });
    return replies as Promise<T[]>;
  }

  private endPings(): void {
    this.pings = undefined;
    this.isHung = false;
  }

  /** It waits a turn, or a loop of calls would keep the process from ever hearing that Redis is back. */
  private async refuse(): Promise<never> {
    const error = this.refusal();
    await nextTurn();
    throw error;
  }

  private refusal(): ProxyweaveError {
    const { state } = this.client;
    if (state === 'closed') return this.failures.unreachable("the client isn't connected", 'Call its `connect()`.');
    return state === 'reconnecting' ? this.failures.unreachable('the client is reconnecting') : this.lateness();
  }
}
