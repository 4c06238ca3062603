import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cached, configure } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { Batched } from 'proxyweave/resilience';
import { median } from '../harness/report';
import type { Result, Subject } from '../harness/section';
import { connect } from './hits';
import { SlowLink } from './slow-link';

const IDS = 500;
const WARM_UP_ROUNDS = 3;
const ROUNDS = 5;

class Users {
  batches: number[][] = [];

  // The memory tier is too small to answer.
  @Cached({ store: 'main', name: 'batched', ttl: '1h', max: 1 })
  @Batched({ via: 'getMany' })
  async get(id: number): Promise<{ id: number }> {
    return { id };
  }

  async getMany(ids: number[]): Promise<{ id: number }[]> {
    this.batches.push(ids);
    return ids.map((id) => ({ id }));
  }
}

/** `Promise.all` over 500 ids, of which the first `stored` are in Redis. The store has its default timeout. */
export function allOf(stored: number): Subject {
  return async ({ port }) => {
    const link = new SlowLink();
    let errors = 0;
    configure({ stores: { main: redisStore(await connect(await link.listen(port))) }, onError: () => errors++ });
    const users = new Users();
    const getAll = async (ids: number[]): Promise<void> => {
      const found = await Promise.all(ids.map((id) => users.get(id)));
      assert.ok(
        found.every(({ id }, i) => id === ids[i]),
        'a call gave a wrong result',
      );
    };

    const rounds: Result[] = [];
    for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
      const ids = Array.from({ length: IDS }, (_, i) => (round + WARM_UP_ROUNDS) * IDS + i);
      await getAll(ids.slice(0, stored));
      // This pushes the last of them out of memory.
      await users.get(-1 - ids[0]!);
      // Writes that no caller waits for must end before the clock starts.
      await sleep(30);
      users.batches = [];
      const before = { time: performance.now(), trips: link.roundTrips, errors };
      await getAll(ids);
      if (round < 0) continue;
      rounds.push({
        value: performance.now() - before.time,
        trips: link.roundTrips - before.trips,
        batches: users.batches.length,
        ids: users.batches.flat().length,
        errors: errors - before.errors,
      });
    }
    const of = (name: string): number[] => rounds.map((round) => round[name]!);
    return {
      value: median(of('value')),
      trips: median(of('trips')),
      batches: median(of('batches')),
      ids: median(of('ids')),
      errors: Math.max(...of('errors')),
    };
  };
}
