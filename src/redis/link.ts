import type { Cluster, Redis } from 'ioredis';
import { ProxyweaveError } from '../shared/errors';
import { describeError } from '../shared/text';
import { now, within } from './clock';
import type { Names } from './names';
import type { Script } from './scripts';

/** Failures no further apart than this are one outage. */
const OUTAGE_GAP = 5000;

/** The application's client, with the deadline and the memory of failures that it lacks. */
export class Link {
  private readonly sent = new Set<Script>();
  /** True from a timeout until Redis answers a ping. Nothing is sent meanwhile, so nothing piles up. */
  private hung = false;
  private outage: { error: ProxyweaveError; last: number } | undefined;

  constructor(
    readonly client: Redis | Cluster,
    readonly names: Names,
    readonly timeout: number,
    readonly lease: number,
  ) {
    client.on('ready', () => (this.hung = false));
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

  /** Does some work with Redis, or rejects with `STORE_UNAVAILABLE`: at once if it is known to be down. */
  guard<T>(work: () => Promise<T>): Promise<T> {
    const { status } = this.client;
    if (status === 'reconnecting' || status === 'close' || status === 'end') {
      return Promise.reject(this.failure(`the client's status is '${status}'`));
    }
    if (this.hung) return Promise.reject(this.lateness());
    const outcome = work().catch((cause: unknown) => Promise.reject(this.failure(describeError(cause), { cause })));
    return within(this.timeout, outcome, () => {
      if (!this.hung) {
        this.hung = true;
        const wake = (): void => void (this.hung = false);
        this.client.ping().then(wake, wake);
      }
      return Promise.reject(this.lateness());
    });
  }

  /** The error for a wait past the timeout. */
  lateness(): ProxyweaveError {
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
