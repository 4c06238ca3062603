import type { EntryAddress, Store } from 'proxyweave';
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

async function put(store: Store, at: EntryAddress, stored: ReturnType<typeof fresh>) {
  const visit = store.visit(at);
  expect(await visit.claim()).toBeUndefined();
  expect(await visit.save(stored)).toBe(true);
  visit.release();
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
