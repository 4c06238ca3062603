import { ignore } from '../../base/promises';
import { pause } from '../clock';
import { type Client, type ClientState, type Emitter, listen, type Subscriber, type SubscriberEvents } from './client';

// The library's own types have five parameters, and differ between its versions. These are the parts that we use.

interface Common extends Emitter {
  readonly isOpen: boolean;
  /** Older Clusters lack it. */
  readonly isReady?: boolean;
  readonly _keyPrefix?: string | Buffer;
}

interface Single extends Common {
  readonly options?: { readonly database?: number; readonly socket?: object };
  sendCommand(args: readonly string[], options: object): Promise<unknown>;
  duplicate(options: object): Single;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  unref(): void;
  destroy(): void;
}

interface Master {
  readonly address: string;
}

interface Cluster extends Common {
  readonly masters: readonly Master[];
  readonly slots: readonly ({ readonly master: Master } | undefined)[];
  readonly _slots?: { rediscover(): Promise<unknown> };
  nodeClient(master: Master): Single | Promise<Single>;
  sendCommand(key: string | undefined, isReadonly: false, args: readonly string[], options: object): Promise<unknown>;
}

interface Sentinel extends Common {
  _execute<T>(isReadonly: false, use: (master: Single) => Promise<T>): Promise<T>;
  sendCommand(isReadonly: false, args: readonly string[], options: object): Promise<unknown>;
}

/** Any client of node-redis that a store can use. */
export type NodeRedis = Single | Cluster | Sentinel;

/** Replies as strings and numbers, whatever the application has asked of its own. */
const PLAIN = { typeMapping: {} };

/** A client of node-redis. */
export class NodeRedisAdapter implements Client {
  readonly isCluster: boolean;
  readonly keyPrefix: string;
  private wasReady = false;
  /** The database that the server last named. */
  private selected: string | undefined;

  constructor(private readonly client: NodeRedis) {
    this.isCluster = 'masters' in client;
    this.keyPrefix = String(client._keyPrefix ?? '');
  }

  get state(): ClientState {
    const { client } = this;
    const isReady = client.isOpen && (client.isReady ?? (client as Cluster).masters.length > 0);
    if (isReady || !client.isOpen) this.wasReady = isReady;
    if (isReady) return 'ready';
    if (!client.isOpen) return 'closed';
    return this.wasReady ? 'reconnecting' : 'connecting';
  }

  async databases(): Promise<number[]> {
    if (this.isCluster) return [0];
    await this.connected();
    const configured = (await this.nodeAt('')).options?.database ?? 0;
    // The client doesn't tell what `select` has chosen. Neither does a server before 6.2, or one that bars the command.
    const info = await this.send('', ['CLIENT', 'INFO']).catch(ignore);
    this.selected = / db=(\d+)/.exec(String(info))?.[1] ?? this.selected;
    return [...new Set([Number(this.selected ?? configured), configured])];
  }

  evaluate(
    command: 'eval' | 'evalsha',
    script: string,
    keys: readonly string[],
    args: readonly string[],
  ): Promise<unknown> {
    if (this.state === 'connecting') return this.connected().then(() => this.evaluate(command, script, keys, args));
    const { keyPrefix } = this;
    const prefixed = keyPrefix === '' ? keys : keys.map((key) => keyPrefix + key);
    return this.send(prefixed[0], [command, script, String(keys.length)].concat(prefixed, args));
  }

  plain(command: 'get' | 'set', key: string, args: readonly string[]): Promise<unknown> {
    return this.send(this.keyPrefix + key, [command, this.keyPrefix + key, ...args]);
  }

  masterOf(slot: number): string | undefined {
    return 'masters' in this.client ? this.client.slots[slot]?.master.address : '';
  }

  masters(): string[] {
    return 'masters' in this.client ? this.client.masters.map(({ address }) => address) : [''];
  }

  async scan(master: string, cursor: string, pattern: string, count: number): Promise<[string, string[]]> {
    const args = ['SCAN', cursor, 'MATCH', pattern, 'COUNT', String(count)];
    return (await this.nodeAt(master)).sendCommand(args, PLAIN) as Promise<[string, string[]]>;
  }

  refresh(key: string): void {
    const { client, state } = this;
    if (!('masters' in client) || state === 'closed' || state === 'connecting') return;
    // If it has asked a node that had left the Cluster, it knows of no master, and no command can make it ask again.
    if (client.masters.length === 0) client._slots?.rediscover().catch(ignore);
    // It looks the masters up when it is redirected, as a command that is sent to any node soon is.
    else this.send(undefined, ['PTTL', this.keyPrefix + key]).catch(ignore);
  }

  async openSubscriber(master: string, { onMessage, onClose }: SubscriberEvents): Promise<Subscriber> {
    await this.connected();
    const node = await this.nodeAt(master);
    const connection = node.duplicate({
      socket: { ...node.options?.socket, reconnectStrategy: false },
      clientSideCache: undefined,
      commandOptions: undefined,
      pingInterval: undefined,
    });
    connection.on('error', onClose);
    connection.unref();
    const connected = connection.connect();
    connected.catch(onClose);
    const close = (): void => void (connection.isOpen && connection.destroy());
    return {
      subscribe: (channel) => connected.then(() => connection.subscribe(channel, onMessage)),
      close,
    };
  }

  onChange(callback: () => void): void {
    listen(this.client, ['ready', 'end', 'disconnect'], callback);
  }

  /** Clusters, and clients with no offline queue, refuse commands during their first handshake, which is no outage. */
  private async connected(): Promise<void> {
    while (this.state === 'connecting') await pause(5);
  }

  private async send(key: string | undefined, args: readonly string[]): Promise<unknown> {
    const { client } = this;
    if ('masters' in client) return client.sendCommand(key, false, args, PLAIN);
    return '_execute' in client ? client.sendCommand(false, args, PLAIN) : client.sendCommand(args, PLAIN);
  }

  private async nodeAt(master: string): Promise<Single> {
    const { client } = this;
    // A Sentinel client's own subscriptions move to a new master unseen, and this is its only way to the connection.
    if (!('masters' in client)) return '_execute' in client ? client._execute(false, async (node) => node) : client;
    const node = client.masters.find(({ address }) => address === master);
    if (node === undefined) throw new Error(`The client has no connection to the master ${master}.`);
    return client.nodeClient(node);
  }
}
