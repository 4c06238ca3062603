import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster, Redis } from 'ioredis';
import { freePort, hasRedis, HOST, HOW_TO_INSTALL, RedisServer } from '../../demo/redis-server';

export { HOST, RedisServer };

/** `describe` where Redis is installed. Elsewhere it skips and says so, or fails if PROXYWEAVE_REQUIRE_REDIS is set. */
export function describeWithRedis(name: string, suite: () => void): void {
  if (hasRedis()) return void describe(name, suite);
  const message = `Skipped "${name}": redis-server isn't on the PATH. ${HOW_TO_INSTALL}`;
  if (process.env.PROXYWEAVE_REQUIRE_REDIS) throw new Error(message);
  process.stderr.write(`${message}\n`);
  describe.skip(name, suite);
}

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

/** One server or a cluster of three, and the clients that a test makes for it. */
export class Deployment {
  readonly servers: RedisServer[] = [];
  /** A direct connection to each server, for looking inside. */
  readonly nodes: Redis[] = [];
  private readonly clients: (Redis | Cluster)[] = [];

  constructor(readonly kind: 'single' | 'cluster' = 'single') {}

  get port(): number {
    return this.servers[0]!.port;
  }

  async start(): Promise<void> {
    if (this.kind === 'single') return void (await this.addNode());
    for (let i = 0; i < 3; i++) {
      const node = await this.addNode();
      await node.call('CLUSTER', 'ADDSLOTSRANGE', i * 5462, Math.min((i + 1) * 5462, 16384) - 1);
    }
    for (const node of this.nodes) await untilClusterIsUp(node);
  }

  /** Gives a cluster's first master a replica, which every node knows of. */
  async addReplica(): Promise<Redis> {
    const replica = await this.addNode();
    await untilClusterIsUp(replica);
    await replica.cluster('REPLICATE', await this.nodes[0]!.cluster('MYID'));
    for (const node of this.nodes) await eventually(async () => /slave/.test(String(await node.cluster('NODES'))));
    return replica;
  }

  private async addNode(): Promise<Redis> {
    const busPort = await freePort();
    const flags = this.kind === 'single' ? [] : ['--cluster-enabled', 'yes', '--cluster-port', String(busPort)];
    const server = await new RedisServer(flags).start();
    const node = new Redis(server.port, HOST, { retryStrategy: () => 20 }).on('error', () => {});
    const others = this.nodes.slice();
    this.servers.push(server);
    this.nodes.push(node);
    for (const other of others) await other.call('CLUSTER', 'MEET', HOST, server.port, busPort);
    return node;
  }

  /** A client that is ready, as an application would make it. */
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
        for (const key of keys as string[]) {
          rows.push({ node, key, ttl: await node.pttl(key), text: await node.get(key).catch(() => null) });
        }
      }
    }
    return rows;
  }

  /** Closes the clients that `connect` made, and empties the servers. */
  async clear(): Promise<void> {
    await this.closeClients();
    for (const node of this.nodes) await node.flushall();
  }

  async stop(): Promise<void> {
    for (const node of this.nodes) node.disconnect();
    await Promise.all([this.closeClients(), ...this.servers.map((server) => server.stop())]);
  }

  /** Waits for the end, at which a store empties its memory tier: Jest warns if that comes after its own teardown. */
  private async closeClients(): Promise<void> {
    const clients = this.clients.splice(0);
    const connected = clients.filter(({ status }) => status === 'ready');
    for (const client of clients) client.disconnect();
    await eventually(() => connected.every(({ status }) => status === 'end'));
  }
}
