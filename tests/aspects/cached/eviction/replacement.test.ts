import fc from 'fast-check';
import { Replacement } from '../../../../src/cache/eviction/replacement';
import { Resident } from '../../../../src/cache/eviction/resident';

class Entry extends Resident {
  readonly parent = { parent: undefined, key: undefined };
  dead = false;

  constructor(readonly key: number) {
    super();
  }
}

const isDead = (entry: Entry) => entry.dead;

/** A cache that is bounded by `max`, or by a number of entries that it enforces itself, as one bounded by size does. */
class Cache {
  readonly entries = new Map<number, Entry>();
  readonly policy: Replacement<Entry>;
  room = Infinity;

  constructor(max: number) {
    this.policy = new Replacement(max);
  }

  /** Whether it was a hit. */
  read(key: number) {
    const found = this.entries.get(key);
    found?.touch();
    if (found) return true;
    const entry = new Entry(key);
    this.entries.set(key, entry);
    const victim = this.policy.admit(entry, isDead);
    if (victim) this.drop(victim);
    while (this.entries.size > this.room) this.drop(this.policy.evictOne(isDead, entry)!);
    return false;
  }

  drop(entry: Entry) {
    if (this.entries.get(entry.key) !== entry) throw new Error(`${entry.key} isn't in the cache`);
    this.entries.delete(entry.key);
    this.policy.remove(entry);
  }
}

test('whatever happens, the newest entry stays, and every entry can be taken out once', () => {
  const step = fc.tuple(fc.constantFrom('read', 'read', 'read', 'read', 'remove', 'expire', 'resize'), fc.nat(25));
  const steps = fc.array(step, { maxLength: 300, size: 'max' });
  fc.assert(
    fc.property(fc.constantFrom(1, 2, 3, 9, 16, Infinity), steps, (max, steps) => {
      const cache = new Cache(max);
      const { entries, policy } = cache;
      for (const [action, key] of steps) {
        const entry = entries.get(key);
        if (action === 'read') cache.read(key);
        else if (action === 'resize') cache.room = 1 + key;
        else if (entry && action === 'remove') cache.drop(entry);
        else if (entry) entry.dead = true;
        if (action === 'read' && !entries.has(key)) return false;
        if (policy.size !== entries.size || policy.size > max) return false;
      }
      const [spared] = entries.values();
      for (let victim; (victim = policy.evictOne(isDead, spared));) cache.drop(victim);
      expect([...entries.values()]).toEqual(spared ? [spared] : []);
      expect(policy.evictOne(isDead)).toBe(spared);
      expect(policy.size).toBe(0);
    }),
    { seed: 5, numRuns: 200 },
  );
});

test('a dead entry goes first, however often it was hit', () => {
  const cache = new Cache(3);
  for (const key of [1, 2, 3, 1, 2]) cache.read(key);
  cache.entries.get(2)!.dead = true;
  cache.read(4);
  expect([...cache.entries.keys()]).toEqual([1, 3, 4]);
});

test('a cache bounded by size hits in a loop, also when it first filled up with a few large values', () => {
  const cache = new Cache(Infinity);
  cache.room = 2;
  for (let key = 1000; key < 1010; key++) cache.read(key);
  cache.room = 200;
  let hits = 0;
  for (let call = 0; call < 20 * 220; call++) if (cache.read(call % 220)) hits++;
  expect(hits / (20 * 220)).toBeGreaterThan(0.6);
});
