// A hit, a write and a miss on one cache, while the process holds much else that those calls have no use for.
import assert from 'node:assert/strict';
import { Cached, currentPrincipal, Evicts, runAs } from 'proxyweave';
import type { Result } from '../harness/section';
import { KEYS } from '../harness/time';
import { timeInTurn } from './time';

interface Users {
  find(id: number): Promise<number>;
  rename(id: number): Promise<void>;
}

/** Ids from here on belong to the crowd. Those of the timed misses are below 0. */
const CROWD = 1_000_000;

/** What else the process holds. */
export interface Crowd {
  /** The entries that each of the crowd has in the measured cache. */
  readonly entriesEach: number;
  /** Whether results are for one user, with no settings too. */
  readonly isPersonal?: boolean;
  /** Whether the crowd's loads go on until the end. */
  readonly stalls?: boolean;
  /** Adds one to the crowd. What it gives is kept until the end. */
  add(users: Users, i: number): unknown;
}

class Basket {
  @Cached({ tags: (id) => [`basket:${id}`] })
  total(id: number): number {
    return id;
  }
}

export const loadsInFlight: Crowd = { entriesEach: 1, stalls: true, add: (users, i) => [users.find(CROWD + i)] };

export const otherEntries: Crowd = { entriesEach: 1, add: (users, i) => users.find(CROWD + i) };

/** Each has an entry for a key that is hit, which the timed writes drop, and one for a key of their own. */
export const otherUsers: Crowd = {
  entriesEach: 2,
  isPersonal: true,
  add: (users, i) => runAs({ id: `user-${i}` }, () => Promise.all([users.find(i % KEYS), users.find(CROWD + i)])),
};

export const otherInstances: Crowd = {
  entriesEach: 0,
  add(_users, i) {
    const basket = new Basket();
    basket.total(i);
    return basket;
  },
};

/** Nanoseconds for a hit, for a write with the miss after it, and for a miss that pushes an entry out. */
export async function timeAmong(crowd: Crowd, size: number): Promise<Result> {
  let endLoads!: () => void;
  const ended = new Promise<void>((resolve) => (endLoads = resolve));
  let loads = 0;

  class Service implements Users {
    @Cached({ max: size * crowd.entriesEach + 2 * KEYS, tags: (id) => [`user:${id}`] })
    async find(id: number): Promise<number> {
      loads++;
      if (crowd.isPersonal) currentPrincipal();
      if (crowd.stalls && id >= CROWD) await ended;
      return Math.abs(id) % KEYS;
    }

    @Evicts({ method: 'find', args: (id) => [id] })
    @Evicts({ tags: (id) => [`user:${id}`] })
    async rename(_id: number): Promise<void> {}
  }

  return runAs({ id: 'ada' }, async () => {
    const users = new Service();
    const kept: unknown[] = [];
    for (let i = 0; i < size; i++) kept.push(await crowd.add(users, i));
    for (let id = 0; id < KEYS; id++) await users.find(id);

    async function timeChecked(loadsEach: number, call: (i: number) => Promise<number>): Promise<number> {
      const before = loads;
      const { value, calls } = await timeInTurn(call);
      assert.equal(loads - before, calls * loadsEach, 'the body ran too often, or too seldom');
      return value;
    }

    const hit = await timeChecked(0, (i) => users.find(i % KEYS));
    const write = await timeChecked(1, (i) => users.rename(i % KEYS).then(() => users.find(i % KEYS)));
    const miss = await timeChecked(1, (i) => users.find(-KEYS - i));
    endLoads();
    await Promise.all(kept.flat());
    return { value: hit, write, miss };
  });
}
