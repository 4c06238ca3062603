import { ensure } from '../../base/values';

/** An ioredis or iovalkey `Redis` or `Cluster`, of whichever version the application has. */
export interface RedisClient {
  readonly status: string;
  readonly isCluster: boolean;
  evalsha(...args: never[]): unknown;
}

/** What node-redis's `createClient`, `createCluster` or `createSentinel` returns. */
export interface NodeRedisClient {
  readonly isOpen: boolean;
  sendCommand(...args: never[]): unknown;
}

/** A client that is `connecting` takes commands, and sends them when it can. One that is `closed` won't come back alone. */
export type ClientState = 'connecting' | 'ready' | 'reconnecting' | 'closed';

/** A connection of our own that only listens. It never reconnects, since that would hide a gap. */
export interface Subscriber {
  subscribe(channel: string): Promise<unknown>;
  close(): void;
}

/** What a subscriber tells of. */
export interface SubscriberEvents {
  onMessage(message: string): void;
  onClose(cause: unknown): void;
}

/** The application's client, whichever library made it. Keys are given without its own prefix. */
export interface Client {
  readonly isCluster: boolean;
  readonly keyPrefix: string;
  readonly state: ClientState;
  /** The database in use, and the one in the client's options if `select` has chosen another. */
  databases(): Promise<number[]>;
  /** Runs a script on the master that has its keys. */
  evaluate(
    command: 'eval' | 'evalsha',
    script: string,
    keys: readonly string[],
    args: readonly string[],
  ): Promise<unknown>;
  /** Reads or writes one key with no script. */
  plain(command: 'get' | 'set', key: string, args: readonly string[]): Promise<unknown>;
  /** The address of the master that the client takes to have a slot. Outside a Cluster it is always empty. */
  masterOf(slot: number): string | undefined;
  masters(): string[];
  /** One page of a master's keys. The pattern and the keys include the client's prefix. */
  scan(master: string, cursor: string, pattern: string, count: number): Promise<[cursor: string, keys: string[]]>;
  /** Has a Cluster's client look up the masters again. `key` is any that it may read. */
  refresh(key: string): void;
  openSubscriber(master: string, events: SubscriberEvents): Promise<Subscriber>;
  /** Calls back whenever the state or the database may have changed. */
  onChange(callback: () => void): void;
}

/** The part of an event emitter that every client has. */
export interface Emitter {
  on(event: string, listener: (...args: never[]) => void): unknown;
}

const callbacksOf = /* @__PURE__ */ new WeakMap<Emitter, (() => void)[]>();

/** Listens to a client. All its stores share one listener for each event, since Node warns of more than ten. */
export function listen(client: Emitter, events: readonly string[], callback: () => void): void {
  ensure(callbacksOf, client, () => {
    const callbacks: (() => void)[] = [];
    for (const event of events) client.on(event, () => callbacks.forEach((each) => each()));
    return callbacks;
  }).push(callback);
}
