import { Cached, configure, Evicts, Guarded, Logged, runAs, weave } from 'proxyweave';
import { Traced } from 'proxyweave/otel';
import { CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';
import { openUsers } from './sqlite';
import { drain, nextTimer, useReports } from './support';

const reports = useReports();
let source: Awaited<ReturnType<typeof openUsers>>;
beforeEach(async () => void (source = await openUsers()));
afterEach(() => source.db.destroy());

/** Long enough for a query that has been started to reach the database. */
async function settle() {
  await new Promise((resolve) => setImmediate(resolve));
  await source.db.raw('select 1');
  source.queries.splice(source.queries.indexOf('select 1'), 1);
}

const asAnn = <Result>(body: () => Result) => runAs({ id: 'ann' }, body);
const logger = () => {};

function usersWith(...aspects: unknown[]) {
  const { db } = source;
  class Users {
    @Cached({ per: 'everyone' })
    names() {
      return db('users').pluck('name');
    }
    @Evicts({ method: 'names' })
    remove() {
      return db('users').del();
    }
    @Evicts({ method: 'names' })
    add(id: number, name: string) {
      return db('users').insert({ id, name });
    }
    @Evicts({ method: 'names' })
    removeAnn() {
      return db('users').del().where({ id: 1 });
    }
  }
  return new (weave(Users, { remove: aspects as never[], removeAnn: aspects as never[] }))();
}
const plain = () => usersWith(Logged({ logger }));

describe.each([false, true])('with strict %s', (strict) => {
  beforeEach(() => configure({ strict }));

  test('a cached builder runs once, for callers together and after', async () => {
    const users = plain();
    const lists = [...(await Promise.all([users.names(), users.names()])), await users.names()];
    expect([lists, source.queries.length]).toEqual([Array(3).fill(['ann', 'bob', 'cy']), 1]);
  });

  test.each([
    ['a log', () => Logged({ logger, result: true })],
    ['a span', () => Traced()],
    ['a guard', () => Guarded({ allow: () => true })],
    ['a quota', () => RateLimited({ limit: 1, window: '1h' })],
    ['a breaker', () => CircuitBreaker()],
  ])('an evicting builder under %s runs once, with what its caller chained', async (_, aspect) => {
    const users = usersWith(aspect());
    const query = asAnn(() => users.remove().where({ id: 1 }));
    await users.names();
    expect([await query, await query]).toEqual([1, 1]);
    expect(await users.names()).toEqual(['bob', 'cy']);
    expect(source.queries.filter((sql) => sql.startsWith('delete'))).toEqual(['delete from `users` where `id` = ?']);
    expect(reports).toEqual([]);
  });

  describe.each([
    ['a lock', () => Locked()],
    ['a retry', () => Retry({ delay: 0 })],
    ['a timeout', () => Timeout('1m')],
    ['a `result` policy', () => Guarded({ result: () => true })],
    ['an async `allow` policy', () => Guarded({ allow: async () => true, async: true })],
  ])('under %s', (_, aspect) => {
    test('a builder that was chained inside the method runs once, and evicts', async () => {
      const users = usersWith(aspect());
      await users.names();
      expect(await asAnn(() => users.removeAnn())).toBe(1);
      expect([await users.names(), source.queries.length, reports]).toEqual([['bob', 'cy'], 3, []]);
    });

    test('a `where` from outside is refused with the fix, and deletes nothing', async () => {
      const users = usersWith(aspect());
      const chain = () => void asAnn(() => users.remove().where({ id: 1 }));
      expect(chain).toThrow(/where/);
      await settle();
      expect(chain).toThrow(/Users.remove returns, so its caller gets a plain promise.*Call where\(\) inside/);
      await settle();
      expect([source.ids(), source.queries]).toEqual([[1, 2, 3], []]);
    });
  });

  test("a `where` on a member's first call, which waits for a lock, is reported and deletes nothing", async () => {
    const users = usersWith(Locked());
    const holder = users.removeAnn();
    expect(() => void users.remove().where({ id: 2 })).toThrow('where is not a function');
    await holder;
    await settle();
    expect([source.ids(), reports]).toEqual([[2, 3], ['NOT_CHAINABLE']]);
  });

  test('a caller who only probes for a method, and then waits, is served', async () => {
    const users = usersWith(Guarded({ allow: async () => true, async: true }));
    const pending = asAnn(() => users.removeAnn());
    expect(typeof pending.pipe).toBe('undefined');
    expect([await pending, reports]).toEqual([1, []]);
  });

  test.each<[string, (users: ReturnType<typeof plain>) => unknown, string[]]>([
    ['a step that is no query', (users) => users.add(1, 'al').onConflict('id').merge(), ['al', 'bob', 'cy']],
    ['a clone', (users) => users.remove().clone().where({ id: 2 }), ['ann', 'cy']],
    ['a transaction', (users) => source.db.transaction((trx) => users.removeAnn().transacting(trx)), ['bob', 'cy']],
    ['a callback', (users) => new Promise((done) => void users.removeAnn().asCallback(done)), ['bob', 'cy']],
    ['a stream', (users) => drain(users.removeAnn().returning('id').stream()), ['bob', 'cy']],
  ])('a query that is run through %s evicts', async (_, run, names) => {
    const users = plain();
    await users.names();
    await run(users);
    await settle();
    expect(await users.names()).toEqual(names);
  });

  test("a failed query gives its caller the database's error, and evicts", async () => {
    const users = plain();
    await users.names();
    await expect(users.add(1, 'al')).rejects.toThrow('UNIQUE');
    expect(users).toHaveStats('names', { evictions: 1 });
  });

  test('a builder that is printed and then run is not reported', async () => {
    const query = plain().removeAnn();
    query.toString();
    await nextTimer();
    await query;
    query.toSQL();
    await nextTimer();
    expect(reports).toEqual([]);
  });

  test('a builder that is part of another query runs once, and is reported', async () => {
    const outcome = await source.db.raw('?', [plain().add(4, 'di')]).then(
      () => 'ran',
      (error: { code: string }) => error.code,
    );
    await nextTimer();
    expect([outcome, source.ids(), reports]).toEqual([
      strict ? 'ran' : 'QUERY_STARTED',
      [1, 2, 3, 4],
      ['QUERY_UNSEEN'],
    ]);
  });

  test('a builder that is only printed runs nothing', async () => {
    expect(plain().remove().where({ id: 1 }).toSQL().sql).toBe('delete from `users` where `id` = ?');
    await settle();
    expect(source.queries).toEqual([]);
  });
});

test('without strict, a builder that is left alone starts by itself, and a late `where` is refused', async () => {
  const query = plain().removeAnn();
  await settle();
  expect(() => void query.where({ id: 2 })).toThrow(expect.objectContaining({ code: 'QUERY_STARTED' }));
  expect([await query, source.ids(), source.queries.length]).toEqual([1, [2, 3], 1]);
});

test('under strict, it waits to be run', async () => {
  configure({ strict: true });
  const query = plain().remove();
  await settle();
  await query.where({ id: 2 });
  expect(source.ids()).toEqual([1, 3]);
});
