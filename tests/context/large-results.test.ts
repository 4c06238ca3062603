// A large result is searched for promises only in part, unless its load turns out to have left work running.
import { Cached, currentPrincipal, registry, runAs, weave } from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import { ann, bob, cached, deferred, range, settle, useSettings } from './support';

/** Rows that count how often a search opens them. */
function watchedRows(count: number) {
  const opened = { count: 0 };
  const ownKeys = (row: object) => (opened.count++, Reflect.ownKeys(row));
  return { opened, rows: range(count).map((id) => new Proxy({ id }, { ownKeys })) };
}

/** Many rows, with one promise far down among them. */
const hiding = (late: Promise<unknown>) => range(500).map((id) => (id === 400 ? { id, late } : { id }));
const lateIn = (rows: { late?: Promise<unknown> }[]) => rows[400]!.late;

describe('under strict', () => {
  useSettings({ strict: true });

  test('a miss opens no more of a large graph than of a small one', () => {
    const openedBy = (size: number) => {
      const { opened, rows } = watchedRows(size);
      const org = { users: rows };
      cached((id) => ({ id, org })).get(1);
      return opened.count;
    };
    expect(openedBy(50_000)).toBe(openedBy(1000));
    expect(openedBy(1000)).toBeLessThan(10);
  });

  test('rows that each promise the same large value have it searched once', async () => {
    const { opened, rows } = watchedRows(100);
    cached(() => range(50).map(() => ({ team: Promise.resolve({ rows }) }))).get();
    await settle();
    expect(opened.count).toBeLessThanOrEqual(200);
  });

  test('such a result is kept', async () => {
    const service = cached(async () => watchedRows(1000).rows);
    await service.get();
    await service.get();
    expect(service.runs).toBe(1);
  });

  test('what a hidden promise reads still evicts the entry, and what was made from it', async () => {
    let price = 1;
    const prices = cached(() => price);
    prices.get();
    const gate = deferred();
    const list = cached(async () => hiding(gate.promise.then(() => prices.get())));
    const page = cached(async () => ({ rows: await list.get() }));
    await page.get();
    gate.resolve(undefined);
    await settle();
    for (price = 2; price < 5; price++) {
      await prices.evict();
      expect(await lateIn((await page.get()).rows)).toBe(price);
    }
    const { runs } = list;
    await page.get();
    expect(list.runs).toBe(runs);
  });
});

describe('with neither setting', () => {
  useSettings();

  function inboxes() {
    const gate = deferred();
    const body = () => hiding(gate.promise.then(() => currentPrincipal()?.id));
    return { gate, body };
  }

  // Each test has a name of its own, since a member that has hidden a promise is searched in full from then on.
  test.each([
    ['after the promise has settled', 'after'],
    ['while it is pending', 'during'],
    ['by joining the load', 'joining'],
  ])('another user who comes %s gets their own', async (name, when) => {
    const { gate, body } = inboxes();
    const service = cached(async () => body(), { name });
    const first = runAs(ann, () => service.get());
    if (when !== 'joining') await first;
    if (when === 'after') gate.resolve();
    if (when === 'after') await settle();
    const second = runAs(bob, () => service.get());
    await settle();
    gate.resolve(undefined);
    await jest.advanceTimersByTimeAsync(100);
    expect([await lateIn(await first), await lateIn(await second)]).toEqual(['ann', 'bob']);
  });

  test('another user of a sync member gets their own', async () => {
    const { gate, body } = inboxes();
    const service = cached(body, { name: 'sync' });
    runAs(ann, () => service.get());
    gate.resolve(undefined);
    await settle();
    expect(await lateIn(runAs(bob, () => service.get()))).toBe('bob');
  });

  test("a promise in a batch's item, which asks who is calling, keeps the entry from another user", async () => {
    const gate = deferred();
    class Inboxes {
      async one(_id: number): Promise<{ late: Promise<unknown> }> {
        throw new Error('batched');
      }
      async many(ids: number[]) {
        return ids.map(async () => ({ late: gate.promise.then(() => currentPrincipal()?.id) }));
      }
    }
    const inboxes = new (weave(Inboxes, { one: [Cached(), Batched({ via: 'many' })] }))();
    const first = await runAs(ann, () => inboxes.one(1));
    gate.resolve(undefined);
    expect(await first.late).toBe('ann');
    expect(await (await runAs(bob, () => inboxes.one(1))).late).toBe('bob');
  });

  test('users share a large result that holds no promise, with no wait', async () => {
    const service = cached(async () => watchedRows(1000).rows);
    const results = await Promise.all([ann, bob].map((user) => runAs(user, () => service.get())));
    expect(await runAs(bob, () => service.get())).toBe(results[0]);
    expect(registry.stats(service, 'get')).toMatchObject({ misses: 1, hits: 2 });
  });
});
