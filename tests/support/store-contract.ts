import type { EntryAddress, Store, StoredValue } from 'proxyweave';
import { eventually } from './redis';

const HOUR = 3_600_000;
const fresh = (value: unknown, personal = false) => ({ value, freshMs: HOUR, keptMs: HOUR, personal });
const address = (more: Partial<EntryAddress> = {}): EntryAddress => ({
  key: 'key',
  identity: 'ann',
  personal: false,
  groups: [more.key ?? 'key', 'cache', 'tag'],
  ...more,
});
const request = (more = {}) => ({ concurrency: 1, signal: new AbortController().signal, onLost() {}, ...more });

async function put(store: Store, at: EntryAddress, stored: StoredValue) {
  const visit = store.visit(at);
  expect(await visit.claim()).toBeUndefined();
  expect(await visit.save(stored)).toBe(true);
  visit.release();
  return visit.versions!;
}

/** What every store must do. Each store that `open` gives stands for one process, and all share one empty server. */
export function storeContract(open: () => Promise<Store>) {
  let a: Store;
  let b: Store;
  beforeEach(async () => {
    [a, b] = await Promise.all([open(), open()]);
  });
  const read = async (at = address()) => (await b.visit(at).read())?.value;

  test('a saved value is read elsewhere, with no more than the time it has left', async () => {
    expect(await b.visit(address()).read()).toBeUndefined();
    await put(a, address(), { value: [1n], freshMs: 60_000, keptMs: 90_000, personal: false });
    const found = (await b.visit(address({ identity: 'bob' })).read())!;
    expect(found).toMatchObject({ value: [1n], personal: false });
    expect(found.keptMs).toBeLessThan(90_000);
    expect(found.keptMs).toBeGreaterThan(80_000);
    expect(found.keptMs - found.freshMs).toBeCloseTo(30_000);
  });

  test('a value expires', async () => {
    await put(a, address(), { value: 1, freshMs: 50, keptMs: 50, personal: false });
    await eventually(async () => (await read()) === undefined);
  });

  test('a stale value is read, but does not satisfy a claim', async () => {
    await put(a, address(), { value: 'old', freshMs: 0, keptMs: HOUR, personal: false });
    expect((await b.visit(address()).read())!.freshMs).toBeLessThanOrEqual(0);
    await put(b, address(), fresh('new'));
    expect(await read()).toBe('new');
  });

  test('a personal value is read by its owner alone', async () => {
    await put(a, address(), fresh('mine', true));
    expect(await b.visit(address()).read()).toMatchObject({ value: 'mine', personal: true });
    expect(await read(address({ identity: 'bob' }))).toBeUndefined();
  });

  test('an address that is personal never gets a shared value', async () => {
    await put(a, address(), fresh('shared'));
    expect(await read(address({ personal: true }))).toBeUndefined();
  });

  test('once a key is known to be personal, principals load side by side', async () => {
    await put(a, address(), fresh('mine', true));
    const visits = [a.visit(address({ identity: 'bob' })), b.visit(address({ identity: 'cy' }))];
    expect(await Promise.all(visits.map((visit) => visit.claim()))).toEqual([undefined, undefined]);
    expect(await Promise.all(visits.map((visit) => visit.save(fresh(1, true))))).toEqual([true, true]);
  });

  test('a second claim waits for the first one’s value', async () => {
    const first = a.visit(address());
    await first.claim();
    const second = b.visit(address()).claim();
    await first.save(fresh('once'));
    expect((await second)?.value).toBe('once');
  });

  test('a claim that is released passes to the next', async () => {
    const first = a.visit(address());
    await first.claim();
    const second = put(b, address(), fresh('second'));
    first.release();
    await second;
    expect(await read()).toBe('second');
  });

  test.each(['key', 'cache', 'tag'])('evicting the group %s drops every value and claim in it', async (group) => {
    const other = address({ key: 'other', groups: ['other'] });
    await put(a, address(), fresh('mine', true));
    await put(a, other, fresh('spared'));
    const loading = a.visit(address({ identity: 'bob' }));
    await loading.claim();
    await b.evict([group]);
    expect(await read()).toBeUndefined();
    await put(b, address({ identity: 'bob' }), fresh('new', true));
    expect(await loading.save(fresh('late', true))).toBe(false);
    loading.release();
    expect(await read(address({ identity: 'bob' }))).toBe('new');
    expect(await read(other)).toBe('spared');
  });

  test('keys with the same groups have their own values, and share evictions', async () => {
    const other = address({ key: 'second version', groups: address().groups });
    await put(a, address(), fresh('first'));
    await put(a, other, fresh('second'));
    expect([await read(), await read(other)]).toEqual(['first', 'second']);
    await b.evict(['key']);
    expect([await read(), await read(other)]).toEqual([undefined, undefined]);
  });

  test('a value comes back with its guards', async () => {
    expect(a.keepsGuards).toBe(true);
    await put(a, address(), { ...fresh('guarded'), guards: '["a role", "é"]' });
    expect(await b.visit(address()).read()).toMatchObject({ value: 'guarded', guards: '["a role", "é"]' });
  });

  test('a listener hears what another process evicts', async () => {
    const heard: unknown[] = [];
    b.subscribe((groups) => heard.push(groups));
    await eventually(async () => {
      const visit = b.visit(address());
      await visit.read();
      return visit.watched;
    });
    await a.evict(['x\n"', 'y']);
    await eventually(() => expect(heard).toContainEqual(['x\n"', 'y']));
  });

  /** Has a store listen, and gives all that it hears. */
  async function listen(store: Store) {
    const heard: (string | undefined)[] = [];
    store.subscribe((groups) => heard.push(...(groups ?? [undefined])));
    await eventually(async () => {
      const visit = store.visit(address());
      await visit.read();
      return visit.watched;
    });
    heard.length = 0;
    return heard;
  }

  describe('sources', () => {
    const inner = address({ key: 'inner', groups: ['inner', 'prices'] });
    const madeFrom = (groups: readonly string[], versions: readonly string[] = []) => ({
      ...fresh('outer'),
      sources: new Map(groups.map((group, at) => [a.sourceOf!(group), versions[at]])),
    });

    test('have a short name that is equal in every process', () => {
      expect(a.sourceOf!('secret'.repeat(99))).toMatch(/^.{1,64}$/);
      expect(a.sourceOf!('x')).toBe(b.sourceOf!('x'));
      expect(a.sourceOf!('x')).not.toBe(a.sourceOf!('y'));
    });

    test('a claim, a save and a read agree on the versions, until an eviction', async () => {
      const saved = await put(a, inner, fresh(1));
      const [reader, claimer] = [b.visit(inner), b.visit(inner)];
      await Promise.all([reader.read(), claimer.claim()]);
      expect([saved.length, reader.versions, claimer.versions]).toEqual([2, saved, saved]);
      await a.evict(['inner']);
      const again = await put(a, inner, fresh(2));
      expect(again.map((version, at) => version === saved[at])).toEqual([false, true]);
    });

    test.each(inner.groups)('evicting the source %s drops the value', async (group) => {
      const outer = madeFrom(inner.groups, await put(a, inner, fresh(1)));
      await put(a, address(), outer);
      expect(await b.visit(address()).read()).toMatchObject({ value: 'outer', sources: outer.sources });
      expect(await b.visit(address()).claim()).toMatchObject({ value: 'outer', sources: outer.sources });
      const evicted = b.evict([group]);
      expect(await read()).toBeUndefined();
      await evicted;
      await put(a, inner, fresh(2));
      await put(b, address(), fresh('new'));
    });

    test('a value is refused if a source was evicted since it was read, even if that has been loaded again', async () => {
      const outer = madeFrom(inner.groups, await put(a, inner, fresh(1)));
      const visit = a.visit(address());
      await visit.claim();
      await b.evict(['inner']);
      expect(await visit.save(outer)).toBe(false);
      await put(b, inner, fresh(2));
      expect(await visit.save(outer)).toBe(false);
      visit.release();
      expect(await read()).toBeUndefined();
    });

    test('the versions of a claim that was given up can still be named', async () => {
      const failed = a.visit(inner);
      await failed.claim();
      failed.release();
      await put(a, address(), madeFrom(inner.groups, failed.versions));
      expect(await read()).toBe('outer');
    });

    test('a thousand with no version get their present ones', async () => {
      const tags = Array.from({ length: 1000 }, (_, i) => `tag ${i}`);
      await listen(a);
      await put(a, address(), madeFrom(tags));
      const { sources } = (await b.visit(address()).read())!;
      expect([...sources!.values()].filter((version) => typeof version === 'string')).toHaveLength(1000);
      await b.evict(['tag 999']);
      expect(await read()).toBeUndefined();
    });

    test('an eviction that races a save is heard before `isCurrent` is asked, or else drops the value', async () => {
      const heard = await listen(a);
      for (let round = 0; round < 30; round++) {
        const visit = a.visit(address());
        await visit.claim();
        const evicted = b.evict([`tag ${round}`]);
        if (round % 3 === 0) await evicted;
        if (round % 3 === 1) await new Promise(setImmediate);
        const saved = await visit.save(madeFrom([`tag ${round}`]), () => !heard.includes(`tag ${round}`));
        visit.release();
        await evicted;
        if (round % 3 === 0) expect(saved).toBe(false);
        expect(await read()).toBeUndefined();
      }
    });
  });

  describe('reclaim', () => {
    test('leaves the old value to its readers, then replaces it and evicts what was made from it', async () => {
      const heard = await listen(b);
      const [old] = await put(a, address(), fresh('old'));
      const outer = address({ key: 'outer' });
      await put(a, outer, { ...fresh('outer'), sources: new Map([[a.sourceOf!('key'), old]]) });
      const visit = a.visit(address());
      await visit.reclaim!();
      expect([await read(), (await b.visit(address()).claim())?.value]).toEqual(['old', 'old']);
      expect(await visit.save(fresh('new'))).toBe(true);
      const reader = b.visit(address());
      expect([(await reader.read())?.value, await read(outer)]).toEqual(['new', undefined]);
      expect(reader.versions).toEqual(visit.versions);
      await eventually(() => expect(heard).toEqual(['key']));
    });

    test('waits for a load under way, and is lost by an eviction', async () => {
      const [first, second] = [a.visit(address()), b.visit(address())];
      await first.claim();
      const reclaimed = second.reclaim!();
      expect(await first.save(fresh('first'))).toBe(true);
      await reclaimed;
      await a.evict(['tag']);
      expect(await second.save(fresh('late'))).toBe(false);
      second.release();
      expect(await read()).toBeUndefined();
    });
  });

  describe('pause', () => {
    async function pause(ms: number) {
      const visit = a.visit(address());
      await visit.claim();
      visit.pause!(ms);
      visit.release();
    }
    const stale = { ...fresh('stale'), freshMs: 0 };

    test('has claims answered with the stale value, until an eviction', async () => {
      await put(a, address(), stale);
      await pause(HOUR);
      const found = (await b.visit(address()).claim())!;
      expect(found.value).toBe('stale');
      expect(found.pausedMs).toBeGreaterThan(HOUR / 2);
      await b.evict(['key']);
      await put(b, address(), stale);
      await put(b, address(), fresh('new'));
    });

    test('ends by itself', async () => {
      await put(a, address(), stale);
      await pause(50);
      await eventually(async () => {
        const visit = b.visit(address());
        return visit.claim().then((found) => (visit.release(), found === undefined));
      });
    });

    test('holds nobody up when there is no value', async () => {
      await pause(HOUR);
      await put(b, address(), fresh('new'));
    });
  });

  test('no text can pose as another key or identity', async () => {
    const texts = [
      '',
      'a',
      'a}',
      '{a}',
      'a:entry',
      'a:lease',
      'a\0',
      '\ud800',
      '\ud801',
      '\ufffd',
      'x'.repeat(100_000),
    ];
    const addresses = texts.flatMap((text) => [address({ key: text }), address({ identity: text })]);
    for (const [i, at] of addresses.entries()) await put(a, at, fresh(i, true));
    for (const [i, at] of addresses.entries()) expect(await read(at)).toBe(i);
  });

  test('a window admits exactly its limit, and then opens again', async () => {
    const answers = await Promise.all(Array.from({ length: 30 }, (_, i) => (i % 2 ? a : b).consume('k', 10, HOUR)));
    expect(answers.filter((left) => left === 0)).toHaveLength(10);
    expect(answers.filter((left) => left > HOUR / 2 && left <= HOUR)).toHaveLength(20);
    expect(await a.consume('short', 1, 50.5)).toBe(0);
    await eventually(async () => (await b.consume('short', 1, 50.5)) === 0);
  });

  test("a refused call doesn't use up a larger limit on the same key", async () => {
    for (let i = 0; i < 5; i++) await a.consume('shared', 1, HOUR);
    expect(await b.consume('shared', 2, HOUR)).toBe(0);
    expect(await b.consume('shared', 2, HOUR)).toBeGreaterThan(0);
  });

  test('a lock has as many holders as its concurrency, and a waiter can give up', async () => {
    const leave = await a.lock('k', request({ concurrency: 2 }));
    const leaveToo = await b.lock('k', request({ concurrency: 2, signal: AbortSignal.abort() }));
    await expect(b.lock('k', request({ concurrency: 2, signal: AbortSignal.abort('why') }))).rejects.toBe('why');
    const waiting = b.lock('k', request({ concurrency: 2 }));
    await leave();
    await Promise.all([(await waiting)(), leaveToo()]);
  });

  test('a lock is granted in the order of asking', async () => {
    const order: number[] = [];
    const leave = await a.lock('k', request());
    const waiters = [0, 1, 2, 3].map(async (i) => {
      const done = await b.lock('k', request());
      order.push(i);
      await done();
    });
    await leave();
    await Promise.all(waiters);
    expect(order).toEqual([0, 1, 2, 3]);
  });
}
