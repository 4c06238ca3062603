// What each column of the table of hits calls.
import assert from 'node:assert/strict';
import type { AnyDecorator, Shape } from '../harness/crowd';
import { type Batch, KEYS, time, type Timed } from '../harness/time';
import { counts, idOf, type Item, itemOf, keys, load } from '../harness/work';

// 32 strings by 8 numbers, so a cache that ignores either argument gives wrong results.
const shops = Array.from({ length: KEYS }, (_, i) => keys[i >> 3]!);

export const loadPage = (shop: string, page: number): Item => itemOf(idOf(shop) * 8 + page);

export interface PageQuery {
  readonly shop: string;
  readonly page: number;
  readonly active: boolean;
}

export interface Service<Args extends unknown[], Value = Item> {
  get(...args: Args): Value;
}

export type AsyncService = Service<[string], Promise<Item>>;

export interface Workload<Instance> {
  readonly shape: Shape;
  create(cached: AnyDecorator): Instance;
  call(service: Instance, calls: number): number | Promise<number>;
}

export const one: Workload<Service<[string]>> = {
  shape: { args: 'one' },
  create(cached) {
    class Users {
      @cached get(key: string): Item {
        return load(key);
      }
    }
    return new Users();
  },
  call(service, calls) {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += service.get(keys[i & 255]!).id;
    return sum;
  },
};

export const expiring: typeof one = { ...one, shape: { args: 'one', ttl: true } };

export const two: Workload<Service<[string, number]>> = {
  shape: { args: 'two' },
  create(cached) {
    class Pages {
      @cached get(shop: string, page: number): Item {
        return loadPage(shop, page);
      }
    }
    return new Pages();
  },
  call(service, calls) {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += service.get(shops[i & 255]!, i & 7).id;
    return sum;
  },
};

export const awaited: Workload<AsyncService> = {
  shape: { args: 'one', ttl: true, async: true },
  create(cached) {
    class Users {
      @cached async get(key: string): Promise<Item> {
        return load(key);
      }
    }
    return new Users();
  },
  async call(service, calls) {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += (await service.get(keys[i & 255]!)).id;
    return sum;
  },
};

/** The object is new on each call, as a query is, so only a key made from its content can hit. */
export const object: Workload<Service<[PageQuery]>> = {
  shape: { args: 'object' },
  create(cached) {
    class Pages {
      @cached get({ shop, page }: PageQuery): Item {
        return loadPage(shop, page);
      }
    }
    return new Pages();
  },
  call(service, calls) {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += service.get({ shop: shops[i & 255]!, page: i & 7, active: true }).id;
    return sum;
  },
};

/** Fills the cache, times the loop, and checks that every timed call was a hit. */
export async function timeHits(batch: Batch, measure: (batch: Batch) => Promise<Timed> = time): Promise<Timed> {
  await batch(KEYS);
  assert.equal(counts.executions, KEYS, 'each key must load once');
  const result = await measure(batch);
  assert.equal(counts.executions, KEYS, 'a timed call missed the cache');
  return result;
}
