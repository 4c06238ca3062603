import type { Redis } from 'ioredis';
import { type Deployment, eventually, HOST } from '../support/redis';

const idOf = (node: Redis) => node.cluster('MYID');

async function epochOf(id: string, seenBy: Redis): Promise<number> {
  const lines = String(await seenBy.cluster('NODES')).split('\n');
  return Number(lines.find((line) => line.startsWith(id))!.split(' ')[6]);
}

/** The master that has a slot. */
export async function ownerOf(redis: Deployment, slot: number): Promise<Redis> {
  const ranges = await redis.nodes[0]!.cluster('SLOTS');
  const [, , master] = ranges.find(([first, last]) => first <= slot && slot <= last)!;
  return redis.nodes.find(({ options }) => options.port === master![1])!;
}

/** Starts to move slots, in the steps that `redis-cli --cluster reshard` takes, and gives the function that finishes. */
export async function startMove(redis: Deployment, slots: readonly number[], from: Redis, to: Redis) {
  const [source, target] = [await idOf(from), await idOf(to)];
  const set = (node: Redis, ...state: string[]) =>
    Promise.all(slots.map((slot) => node.call('CLUSTER', 'SETSLOT', slot, ...state)));
  await set(to, 'IMPORTING', source);
  await set(from, 'MIGRATING', target);
  return async () => {
    for (;;) {
      const keys = await Promise.all(slots.map((slot) => from.cluster('GETKEYSINSLOT', slot, 100)));
      const filled = keys.filter((some) => some.length > 0);
      if (filled.length === 0) break;
      await Promise.all(
        filled.map((some) => from.call('MIGRATE', HOST, to.options.port!, '', 0, 5000, 'KEYS', ...some)),
      );
    }
    await set(to, 'NODE', target);
    // A master that has lost its last slot may have become a replica already, and then refuses.
    for (const node of redis.nodes) if (node !== to) await set(node, 'NODE', target).catch(() => {});
    // If a slot moves back before its owner's new epoch has spread, each of the two may leave it to the other.
    const epoch = await epochOf(target, to);
    for (const node of redis.nodes) await eventually(async () => (await epochOf(target, node)) >= epoch);
  };
}

/** Moves `count` slots from `first` on, a few at a time. */
export async function moveSlots(redis: Deployment, first: number, count: number, from: Redis, to: Redis, step = 256) {
  for (let done = 0; done < count; done += step) {
    const slots = Array.from({ length: Math.min(step, count - done) }, (_, i) => first + done + i);
    const finish = await startMove(redis, slots, from, to);
    await finish();
  }
}

/** Does what `redis-cli --cluster del-node` does: the node leaves the cluster, and goes on running. */
export async function removeNode(redis: Deployment, node: Redis): Promise<void> {
  const id = await idOf(node);
  for (const other of redis.nodes) if (other !== node) await other.cluster('FORGET', id);
  await eventually(() => node.cluster('RESET', 'SOFT'));
}
