// A builder and a database that use each other as drizzle's do.
import { Cached, configure, Evicts } from 'proxyweave';
import { useReports } from './support';

const reports = useReports();
let rows: string[];
beforeEach(() => {
  jest.useFakeTimers();
  rows = [];
});
afterEach(() => void jest.useRealTimers());

const send = (names: string[]) => new Promise((resolve) => setTimeout(resolve, 10)).then(() => rows.push(...names));

class Prepared {
  constructor(private readonly name: string) {}
  getQuery() {
    return this.name;
  }
  mapResult(result: number) {
    return { rowCount: result };
  }
}

class Insert {
  constructor(private readonly name: string) {}
  getSQL() {
    return this.name;
  }
  _prepare() {
    return new Prepared(this.name);
  }
  values() {
    rows.push(this.name);
    return [[this.name]];
  }
  then(onValue: (count: number) => unknown, onError: (error: unknown) => unknown) {
    return send([this.name]).then(onValue, onError);
  }
}

const db = {
  run: async (query: Insert) => send([query.getSQL()]),
  async batch(queries: Insert[]) {
    const prepared = queries.map((query) => query._prepare());
    const count = await send(prepared.map((query) => query.getQuery()));
    return prepared.map((query) => query.mapResult(count));
  },
};

class Users {
  @Cached()
  count() {
    return rows.length;
  }
  @Evicts({ method: 'count' })
  add(name: string) {
    return new Insert(name);
  }
}

describe.each([false, true])('with strict %s', (strict) => {
  beforeEach(() => configure({ strict }));

  test('a batch evicts when it has run, before its caller hears', async () => {
    const users = new Users();
    const seen = db.batch([users.add('ann'), users.add('bob')]).then((results) => [results, users.count()]);
    users.count();
    await jest.advanceTimersByTimeAsync(100);
    expect([await seen, reports]).toEqual([[[{ rowCount: 2 }, { rowCount: 2 }], 2], []]);
  });

  test('a sync method that gives rows evicts', async () => {
    const users = new Users();
    const query = users.add('ann');
    users.count();
    expect([query.values(), users.count()]).toEqual([[['ann']], 1]);
    await jest.advanceTimersByTimeAsync(100);
    expect([rows, reports]).toEqual([['ann'], []]);
  });

  test('a builder that the database runs is reported, once', async () => {
    const users = new Users();
    void db.run(users.add('ann'));
    void db.run(users.add('bob'));
    await jest.advanceTimersByTimeAsync(100);
    expect([rows, reports]).toEqual([['ann', 'bob'], ['QUERY_UNSEEN']]);
  });
});

test("one that has started by itself isn't run again by the database", async () => {
  const query = new Users().add('ann');
  await jest.advanceTimersByTimeAsync(100);
  await expect(db.run(query)).rejects.toMatchObject({ code: 'QUERY_STARTED' });
});
