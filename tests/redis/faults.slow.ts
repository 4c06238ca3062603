import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { Deployment, describeWithRedis, eventually } from '../support/redis';
import { type Address, type Kind, LIBRARIES } from './clients.cjs';
import { Fleet } from './fleet';
import { Link } from './link';
import { moveSlots, removeNode } from './slots';

jest.setTimeout(180_000);

/** The bound that docs/redis.md gives, and some time for a busy machine to run the timers behind it. */
const BOUND = 2000;
const SLACK = 500;

const POLICIES = ['noeviction', 'volatile-ttl'].concat(
  ['allkeys', 'volatile'].flatMap((keys) => ['lru', 'lfu', 'random'].map((order) => `${keys}-${order}`)),
);

const statOf = async (node: Redis, name: string) =>
  Number(new RegExp(`^${name}:\\D*(\\d+)`, 'm').exec(await node.info('all'))?.[1] ?? 0);

async function repeat(times: number, everyMs: number, fault: () => unknown) {
  for (let i = 0; i < times; i++) {
    await fault();
    await sleep(everyMs);
  }
}

async function failOver(redis: Deployment, replica: Redis) {
  await redis.servers[0]!.kill();
  await eventually(async () => /role:master/.test(await replica.info('replication')), 60_000);
}

describeWithRedis('three processes with nested caches', () => {
  const table = [
    `| fault | calls | writes | outage, in ms | longest that an evicted value was served, in ms: ${LIBRARIES.join(', ')} |`,
  ];
  const cleanUps: (() => unknown)[] = [];
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  });
  afterAll(() => process.stdout.write(`\n${table.join('\n')}\n`));

  async function deploy(kind: Kind = 'single', flags: string[] = []) {
    const redis = new Deployment(kind, flags);
    cleanUps.push(() => redis.stop());
    await redis.start();
    return redis;
  }

  async function run(address: Address, fault: (fleet: Fleet) => Promise<unknown>) {
    const fleet = new Fleet(address, await deploy());
    cleanUps.push(() => fleet.kill());
    await fleet.start();
    await sleep(500);
    await fault(fleet);
    await sleep(1000);
    return fleet.finish(BOUND + 2 * SLACK);
  }

  /** A fault that keeps the clients from Redis gives that time, for which their evictions have to wait. */
  async function expectToHold(address: Address, fault: (fleet: Fleet) => Promise<number | void>) {
    let outageMs = 0;
    const outcome = await run(address, async (fleet) => (outageMs = (await fault(fleet)) ?? 0));
    const { staleMs, stillStale, failures, errors, calls, loads, writes } = outcome;
    const name = expect.getState().currentTestName!.replace(/^.*? caches /, '');
    table.push(`| ${name} | ${calls} | ${writes} | ${outageMs} | ${staleMs.join(', ')} |`);
    expect({ failures, stillStale }).toEqual({ failures: [], stillStale: [] });
    expect(errors.filter((code) => code !== 'STORE_UNAVAILABLE')).toEqual([]);
    expect(Math.max(...staleMs)).toBeLessThan(outageMs + BOUND + SLACK);
    expect(loads).toBeLessThan(calls);
  }

  test('a write that evicts nothing is found out', async () => {
    const { staleMs, stillStale } = await run((await deploy()).address, (fleet) => fleet.write('writeAndForget'));
    expect(Math.min(...staleMs)).toBeGreaterThan(BOUND + SLACK);
    expect(new Set(stillStale).size).toBe(1);
  });

  test('no fault', async () => expectToHold((await deploy()).address, () => sleep(2000)));

  test('the primary is killed, and a Sentinel replaces it', async () => {
    const redis = await deploy('sentinel');
    const replica = await redis.addReplica();
    await expectToHold(redis.address, (fleet) => fleet.outage(() => failOver(redis, replica)));
  });

  test("a Cluster's master is killed, and its replica takes over", async () => {
    const redis = await deploy('cluster', ['--cluster-node-timeout', '2000']);
    const replica = await redis.addReplica();
    await expectToHold(redis.address, (fleet) => fleet.outage(() => failOver(redis, replica)));
  });

  test('the server is killed, and restarts from an older snapshot', async () => {
    const redis = await deploy();
    await expectToHold(redis.address, async (fleet) => {
      await redis.nodes[0]!.save();
      await sleep(1000);
      return fleet.outage(async () => {
        await redis.servers[0]!.kill();
        await sleep(1000);
        await redis.servers[0]!.start();
      });
    });
  });

  test('a Cluster is resharded to four masters, and back to three', async () => {
    const redis = await deploy('cluster');
    const fourth = await redis.addMaster();
    await expectToHold(redis.address, async () => {
      await moveSlots(redis, 0, 2048, redis.nodes[0]!, fourth, 64);
      // New subscribers may pick the new master.
      for (const node of redis.nodes) await node.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await sleep(1000);
      await moveSlots(redis, 0, 2048, fourth, redis.nodes[0]!, 64);
      await removeNode(redis, fourth);
      await sleep(2000);
    });
  });

  test("the subscribers' connections are cut", async () => {
    const { address, nodes } = await deploy();
    await expectToHold(address, () => repeat(5, 600, () => nodes[0]!.call('CLIENT', 'KILL', 'TYPE', 'pubsub')));
  });

  test("the subscribers' connections go silent", async () => {
    const link = await new Link((await deploy()).port).start();
    cleanUps.push(() => link.stop());
    await expectToHold(link.address, () => repeat(2, 3100, () => link.silenceSubscribers()));
  });

  test('scripts are flushed', async () => {
    const { address, nodes } = await deploy();
    await expectToHold(address, () => repeat(30, 100, () => nodes[0]!.script('FLUSH')));
  });

  test('the database is flushed', async () => {
    const { address, nodes } = await deploy();
    await expectToHold(address, () => repeat(10, 300, () => nodes[0]!.flushall()));
  });

  test('the server refuses writes', async () => {
    const { address, nodes } = await deploy();
    await expectToHold(address, async () => {
      await nodes[0]!.config('SET', 'min-replicas-to-write', 1);
      await sleep(3000);
      await nodes[0]!.config('SET', 'min-replicas-to-write', 0);
    });
  });

  test.each(POLICIES)('memory is full, under %s', async (policy) => {
    const redis = await deploy('single', ['--maxmemory-policy', policy]);
    const node = redis.nodes[0]!;
    await expectToHold(redis.address, async () => {
      await node.config('SET', 'maxmemory', (await statOf(node, 'used_memory')) - 100_000);
      // Another user of the server keeps it full, with keys that expire later than the caches'.
      const fill = () => node.set(`filler:${Math.random()}`, 'x'.repeat(2000), 'EX', 7200).catch(() => {});
      await repeat(100, 25, fill);
      expect(await statOf(node, policy === 'noeviction' ? 'errorstat_OOM' : 'evicted_keys')).toBeGreaterThan(10);
      await node.config('SET', 'maxmemory', 0);
    });
  });
});
