import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import { outsideAnyRequest } from '../context/frame';
import { ProxyweaveError } from '../base/errors';
import { ignore } from '../base/promises';
import type { StoreListener } from '../runtime/store';
import { reportStoreFailure } from '../runtime/stores';
import { describeError } from '../base/text';
import { isStringList } from '../base/values';
import { after } from './clock';
import type { Link } from './link';

const HEARTBEAT = 1000;
const RETRY = 250;

function refusalOf(channel: string, cause: unknown): ProxyweaveError {
  const problem = `Redis refused the subscription to evictions (${describeError(cause)}), so nothing is kept in memory.`;
  const fix = `Let the client's user publish and subscribe to the channel ${channel}.`;
  return new ProxyweaveError('STORE_UNAVAILABLE', `${problem} ${fix}`, { cause, statusCode: 503 });
}

/** Tells other processes of evictions, and hears theirs on a second connection, which ends with the client. */
export class Subscription {
  /** The same object for as long as every message is heard; `undefined` while some may not be. */
  span: object | undefined;
  /** Pending until the first attempt to subscribe has ended. */
  starting: Promise<void> | undefined;
  private started: () => void = ignore;
  private readonly id = randomUUID();
  private readonly listeners: StoreListener[] = [];
  private connection: Redis | undefined;
  private cancelTimer: () => void = ignore;
  private refused = false;
  private readonly echoes = new Map<unknown, () => void>();

  constructor(private readonly link: Link) {}

  add(listener: StoreListener): void {
    if (this.listeners.push(listener) > 1) return;
    const { client } = this.link;
    this.starting = new Promise((resolve) => (this.started = resolve));
    client.on('ready', () => this.connect());
    client.on('end', () => this.drop(this.connection));
    outsideAnyRequest(() => this.connect());
  }

  /** `undefined` stands for every group. */
  publish(groups: readonly string[] | undefined): Promise<unknown> {
    return this.link.client.publish(...this.notice(groups));
  }

  /** The channel and the message that announce an eviction. */
  notice(groups: readonly string[] | undefined): [string, string] {
    return [this.link.channel, JSON.stringify([this.id, groups ?? null])];
  }

  /** Resolves once the listeners have heard all that any node has published so far, with whether none was missed. */
  async catchUp(span: object | undefined): Promise<boolean> {
    if (this.listeners.length === 0) return true;
    if (span === undefined || span !== this.span) return false;
    const { link } = this;
    const echoes = link.nodes.map((node) => ({ node, token: randomUUID() }));
    const echo = ({ node, token }: (typeof echoes)[number]): Promise<unknown> =>
      Promise.all([
        new Promise<void>((resolve) => this.echoes.set(token, resolve)),
        node.publish(link.channel, JSON.stringify([token, []])),
      ]);
    try {
      await link.guard(() => Promise.all(echoes.map(echo)));
    } finally {
      for (const { token } of echoes) this.echoes.delete(token);
    }
    return span === this.span;
  }

  private connect(): void {
    const { nodes, channel, client } = this.link;
    if (this.connection !== undefined || client.status === 'end' || nodes.length === 0) return;
    // In a Cluster every node hears every message. The client's own retries are off, since they would hide a gap.
    const connection = (this.connection = nodes[Math.floor(Math.random() * nodes.length)]!.duplicate({
      lazyConnect: true,
      retryStrategy: () => null,
      enableOfflineQueue: true,
      enableReadyCheck: false,
      enableAutoPipelining: false,
      disconnectTimeout: 0,
    }));
    connection.on('error', ignore);
    connection.on('connect', () => connection.stream.unref());
    connection.on('close', () => this.drop(connection));
    connection.on('message', (_channel: string, message: string) => this.hear(message));
    const subscribed = connection.subscribe(channel).then(
      () => {
        if (this.connection !== connection) return;
        // A load that began during a gap may have missed an eviction, so later callers must not join it.
        if (this.starting === undefined) this.tell(undefined);
        this.span = {};
        this.finishStarting();
      },
      (error: unknown) => {
        if ((error as Error).name === 'ReplyError' && !this.refused) {
          this.refused = true;
          reportStoreFailure(refusalOf(channel, error), 'redisStore');
        }
        throw error;
      },
    );
    this.expect(connection, subscribed, HEARTBEAT * 5);
  }

  /** Drops the connection unless it answers in time, and then asks again, for as long as it lasts. */
  private expect(connection: Redis, answer: Promise<unknown>, ms: number): void {
    let answered = false;
    answer.then(
      () => (answered = true),
      () => this.drop(connection),
    );
    const check = (): void =>
      answered ? this.expect(connection, connection.ping(), HEARTBEAT) : this.drop(connection);
    this.cancelTimer();
    this.cancelTimer = after(ms, check, true);
    if (ms > HEARTBEAT) answer.then(() => this.connection === connection && check(), ignore);
  }

  private drop(connection: Redis | undefined): void {
    if (connection === undefined || connection !== this.connection) return;
    const wasHeard = this.span !== undefined;
    this.connection = this.span = undefined;
    connection.disconnect();
    this.finishStarting();
    if (wasHeard) this.tell(undefined);
    this.cancelTimer();
    // A client that isn't ready calls `connect` itself when it is.
    this.cancelTimer = after(RETRY, () => this.link.client.status === 'ready' && this.connect(), true);
  }

  private finishStarting(): void {
    this.starting = undefined;
    this.started();
  }

  private hear(message: string): void {
    let sender: unknown;
    let groups: unknown;
    try {
      [sender, groups] = JSON.parse(message) as unknown[];
    } catch {
      // A message that we can't read may still be an eviction, so it counts as one of everything.
    }
    this.echoes.get(sender)?.();
    if (isStringList(groups) && groups.length === 0) return;
    if (sender !== this.id) this.tell(isStringList(groups) ? groups : undefined);
  }

  private tell(groups: readonly string[] | undefined): void {
    for (const listener of this.listeners) listener(groups);
  }
}
