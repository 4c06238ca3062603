import { Cached, Evicts, Guarded, Lazy, type Principal, registry, runAs, unload } from 'proxyweave';
import { Batched, Locked, Timeout } from 'proxyweave/resilience';
import { advance, ann, bob, cached, evicting, finish, range, sleep, useSettings, whoAsks } from './support';

// A program may rely on each of these, so only `follow` or `strict` may change them.
const heard = useSettings();

test.each(['key', 'tag', 'member'])(
  "an outer entry outlives the inner one's eviction by %s, in flight too",
  async (by) => {
    const price = cached(async () => 1, { tags: 'price' });
    const charge = cached(async () => [await price.get(), await sleep(10)][0]);
    const evict = () =>
      by === 'tag' ? registry.evictTags('price') : by === 'key' ? price.evict() : registry.evict(price);
    const first = charge.get();
    await advance(5);
    await evict();
    await finish(Promise.all([first, charge.get()]));
    await evict();
    await charge.get();
    expect(charge.runs).toBe(1);
  },
);

test('an outer entry outlives `unload`', () => {
  class Config {
    @Lazy
    get value() {
      return 1;
    }
  }
  const config = new Config();
  const outer = cached(() => config.value);
  outer.get();
  unload(config, 'value');
  outer.get();
  expect(outer.runs).toBe(1);
});

test('an inner policy is asked once, whatever other caches the program has', async () => {
  cached(() => 1, { per: 'tenant' });
  const allow = jest.fn(() => true);
  class Vault {
    @Guarded({ allow })
    async read() {}
  }
  const outer = cached(() => new Vault().read());
  await runAs(ann, async () => [await Promise.all([outer.get(), outer.get()]), await outer.get()]);
  expect([outer.runs, allow.mock.calls.length]).toEqual([1, 1]);
});

test("a writer's reads hit the cache", async () => {
  const reader = cached(async () => 1, { tags: 'value' });
  const body = async () => [await reader.get(), await reader.get()];
  await evicting({ tags: 'value' }, body)();
  await evicting({ tags: 'value' }, body, Locked(), Timeout('1s'))();
  expect(reader.runs).toBe(2);
});

test('a locked writer evicts once, so the next holder of the lock keeps what it loads', async () => {
  class Account {
    @Cached
    async balance() {}
    @Evicts({ method: 'balance' })
    @Locked({ name: 'account' })
    @Timeout('1s')
    async pay() {}
    @Locked({ name: 'account' })
    async audit() {
      return this.balance();
    }
  }
  const account = new Account();
  await account.balance();
  await Promise.all([account.pay(), account.audit()]);
  await account.balance();
  expect(account).toHaveStats('balance', { executions: 2, evictions: 1 });
});

test("a result that doesn't depend on the caller is loaded once for all", async () => {
  const personal = cached(async () => whoAsks());
  const service = cached(async () => ({ rows: await sleep(5), late: sleep(20) }));
  const calls = range(10).map((id) => runAs({ id }, () => Promise.all([service.get(), personal.get()])));
  await finish(Promise.all(calls));
  expect(service.runs).toBe(1);
});

test('fields of the principal other than the documented four are ignored', async () => {
  class Rows {
    @Batched({ via: 'findMany' })
    async find(_id: number) {}
    async findMany(ids: number[]) {
      return ids;
    }
  }
  const [me, rows] = [cached(whoAsks), new Rows()];
  const visit = (requestId: number) =>
    runAs({ ...bob, requestId } as Principal, () => (me.get(), rows.find(requestId)));
  await finish(Promise.all(range(3).map(visit)));
  expect([me.runs, registry.stats(rows, 'find').executions]).toEqual([1, 1]);
});

test('an instance is a key by identity, and `key` may return undefined', () => {
  const [plain, keyed, query] = [cached(() => 1), cached(() => 1, { key: () => undefined }), new (class Query {})()];
  for (const id of range(2)) expect([plain.get(query), keyed.get(id)]).toEqual([1, 1]);
  expect([plain.runs, keyed.runs]).toEqual([1, 1]);
});

test('a stale value hides an error with a status of 403', async () => {
  const failure = Object.assign(new Error('refused'), { status: 403 });
  let isRefused = false;
  const service = cached(async () => (isRefused ? Promise.reject(failure) : 'old'), { ttl: 10, staleIfError: '1h' });
  await service.get();
  await advance(20);
  isRefused = true;
  expect([await service.get(), heard()]).toEqual(['old', [failure]]);
});

test('a call that joins its own load starts no timer', async () => {
  const loop = cached(async (): Promise<unknown> => (await null, loop.get()));
  void loop.get();
  await advance(0);
  expect([jest.getTimerCount(), loop.runs]).toEqual([0, 1]);
});

test('the stats have no counter of `verify`', () => {
  const service = cached(() => 1);
  service.get();
  expect(Object.keys(registry.stats(service, 'get')).sort()).toEqual([
    'calls',
    'denied',
    'errors',
    'evictions',
    'executions',
    'hitRate',
    'hits',
    'joined',
    'misses',
    'size',
  ]);
});
