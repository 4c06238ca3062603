import type { Cluster, Redis } from 'ioredis';
import { ignore } from '../../base/promises';
import { pause } from '../clock';
import { type Client, type ClientState, listen, type Subscriber, type SubscriberEvents } from './client';

type Command = (this: Redis | Cluster, ...args: unknown[]) => Promise<unknown>;

const isConnecting = ({ status }: Redis | Cluster): boolean => status === 'connecting' || status === 'connect';
const addressOf = ({ options }: Redis): string => `${options.host}:${options.port}`;

/** A client of ioredis, or of its fork iovalkey. */
export class IoredisAdapter implements Client {
  readonly isCluster: boolean;
  readonly keyPrefix: string;
  private readonly commands: Record<'eval' | 'evalsha' | 'get' | 'set', Command>;

  constructor(private readonly client: Redis | Cluster) {
    this.isCluster = client.isCluster;
    this.keyPrefix = client.options.keyPrefix ?? '';
    // These go round auto-pipelining, which in older Clusters takes a script's digest for its key.
    const command = (name: string): Command => client.createBuiltinCommand(name).string as Command;
    this.commands = { eval: command('eval'), evalsha: command('evalsha'), get: command('get'), set: command('set') };
  }

  get state(): ClientState {
    const { status } = this.client;
    if (status === 'ready') return 'ready';
    if (status === 'end' || status === 'disconnecting') return 'closed';
    return status === 'reconnecting' || status === 'close' ? 'reconnecting' : 'connecting';
  }

  databases(): Promise<number[]> {
    const { options, condition } = this.client as Redis;
    const configured = Number(options.db ?? 0);
    return Promise.resolve([...new Set([Number(condition?.select ?? configured), configured])]);
  }

  evaluate(
    command: 'eval' | 'evalsha',
    script: string,
    keys: readonly string[],
    args: readonly string[],
  ): Promise<unknown> {
    const { client } = this;
    const reply = this.commands[command].call(client, [script, String(keys.length)].concat(keys, args));
    if (client.options.enableOfflineQueue !== false) return reply;
    // With no queue, the client refuses commands even during its first handshake, which is no outage.
    return reply.catch(async (error: unknown) => {
      const isStarting = (): boolean => isConnecting(client) || this.nodes.some(isConnecting);
      if ((error as Error).name === 'ReplyError' || !isStarting()) throw error;
      while (isStarting()) await pause(5);
      return this.evaluate(command, script, keys, args);
    });
  }

  plain(command: 'get' | 'set', key: string, args: readonly string[]): Promise<unknown> {
    return this.commands[command].call(this.client, [key, ...args]);
  }

  masterOf(slot: number): string | undefined {
    return this.isCluster ? (this.client as Cluster).slots[slot]?.[0] : '';
  }

  masters(): string[] {
    return this.isCluster ? this.nodes.map(addressOf) : [''];
  }

  async scan(master: string, cursor: string, pattern: string, count: number): Promise<[string, string[]]> {
    return this.nodeAt(master).scan(cursor, 'MATCH', pattern, 'COUNT', count);
  }

  refresh(): void {
    if (!this.isCluster) return;
    // With `lazyConnect`, it knows of no master until something has it connect.
    if (this.client.status === 'wait') this.client.connect().catch(ignore);
    else if (this.state === 'ready') (this.client as Cluster).refreshSlotsCache(ignore);
  }

  async openSubscriber(master: string, { onMessage, onClose }: SubscriberEvents): Promise<Subscriber> {
    const connection = this.nodeAt(master).duplicate({
      lazyConnect: true,
      retryStrategy: () => null,
      sentinelRetryStrategy: () => null,
      failoverDetector: false,
      enableOfflineQueue: true,
      enableReadyCheck: false,
      enableAutoPipelining: false,
      disconnectTimeout: 0,
    });
    let cause: unknown;
    connection.on('error', (error) => (cause = error));
    connection.on('connect', () => connection.stream.unref());
    connection.on('close', () => onClose(cause));
    connection.on('message', (_channel: string, message: string) => onMessage(message));
    return { subscribe: (channel) => connection.subscribe(channel), close: () => connection.disconnect() };
  }

  onChange(callback: () => void): void {
    listen(this.client, ['ready', 'end', 'select'], callback);
  }

  private get nodes(): Redis[] {
    return this.isCluster ? (this.client as Cluster).nodes('master') : [this.client as Redis];
  }

  private nodeAt(master: string): Redis {
    const node = this.nodes.find((each) => !this.isCluster || addressOf(each) === master);
    if (node === undefined) throw new Error(`The client has no connection to the master ${master}.`);
    return node;
  }
}
