import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import { outsideAnyRequest } from '../context/frame';
import { report } from '../runtime/settings';
import type { StoreListener } from '../runtime/store';
import { reportStoreFailure } from '../runtime/stores';
import type { Budget } from './batch';
import type { Subscriber } from './clients/client';
import { after, afterWaiting, nextTurn, now } from './clock';
import type { Connection } from './connection';
import { isAnswer } from './failures';
import { type Message, messageText, readMessage } from './messages';
import { PUBLISH } from './scripts';

const HEARTBEAT = 1000;
/** A copy isn't served if the last heartbeat that was heard is older than this. */
const LONGEST_UNHEARD = 1500;
/** While nothing is heard, a loop of hits yields this often, so that the subscription can come back. */
const LONGEST_TURN = 50;
const LONGEST_START = 5000;
const RETRY = 250;
/** A connection that fails this many times in a row, beside a client that works, is reported. */
const PATIENCE = 3;

/** One connection that listens, from its opening until the first doubt that it hears everything. */
class Session {
  subscriber: Subscriber | undefined;
  channels: string[] = [];
  heartbeatChannel = '';
  /** The heartbeats that have been published and not yet heard. */
  readonly expected = new Map<unknown, { resolve(): void; reject(cause: unknown): void }>();

  constructor(readonly master: string) {}
}

/** What the rest of the store wants to know of. */
export interface SubscriptionEvents {
  onMessage(message: Message): void;
  /** The subscription has begun so soon that the listeners are told of no gap. */
  onStart(): void;
  /** The subscription is back after a gap. */
  onRegained(): void;
}

/**
 * Hears evictions on a second connection, which ends with the client. An answered PING wouldn't show that this
 * connection's server still hears the client's, so each heartbeat is published as an eviction is, on every master.
 */
export class Subscription {
  /** The same object for as long as every message is heard; `undefined` while some may not be. */
  heard: object | undefined;
  /** Pending until the first attempt to subscribe has ended, or has taken half the timeout. */
  starting: Promise<void> | undefined;
  private started: () => void = ignore;
  private readonly listeners: StoreListener[] = [];
  private session: Session | undefined;
  private cancelTimer: (() => void) | undefined;
  /** All that was published before this time has been heard. */
  private heardUntil = 0;
  private yieldedAt = 0;
  private catchingUp: Promise<void> | undefined;
  private failuresInARow = 0;
  private reportedAnswer = false;

  constructor(
    private readonly connection: Connection,
    /** Marks this store's own messages. */
    private readonly id: string,
    private readonly events: SubscriptionEvents,
  ) {}

  add(listener: StoreListener): void {
    if (this.listeners.push(listener) > 1) return;
    const { client, timeout } = this.connection;
    outsideAnyRequest(() => {
      this.starting = new Promise((resolve) => {
        const cancel = afterWaiting(timeout / 2, () => this.started());
        this.started = () => {
          this.starting = undefined;
          cancel();
          resolve();
        };
      });
      client.onChange(() => this.onClientChange());
      this.connect();
    });
  }

  /** Tries again if nothing else will: not every client tells when it has been connected. */
  wake(): void {
    if (this.listeners.length > 0 && this.cancelTimer === undefined) outsideAnyRequest(() => this.connect());
  }

  /** Resolves once the listeners have heard all that the keys' masters have published, with whether none was missed. */
  async catchUp(heard: object | undefined, keys: readonly string[], budget: Budget): Promise<boolean> {
    const { connection, session } = this;
    if (this.listeners.length === 0) return true;
    if (session === undefined || heard !== session) return false;
    const echo = (): Promise<unknown> => this.echo(session, connection.routes(keys).values()).catch(() => false);
    return (await connection.wait(budget, echo)) !== false && heard === this.heard;
  }

  /** If the process has been too busy to hear its heartbeats, resolves when it has heard one, or dropped its copies. */
  backlog(): Promise<void> | undefined {
    const { connection, session } = this;
    if (this.heard === undefined) return this.yieldNowAndThen();
    if (now() - this.heardUntil < LONGEST_UNHEARD) return undefined;
    return (this.catchingUp ??= connection
      .wait(connection.budget(), () => this.echoEverywhere(session!))
      .catch(() => outsideAnyRequest(() => this.drop(session!)))
      .finally(() => (this.catchingUp = undefined)));
  }

  private yieldNowAndThen(): Promise<void> | undefined {
    if (this.cancelTimer === undefined || now() - this.yieldedAt < LONGEST_TURN) return undefined;
    return nextTurn().then(() => void (this.yieldedAt = now()));
  }

  private onClientChange(): void {
    const { session, connection } = this;
    if (session === undefined) this.connect();
    else if (connection.client.state === 'closed') this.drop(session);
    else if (session === this.heard) this.checkChannels(session).catch((cause: unknown) => this.drop(session, cause));
  }

  private connect(): void {
    const { connection } = this;
    if (this.session !== undefined) return;
    const masters = [...connection.routes().keys()].filter((master) => master !== '' || !connection.isCluster);
    if (connection.isDown || masters.length === 0) {
      if (connection.isDown) this.started();
      connection.client.refresh(connection.names.route(0));
      return this.retryIn(connection.client.state === 'connecting' && this.starting ? 5 : RETRY);
    }
    // In a Cluster every node hears every message.
    const session = (this.session = new Session(masters[Math.floor(Math.random() * masters.length)]!));
    this.setTimer(LONGEST_START, () => this.drop(session, new Error("its connection doesn't hear the client's")));
    this.open(session).catch((cause: unknown) => this.drop(session, cause));
  }

  private async open(session: Session): Promise<void> {
    const { connection } = this;
    const subscriber = await connection.client.openSubscriber(session.master, {
      onMessage: (text) => this.hear(session, text),
      onClose: (cause) => this.drop(session, cause),
    });
    session.subscriber = subscriber;
    if (this.session !== session) return subscriber.close();
    const channels = (session.channels = await connection.channels());
    // On a channel of its own, a heartbeat bothers no other process. A user who may have no other shares the first.
    const own = `${channels[0]!}:${this.id}`;
    const [, isAllowed] = await Promise.all([
      Promise.all(channels.map((channel) => subscriber.subscribe(channel))),
      subscriber.subscribe(own).then(
        () => true,
        () => false,
      ),
    ]);
    session.heartbeatChannel = isAllowed ? own : channels[0]!;
    await this.echoEverywhere(session);
    if (this.session !== session) return;
    // A load that began during a gap may have missed an eviction, so later callers must not join it.
    if (this.starting === undefined) this.tell(undefined);
    else this.events.onStart();
    this.heard = session;
    this.failuresInARow = 0;
    this.reportedAnswer = false;
    this.started();
    this.events.onRegained();
    this.setTimer(HEARTBEAT, () => this.beat(session));
  }

  /** Drops the session unless it hears this heartbeat before the next is due. */
  private beat(session: Session): void {
    const { connection } = this;
    // A master that has given its slots away may be about to leave the Cluster, and would go on answering.
    if (connection.isDown || !connection.routes().has(session.master)) return this.drop(session);
    let isHeard = false;
    Promise.all([this.echoEverywhere(session), this.checkChannels(session)]).then(
      () => (isHeard = true),
      (cause: unknown) => this.drop(session, cause),
    );
    this.setTimer(HEARTBEAT, () => (isHeard ? this.beat(session) : this.drop(session)));
  }

  private async checkChannels(session: Session): Promise<void> {
    if ((await this.connection.channels()).join() !== session.channels.join()) this.drop(session);
  }

  private async echoEverywhere(session: Session): Promise<void> {
    const start = now();
    await this.echo(session, this.connection.routes().values());
    this.heardUntil = Math.max(this.heardUntil, start);
  }

  /** Publishes a heartbeat on the master of each key, and resolves when all have been heard. */
  private async echo(session: Session, keys: Iterable<string>): Promise<void> {
    if (this.session !== session) throw new Error('The subscription has ended.');
    const heard: Promise<void>[] = [];
    const steps = Array.from(keys, (key) => {
      const token = randomUUID();
      heard.push(new Promise((resolve, reject) => session.expected.set(token, { resolve, reject })));
      return { script: PUBLISH, keys: [key], args: [messageText(token, []), session.heartbeatChannel] };
    });
    await Promise.all([this.connection.post(steps), ...heard]);
  }

  private hear(session: Session, text: string): void {
    if (this.session !== session) return;
    const message = readMessage(text);
    session.expected.get(message.sender)?.resolve();
    session.expected.delete(message.sender);
    if (message.groups?.length === 0) return;
    // Our own eviction of everything follows a change in Redis that the listeners haven't seen.
    if (message.sender === this.id && message.groups !== undefined) return;
    this.events.onMessage(message);
    this.tell(message.groups);
  }

  private drop(session: Session, cause?: unknown): void {
    if (session !== this.session) return;
    const { client, names } = this.connection;
    const wasHeard = this.heard !== undefined;
    this.session = this.heard = undefined;
    this.retryIn(wasHeard ? 0 : RETRY);
    session.subscriber?.close();
    for (const { reject } of session.expected.values()) reject(cause);
    client.refresh(names.route(0));
    this.started();
    if (wasHeard) this.tell(undefined);
    this.reportFailure(cause);
  }

  private reportFailure(cause: unknown): void {
    const { connection } = this;
    if (cause === undefined || connection.isDown || connection.client.state !== 'ready') return;
    const isNews = isAnswer(cause) ? !this.reportedAnswer : ++this.failuresInARow === PATIENCE;
    if (!isNews) return;
    this.reportedAnswer ||= isAnswer(cause);
    const error = connection.failures.of(cause, "Evictions can't be heard from Redis, so nothing is kept in memory");
    reportStoreFailure(error, 'redisStore');
  }

  private retryIn(ms: number): void {
    // A closed client gets no timer, which would keep the store alive for ever.
    this.setTimer(ms, this.connection.client.state === 'closed' ? undefined : () => this.connect());
  }

  private setTimer(ms: number, callback: (() => void) | undefined): void {
    this.cancelTimer?.();
    this.cancelTimer = callback && after(ms, callback, true);
  }

  private tell(groups: readonly string[] | undefined): void {
    for (const listener of this.listeners) {
      try {
        listener(groups);
      } catch (error) {
        report(error, 'redisStore');
      }
    }
  }
}
