// What `@Cached` keeps. Keys and values are small integers wherever bytes are counted, so only the cache's own show.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Cached, configure, registry } from 'proxyweave';
import { warmCrowd } from '../harness/crowd';
import type { Result } from '../harness/section';
import { bytesEach, heapBytes } from './heap';

const STEP = 100_000;
const MAX = 1000;

const warmUp = (): Promise<void> => warmCrowd(({ ttl }) => Cached(ttl ? { ttl: '1h' } : {}), { laps: 10 });

interface Service {
  get(key: number): number;
}

const sizeOf = (service: Service): number | undefined => registry.stats(service, 'get').size;

class Flooded {
  @Cached()
  get(key: number): number {
    return key;
  }

  @Cached()
  withThree(key: number, _language: string, _page: number): number {
    return key;
  }

  @Cached({ tags: (key) => [`user:${key}`] })
  withTags(key: number): number {
    return key;
  }

  @Cached()
  nested(key: number): number {
    return this.get(key);
  }
}

/**
 * Sends distinct keys through one cache. It gives the kilobytes that the cache holds after a tenth of them, and after
 * all. Nested calls are made under `follow`.
 */
export async function flood(member: keyof Flooded, keys: number): Promise<Result> {
  if (member === 'nested') configure({ follow: true });
  await warmUp();
  const service = new Flooded();
  const call = (key: number): number =>
    member === 'withThree' ? service.withThree(key, 'en', key + 1) : service[member](key);
  const empty = await heapBytes();
  let early = 0;
  for (let from = 0; from < keys; from += STEP) {
    for (let key = from; key < from + STEP; key++) if (call(key) !== key) assert.fail('a call gave a wrong result');
    await nextTurn();
    if (from + STEP === keys / 10) early = (await heapBytes()) - empty;
  }
  const late = (await heapBytes()) - empty;
  assert.equal(registry.stats(service, member).size, MAX, 'the cache must be full');
  return { value: late / 1000, early: early / 1000 };
}

/** The bytes for each entry of a full cache that has seen `turnover` times its `max` in keys. */
export async function entryBytes(max: number, turnover: number, ttl?: '1h'): Promise<Result> {
  await warmUp();
  class Numbers {
    @Cached({ max, ttl }) get(key: number): number {
      return key;
    }
  }
  const { bytes, kept } = await bytesEach(200_000 / max, () => {
    const service = new Numbers();
    for (let key = 0; key < max * turnover; key++) service.get(key);
    return service;
  });
  for (const service of kept) assert.equal(sizeOf(service), max, 'the cache must be full');
  return { value: bytes / max };
}

/** The bytes for an instance with one entry, the instance itself included. */
export async function instanceBytes(count: number): Promise<Result> {
  await warmUp();
  class Numbers {
    @Cached() get(key: number): number {
      return key;
    }
  }
  const { bytes, kept } = await bytesEach(count, (i) => {
    const service = new Numbers();
    service.get(i);
    return service;
  });
  for (const service of kept) assert.equal(sizeOf(service), 1, 'each instance must have its entry');
  return { value: bytes };
}

/** How many dropped instances and values survive. Each value has a ttl and tags, and points back at its instance. */
export async function survivors(count: number): Promise<Result> {
  await warmUp();
  class Owner {
    @Cached({ ttl: '1h', tags: (key) => ['all', `user:${key}`] })
    get(key: number): object {
      return { key, owner: this };
    }
  }
  const refs = Array.from({ length: count }).flatMap((_, i) => {
    const service = new Owner();
    const value = service.get(i);
    assert.equal(service.get(i), value, 'the value must be cached');
    return [new WeakRef(service), new WeakRef(value)];
  });
  await heapBytes();
  // Reading the totals keeps the class alive until here, and with it all that the library holds for the class.
  assert.equal(registry.stats(Owner, 'get').calls, 2 * count);
  return { value: refs.filter((ref) => ref.deref() !== undefined).length };
}
