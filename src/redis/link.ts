import type { Cluster, Redis } from 'ioredis';
import { ProxyweaveError } from '../base/errors';
import { describeError } from '../base/text';
import { after, afterWaiting, now, within } from './clock';
import type { Names } from './names';
import type { Script } from './scripts';

/** Failures no further apart than this are one outage. */
const OUTAGE_GAP = 5000;
/** How often a Cluster with a silent master is asked whether a replica has taken over. */
const FAILOVER_POLL = 500;

/** The application's client, with the deadline and the memory of failures that it lacks. */
export class Link {
  private readonly sent = new Set<Script>();
  /** Set from a timeout until every master has answered a ping. Nothing is sent meanwhile, so nothing piles up. */
  private hang: object | undefined;
  private outage: { error: ProxyweaveError; last: number } | undefined;

  constructor(
    readonly client: Redis | Cluster,
    readonly names: Names,
    readonly timeout: number,
    readonly lease: number,
  ) {
    client.on('ready', () => (this.hang = undefined));
  }

  get keyPrefix(): string {
    return this.client.options.keyPrefix ?? '';
  }

  get channel(): string {
    return this.names.channel(this.keyPrefix, (this.client as Redis).options.db ?? 0);
  }

  /** The nodes that hold keys. */
  get nodes(): Redis[] {
    return this.client.isCluster ? (this.client as Cluster).nodes('master') : [this.client as Redis];
  }

  /** Runs a script, with no deadline. */
  run<T>(script: Script, keys: readonly string[], args: readonly (string | number)[] = []): Promise<T> {
    const { client } = this;
    const send = (): Promise<unknown> => client.eval(script.source, keys.length, ...keys, ...args);
    if (!this.sent.has(script)) {
      this.sent.add(script);
      return send() as Promise<T>;
    }
    return client.evalsha(script.sha, keys.length, ...keys, ...args).catch((error: unknown) => {
      if (!String((error as Error).message).startsWith('NOSCRIPT')) throw error;
      return send();
    }) as Promise<T>;
  }

  /** Runs a script that gives one answer for each key: in a few calls, or in a Cluster in one for each, side by side. */
  async runOnEach(
    script: Script,
    keys: readonly string[],
    argsFor: (start: number, end: number) => (string | number)[] = () => [],
  ): Promise<string[]> {
    const size = this.client.isCluster ? 1 : 250;
    const calls: Promise<string[]>[] = [];
    for (let at = 0; at < keys.length; at += size) {
      calls.push(this.run(script, keys.slice(at, at + size), argsFor(at, at + size)));
    }
    return (await Promise.all(calls)).flat();
  }

  /** The error for every command, while Redis is known to be down. */
  refusal(): ProxyweaveError | undefined {
    const { status } = this.client;
    if (status === 'reconnecting' || status === 'close' || status === 'end') {
      return this.failure(`the client's status is '${status}'`);
    }
    return this.hang && this.lateness();
  }

  /** Makes one round trip, or rejects with `STORE_UNAVAILABLE`: at once if Redis is known to be down. */
  guard<T>(trip: () => Promise<T>): Promise<T> {
    const refusal = this.refusal();
    if (refusal !== undefined) return Promise.reject(refusal);
    const outcome = trip().catch((cause: unknown) => Promise.reject(this.failure(describeError(cause), { cause })));
    return within(this.timeout, outcome, () => {
      if (this.hang === undefined) this.awaitAnswers();
      return Promise.reject(this.lateness());
    });
  }

  /**
   * Limits the wait for several guarded round trips together. Time in which the process is busy doesn't count, since it
   * holds each next trip back however quick Redis is.
   */
  limit<T>(ms: number, trips: Promise<T>): Promise<T> {
    return within(ms, trips, () => Promise.reject(this.lateness()), afterWaiting);
  }

  private awaitAnswers(): void {
    const { client } = this;
    const hang = (this.hang = {});
    const answered = new Map<Redis | Cluster, boolean>();
    const check = (): void => {
      if (this.hang !== hang) return;
      const masters: (Redis | Cluster)[] = client.status === 'ready' ? this.nodes : [client];
      for (const master of masters.filter((each) => !answered.has(each))) {
        const hear = (): void => {
          answered.set(master, true);
          check();
        };
        answered.set(master, false);
        master.ping().then(hear, hear);
      }
      if (masters.every((master) => answered.get(master))) this.hang = undefined;
    };
    // A silent master redirects nothing, so the client would never learn of a failover by itself.
    const followFailover = (): void => {
      if (this.hang !== hang || client.status !== 'ready') return;
      (client as Cluster).refreshSlotsCache(() => {
        check();
        after(FAILOVER_POLL, followFailover, true);
      });
    };
    check();
    if (client.isCluster) after(FAILOVER_POLL, followFailover, true);
  }

  private lateness(): ProxyweaveError {
    return this.failure(`it didn't answer within ${this.timeout} ms`);
  }

  private failure(why: string, details?: { cause: unknown }): ProxyweaveError {
    const at = now();
    if (this.outage === undefined || at - this.outage.last > OUTAGE_GAP) {
      const message = `Redis can't be used: ${why}. Check the server, or raise the store's \`timeout\`.`;
      this.outage = {
        error: new ProxyweaveError('STORE_UNAVAILABLE', message, { ...details, statusCode: 503 }),
        last: at,
      };
    }
    this.outage.last = at;
    return this.outage.error;
  }
}
