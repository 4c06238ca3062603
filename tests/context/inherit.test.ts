import { Cached, registry } from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import { advance, cached, finish, FOLLOWING_MODES, range, sleep, useSettings } from './support';

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  const heard = useSettings(settings);

  /** Checks that the entry is fresh for exactly this much longer. */
  async function expectToLast(service: ReturnType<typeof cached>, ms: number) {
    await advance(ms - 1);
    expect(registry.has(service, 'get')).toBe(true);
    await advance(1);
    const { runs } = service;
    await finish(Promise.resolve(service.get()));
    expect(service.runs).toBe(runs + 1);
  }

  test("expiry doesn't follow by default", async () => {
    const inner = cached(() => Date.now(), { ttl: 10 });
    const outer = cached(() => inner.get(), { ttl: 1000 });
    outer.get();
    await advance(20);
    inner.get();
    await expectToLast(outer, 980);
  });

  describe("`ttl: 'inherit'`", () => {
    const inherit = { ttl: 'inherit' } as const;

    test.each(['sync', 'async'])('ends with the time that a %s hit had left', async (kind) => {
      const inner = cached(() => (kind === 'sync' ? 1 : Promise.resolve(1)), { ttl: 100 });
      const outer = cached(() => inner.get(), inherit);
      await inner.get();
      await advance(80);
      await outer.get();
      await expectToLast(outer, 20);
    });

    test.each(['started', 'joined'])('ends with an entry whose load it %s', async (how) => {
      const inner = cached(() => sleep(10), { ttl: 100 });
      const outer = cached(() => inner.get(), inherit);
      if (how === 'joined') void inner.get();
      await finish(outer.get());
      await expectToLast(outer, 100);
    });

    test('ends with the first to expire, whatever the order of reading', async () => {
      const inner = cached((ttl) => ttl, { ttl: (ttl) => ttl });
      const forEver = cached(() => 1);
      const outer = cached(() => [inner.get(300), inner.get(50), forEver.get(), inner.get(200)], inherit);
      outer.get();
      await expectToLast(outer, 50);
    });

    test('counts the time that its own load took after the read', async () => {
      const inner = cached(() => 1, { ttl: 100 });
      const outer = cached(async () => [inner.get(), await sleep(30)], inherit);
      await finish(outer.get());
      await expectToLast(outer, 70);
    });

    test.each(['a miss', 'a hit'])('passes through a cache that inherits too, as %s', async (how) => {
      const inner = cached(async () => 1, { ttl: 100 });
      const middle = cached(() => inner.get(), inherit);
      const outer = cached(() => middle.get(), inherit);
      await (how === 'a hit' ? middle.get() : inner.get());
      await advance(60);
      await outer.get();
      await expectToLast(outer, 40);
    });

    test('goes by the lifetime of a cache in between that has its own', async () => {
      const inner = cached(() => 1, { ttl: 10 });
      const middle = cached(() => inner.get(), { ttl: 100 });
      const outer = cached(() => middle.get(), inherit);
      outer.get();
      await expectToLast(outer, 100);
    });

    test('passes through a batch', async () => {
      const inner = cached((id) => id, { ttl: 100 });
      class Rows {
        @Batched({ via: 'findMany' })
        async find(_id: number) {}
        async findMany(ids: number[]) {
          return ids.map((id) => inner.get(id));
        }
      }
      const outer = cached(() => new Rows().find(1), inherit);
      await finish(outer.get());
      await expectToLast(outer, 100);
    });

    test('counts a read by a promise in the result', async () => {
      const inner = cached(() => 1, { ttl: 100 });
      const outer = cached(async () => ({ late: sleep(10).then(() => inner.get()) }), inherit);
      await finish(outer.get());
      await expectToLast(outer, 100);
    });

    test('holds past 1,000 entries', async () => {
      const inner = cached((id) => id, { ttl: (id) => (id === 1500 ? 30 : 500) });
      const outer = cached(() => range(2000).map((id) => inner.get(id)), inherit);
      outer.get();
      await expectToLast(outer, 30);
    });

    test('never ends if it read nothing that does, and is still evicted', async () => {
      const inner = cached(() => 1);
      const outer = cached(() => inner.get(), inherit);
      outer.get();
      await advance(1e10);
      expect([outer.get(), outer.runs]).toEqual([1, 1]);
      await inner.evict();
      expect([outer.get(), outer.runs]).toEqual([1, 2]);
    });

    test('keeps nothing fresh if an entry expired during its load', async () => {
      const inner = cached(() => 1, { ttl: 10 });
      const outer = cached(async () => [inner.get(), await sleep(30)], inherit);
      await finish(outer.get());
      expect(registry.has(outer, 'get')).toBe(false);
    });

    test.each(['staleWhileRevalidate', 'staleIfError'])('keeps nothing fresh from what %s gave', async (option) => {
      const inner = cached(async () => (inner.runs === 1 ? 'old' : Promise.reject(new Error('down'))), {
        ttl: 10,
        [option]: '1h',
      }) as ReturnType<typeof cached>;
      const outer = cached(() => inner.get(), inherit);
      await inner.get();
      await advance(20);
      expect([await finish(outer.get()), heard().length]).toEqual(['old', 1]);
      expect(registry.has(outer, 'get')).toBe(false);
    });

    test('has stale time of its own after that', async () => {
      let value = 1;
      const inner = cached(async () => value, { ttl: 100 });
      const outer = cached(() => inner.get(), { ...inherit, staleWhileRevalidate: 50 });
      await outer.get();
      value = 2;
      await advance(120);
      expect([await finish(outer.get()), await outer.get()]).toEqual([1, 2]);
    });

    test('is the only word that `ttl` takes', () => {
      expect(() => {
        class Typo {
          @Cached({ ttl: 'inherits' as never })
          get() {}
        }
        return Typo;
      }).toThrow(/Typo\.get|get.*`ttl`/);
    });
  });
});
