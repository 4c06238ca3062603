import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster, Redis } from 'ioredis';
import { freePort, hasRedis, HOST, HOW_TO_INSTALL, RedisServer } from '../../demo/redis-server';
import { type Address, type Handle, type Kind, type Library, makeClient, MASTER_NAME } from '../redis/clients.cjs';
import { SentinelServer } from '../redis/sentinel-server';

export { HOST, RedisServer };

/** `describe` where Redis is installed. Elsewhere it skips and says so, or fails if PROXYWEAVE_REQUIRE_REDIS is set. */
export function describeWithRedis(name: string, suite: () => void): void {
  if (hasRedis()) return void describe(name, suite);
  const message = `Skipped "${name}": redis-server isn't on the PATH. ${HOW_TO_INSTALL}`;
  if (process.env.PROXYWEAVE_REQUIRE_REDIS) throw new Error(message);
  process.stderr.write(`${message}\n`);
  describe.skip(name, suite);
}

/** True under `npm run test:redis`, which has the time for every combination. */
export const isFullRun = Boolean(process.env.PROXYWEAVE_REDIS_MATRIX);

/** Polls in real time, which is what Redis and other processes go by, until `check` stops throwing or giving false. */
export async function eventually(check: () => unknown, ms = 10_000): Promise<void> {
  for (const deadline = Date.now() + ms; ; await sleep(10)) {
    try {
      if ((await check()) !== false) return;
      throw new Error(`Still false after ${ms} ms: ${String(check)}`);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

const untilClusterIsUp = (node: Redis) =>
  eventually(async () => /cluster_state:ok/.test(await node.cluster('INFO')), 30_000);

const connectTo = ({ port }: { port: number }) =>
  new Redis(port, HOST, { retryStrategy: () => 20 }).on('error', () => {});

const isLinked = async (replica: Redis) => /master_link_status:up/.test(await replica.info('replication'));

/** One server, a cluster of three or a server behind a Sentinel, and the clients that a test makes for it. */
export class Deployment {
  readonly servers: RedisServer[] = [];
  /** A direct connection to each server, for looking inside. */
  readonly nodes: Redis[] = [];
  private sentinel: { server: SentinelServer; node: Redis } | undefined;
  private readonly clients: (Redis | Cluster)[] = [];
  private readonly handles: Handle[] = [];

  /** Each server is started with the `flags`. */
  constructor(
    readonly kind: Kind = 'single',
    private readonly flags: readonly string[] = [],
  ) {}

  get port(): number {
    return this.servers[0]!.port;
  }

  get address(): Address {
    const servers = this.sentinel ? [this.sentinel.server] : this.servers;
    return { kind: this.kind, nodes: servers.map(({ port }) => ({ host: HOST, port })) };
  }

  async start(): Promise<void> {
    if (this.kind !== 'cluster') {
      await this.addNode();
      if (this.kind === 'sentinel') await this.startSentinel();
      return;
    }
    for (let i = 0; i < 3; i++) {
      const node = await this.addNode();
      await node.call('CLUSTER', 'ADDSLOTSRANGE', i * 5462, Math.min((i + 1) * 5462, 16384) - 1);
    }
    for (const node of this.nodes) await untilClusterIsUp(node);
  }

  /** Gives the first master a replica, which every node or the Sentinel knows of. */
  async addReplica(): Promise<Redis> {
    const replica = await this.addNode();
    if (this.kind === 'cluster') {
      await untilClusterIsUp(replica);
      await eventually(async () => replica.cluster('REPLICATE', await this.nodes[0]!.cluster('MYID')));
      for (const node of this.nodes) await eventually(async () => /slave/.test(String(await node.cluster('NODES'))));
    } else {
      await replica.replicaof(HOST, this.port);
    }
    await eventually(() => isLinked(replica));
    const sentinel = this.sentinel?.node;
    // A Sentinel would take ten seconds to look for replicas by itself.
    await sentinel?.call('SENTINEL', 'RESET', MASTER_NAME);
    const isKnown = async () =>
      /link-status,ok/.test(String(await sentinel!.call('SENTINEL', 'REPLICAS', MASTER_NAME)));
    if (sentinel) await eventually(isKnown, 30_000);
    return replica;
  }

  /** Gives a cluster a master that has no slots. */
  async addMaster(): Promise<Redis> {
    const master = await this.addNode();
    await untilClusterIsUp(master);
    const id = await master.cluster('MYID');
    for (const node of this.nodes) await eventually(async () => String(await node.cluster('NODES')).includes(id));
    return master;
  }

  private async addNode(): Promise<Redis> {
    const isCluster = this.kind === 'cluster';
    const busPort = await freePort();
    const clustered = isCluster ? ['--cluster-enabled', 'yes', '--cluster-port', String(busPort)] : [];
    const server = await new RedisServer([...clustered, '--repl-diskless-sync-delay', '0', ...this.flags]).start();
    const node = connectTo(server);
    const others = isCluster ? this.nodes.slice() : [];
    this.servers.push(server);
    this.nodes.push(node);
    // As `redis-cli --cluster create` does. Masters with one epoch would go on raising theirs while slots move.
    if (isCluster && others.length < 3) await node.call('CLUSTER', 'SET-CONFIG-EPOCH', others.length + 1);
    for (const other of others) await other.call('CLUSTER', 'MEET', HOST, server.port, busPort);
    return node;
  }

  private async startSentinel(): Promise<void> {
    const server = await new SentinelServer().start();
    const node = connectTo(server);
    this.sentinel = { server, node };
    await node.call('SENTINEL', 'MONITOR', MASTER_NAME, HOST, this.port, 1);
    await node.call('SENTINEL', 'SET', MASTER_NAME, 'down-after-milliseconds', 1000, 'failover-timeout', 3000);
  }

  /** A client of any library, which may still be connecting. `clear` and `stop` close it. */
  open(library: Library, options: object = {}, address = this.address): Handle {
    this.handles.push(makeClient(library, address, options));
    return this.handles.at(-1)!;
  }

  /** The same, once it is ready. */
  async openReady(library: Library, options: object = {}, address = this.address): Promise<Handle['client']> {
    const { client, isReady } = this.open(library, options, address);
    await eventually(isReady);
    return client;
  }

  /** An ioredis client that is ready, as an application would make it. */
  async connect(options: { keyPrefix?: string } = {}): Promise<Redis | Cluster> {
    const client =
      this.kind === 'cluster'
        ? new Cluster([{ host: HOST, port: this.port }], { clusterRetryStrategy: () => 20, ...options })
        : new Redis(this.port, HOST, { retryStrategy: () => 20, ...options });
    this.clients.push(client.on('error', () => {}));
    await eventually(() => client.status === 'ready');
    return client;
  }

  /** Every key on every node, with its time to live and, for a string, its text. */
  async dump(): Promise<{ node: Redis; key: string; ttl: number; text: string | null }[]> {
    const rows = [];
    for (const node of this.nodes) {
      for await (const keys of node.scanStream({ count: 1000 })) {
        const rowOf = async (key: string) => {
          const [ttl, text] = await Promise.all([node.pttl(key), node.get(key).catch(() => null)]);
          return { node, key, ttl, text };
        };
        rows.push(...(await Promise.all((keys as string[]).map(rowOf))));
      }
    }
    return rows;
  }

  /** Closes the clients that `connect` made, and empties the servers. */
  async clear(): Promise<void> {
    await this.closeClients();
    for (const node of this.nodes) await node.flushall();
    if (this.kind === 'cluster') await this.untilDelivered();
  }

  /** A message can take 40 ms from one node to another, and would then evict in the next test. */
  private async untilDelivered(): Promise<void> {
    const isDelivered = async () => {
      const info = (await Promise.all(this.nodes.map((node) => node.cluster('INFO')))).join('');
      const total = (way: string) =>
        [...info.matchAll(new RegExp(`publish_${way}:(\\d+)`, 'g'))].reduce((sum, [, count]) => sum + Number(count), 0);
      return total('sent') === total('received');
    };
    // The counts never agree again once a node has been restarted or has left.
    await eventually(isDelivered, 250).catch(() => {});
  }

  async stop(): Promise<void> {
    for (const node of [...this.nodes, this.sentinel?.node]) node?.disconnect();
    try {
      await this.closeClients();
    } finally {
      await Promise.all([...this.servers, this.sentinel?.server].map((server) => server?.stop()));
    }
  }

  /** Waits for the end, at which a store empties its memory tier: Jest warns if that comes after its own teardown. */
  private async closeClients(): Promise<void> {
    const clients = this.clients.splice(0);
    const handles = this.handles.splice(0);
    const all = [...clients, ...handles.map(({ client }) => client as { status?: string })];
    const connected = all.filter(({ status }) => status === 'ready');
    for (const client of clients) client.disconnect();
    await Promise.all(handles.map((handle) => handle.close()));
    // A Cluster of ioredis 5.0 may never tell of its end.
    if (process.env.PROXYWEAVE_OLDEST_CLIENTS && this.kind === 'cluster') return;
    await eventually(() => connected.every(({ status }) => status === 'end' || status === 'reconnecting'));
  }
}
