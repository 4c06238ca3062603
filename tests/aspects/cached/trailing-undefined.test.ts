import { Cached, Evicts, inTransaction, registry, runAs } from 'proxyweave';
import { ann, cached, EVERY_MODE, finish, FOLLOWING_MODES, sleep, useSettings, whoAsks } from '../../context/support';

const _ = undefined;
const REACHED: [evicted: unknown[], called: unknown[]][] = [
  [[1], [1, _]],
  [[1], [1, _, _, _, _, _]],
  [[1, _], [1]],
  [[], [_]],
  [[{ id: 1 }], [{ id: 1 }, _]],
  [
    [1, _, 2],
    [1, _, 2, _],
  ],
];

describe.each(EVERY_MODE)('%s', (_mode, settings) => {
  useSettings(settings);

  test.each(REACHED)('an eviction for %p reaches the call %p, of any user, in flight too', async (evicted, called) => {
    const service = cached(async () => (await sleep(5), whoAsks()));
    const read = () => runAs(ann, () => service.get(...called));
    await finish(read());
    await service.evict(...evicted);
    await finish(Promise.all([read(), service.evict(...evicted)]));
    await finish(read());
    expect(service.runs).toBe(3);
  });

  test.each([[[1, null]], [[1, _, 2]], [[_, 1]], [[]]])('an eviction for [1] spares the call %p', async (called) => {
    const service = cached(() => 1);
    service.get(1, _);
    service.get(...called);
    await service.evict(1);
    expect(registry.has(service, 'get', called)).toBe(true);
  });

  test('the calls still have an entry each', () => {
    const service = cached((...args) => args.length);
    expect([service.get(1), service.get(1, _)]).toEqual([1, 2]);
  });

  test('@Evicts reaches a call that passed an optional parameter on', () => {
    class Users {
      name = 'old';
      @Cached({ scope: 'class' })
      find(_id: number, _language?: string) {
        return this.name;
      }
      @Evicts({ method: 'find', args: (id) => [id] })
      rename(_id: number) {
        this.name = 'new';
      }
    }
    const users = new Users();
    users.find(1, _);
    users.rename(1);
    expect(users.find(1, _)).toBe('new');
  });

  test('a transaction reaches the first such call, which a reader made before the commit', async () => {
    const service = cached(() => 1);
    const transaction = inTransaction(async () => (await service.evict(1), sleep(5)));
    service.get(1, _);
    await finish(transaction);
    expect(registry.has(service, 'get', [1, _])).toBe(false);
  });
});

describe.each(FOLLOWING_MODES)('%s', (_mode, settings) => {
  useSettings(settings);

  test.each(REACHED)('an eviction for %p reaches what was made from the call %p', async (evicted, called) => {
    const inner = cached(() => 1);
    const outer = cached(() => inner.get(...called));
    outer.get();
    await inner.evict(...evicted);
    expect(registry.has(outer, 'get')).toBe(false);
  });

  test("a `key` that can't take `undefined` is no obstacle", async () => {
    const service = cached(() => 1, { key: (...users: { id: number }[]) => users.map(({ id }) => id) });
    service.get({ id: 1 });
    await service.evict({ id: 1 });
    expect(registry.has(service, 'get', [{ id: 1 }])).toBe(false);
  });

  test.each([(...args: unknown[]) => args, (...args: unknown[]) => JSON.stringify(args)])(
    'so it does under a `key` that takes all the arguments',
    async (key) => {
      const inner = cached(() => 1, { key });
      const outer = cached(() => inner.get(1, _));
      outer.get();
      inner.get(1, 2);
      await inner.evict(1);
      expect([registry.has(inner, 'get', [1, _]), registry.has(outer, 'get')]).toEqual([false, false]);
      expect(registry.has(inner, 'get', [1, 2])).toBe(true);
    },
  );
});
