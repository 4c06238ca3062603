import { randomInt } from 'node:crypto';
import { atEndOfTick } from '../aspects/resilience/end-of-tick';
import type { ProxyweaveError } from '../base/errors';
import { Batch, type Budget, type OnEnd, type Transport } from './batch';
import type { Client } from './clients/client';
import { after, now, waited, within } from './clock';
import { Failures, OUT_OF_STEP } from './failures';
import type { Names } from './names';
import { type Script, type Step, VERSION } from './scripts';
import { slotOf } from './slots';

/** How often a Cluster with a silent master is asked whether a replica has taken over. */
const FAILOVER_POLL = 250;
/** How many slots are sampled to find a key on each master. */
const ROUTES = 512;

/** The application's client, with the batching, the deadline and the memory of failures that it lacks. */
export class Connection implements Transport {
  readonly isCluster: boolean;
  readonly failures: Failures;
  private readonly sent = new Set<Script>();
  /** Starts at random, since other stores may use the same client. */
  private lastMark = randomInt(2 ** 47);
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
    this.isCluster = client.isCluster;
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

  /** The time that one call may wait on Redis. */
  budget(): Budget {
    return { left: this.timeout };
  }

  /**
   * Makes one round trip with the other requests of this tick, and gives the steps' replies. Otherwise it rejects with
   * `STORE_UNAVAILABLE`: at once if Redis is known to be down. `onEnd` is called when no step can still take effect.
   */
  ask<T = string>(steps: readonly Step[], budget = this.budget(), onEnd?: OnEnd): Promise<T[]> {
    if (this.isDown) {
      onEnd?.();
      return Promise.reject(this.refusal());
    }
    return this.enqueue(steps, budget, onEnd);
  }

  /** Like `ask`, but a silent master stops only its own keys. Other processes may be reading from the rest. */
  insist<T>(step: Step, onEnd: OnEnd): Promise<T[]> {
    const { client } = this;
    const isAnswering =
      this.isPartlyUp && this.pings!.get(client.masterOf(slotOf(client.keyPrefix + step.keys[0]!)) ?? '');
    return isAnswering ? this.enqueue([step], this.budget(), onEnd) : this.ask([step], undefined, onEnd);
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
    if (this.isDown) throw this.refusal();
    const start = waited();
    try {
      return await within(budget.left, work(), () => Promise.reject(this.lateness()));
    } finally {
      budget.left -= waited() - start;
    }
  }

  /** A key on each master that has slots, by the master's address. With `keys`, one of them on each that has any. */
  routes(keys?: readonly string[]): Map<string, string> {
    const { client, names } = this;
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
  run(script: Script, keys: readonly string[], args: readonly string[]): Promise<unknown> {
    const mark = String(++this.lastMark);
    return this.evaluate(script, keys, args.concat(mark)).then((replies) => {
      if (!Array.isArray(replies) || replies.pop() !== mark) throw new Error(OUT_OF_STEP);
      return replies as unknown[];
    });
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
        this.run(VERSION, [key], ['1', '1', '0']).then(hear, hear);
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

  private evaluate(script: Script, keys: readonly string[], args: readonly string[]): Promise<unknown> {
    const { client } = this;
    try {
      if (!this.sent.has(script)) {
        this.sent.add(script);
        return client.evaluate('eval', script.source, keys, args);
      }
      return client.evaluate('evalsha', script.sha, keys, args).catch((error: unknown) => {
        if (!String((error as Error | undefined)?.message).startsWith('NOSCRIPT')) throw error;
        return client.evaluate('eval', script.source, keys, args);
      });
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private enqueue<T>(steps: readonly Step[], budget: Budget, onEnd: OnEnd | undefined): Promise<T[]> {
    if (this.batch === undefined) {
      const batch = (this.batch = new Batch(this));
      atEndOfTick(() => {
        this.batch = undefined;
        batch.send();
      });
    }
    return this.batch.add(steps, budget, onEnd) as Promise<T[]>;
  }

  private endPings(): void {
    this.pings = undefined;
    this.isHung = false;
  }

  private refusal(): ProxyweaveError {
    const { state } = this.client;
    if (state === 'closed') return this.failures.unreachable("the client isn't connected", 'Call its `connect()`.');
    return state === 'reconnecting' ? this.failures.unreachable('the client is reconnecting') : this.lateness();
  }
}
