import { sql as drizzleSql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/postgres-js';
import postgres from 'postgres';
import { Cached, configure, Evicts, Lazy, Logged, weave } from 'proxyweave';
import { Traced } from 'proxyweave/otel';
import { CircuitBreaker, Timeout } from 'proxyweave/resilience';
import { describeWithPostgres, PostgresServer } from '../support/postgres';
import { drain, nextTimer, useReports } from './support';

describeWithPostgres('queries of postgres.js', () => {
  const reports = useReports();
  const server = new PostgresServer();
  let sql: postgres.Sql;

  beforeAll(async () => {
    await server.start();
    // One connection, so that a read comes after every query that was sent before it.
    sql = postgres({ ...server.connection, max: 1 });
    await sql`create table counts (n int)`;
  }, 60_000);
  beforeEach(() => sql`delete from counts; insert into counts values (0)`.simple());
  afterAll(async () => {
    await sql.end();
    await server.stop();
  });

  const count = async () => (await nextTimer(), (await sql`select sum(n)::int as n from counts`)[0]!.n);

  function counterWith(...aspects: unknown[]) {
    class Counter {
      @Cached({ per: 'everyone' })
      read() {
        return sql`select n from counts`.values();
      }
      bump() {
        return sql`update counts set n = n + 1 returning n`;
      }
    }
    return new (weave(Counter, { bump: aspects as never[] }))();
  }
  type Query = ReturnType<ReturnType<typeof counterWith>['bump']>;
  const evicting = () => Evicts({ method: 'read' });
  const nested = (query: Query) => sql`with bumped as (${query}) select n from bumped`;

  describe.each([false, true])('with strict %s', (strict) => {
    beforeEach(() => configure({ strict }));

    test.each<[string, (query: Query) => unknown]>([
      ['awaited', (query) => query],
      ['awaited later', async (query) => (await count(), query)],
      ['asked for values', (query) => query.values()],
      ['executed and not awaited', (query) => (query.execute(), count())],
      ['read row by row', (query) => query.forEach(() => {})],
      ['read through a cursor', (query) => drain(query.cursor())],
    ])('one that is %s runs once, and evicts', async (_, use) => {
      const counter = counterWith(evicting());
      await counter.read();
      await use(counter.bump());
      expect([...(await counter.read()).flat(), await count(), reports]).toEqual([1, 1, []]);
    });

    test('one that is nested in another runs once, and is reported', async () => {
      const [row] = await nested(counterWith(evicting()).bump());
      expect([row, await count(), reports]).toEqual([{ n: 1 }, 1, ['QUERY_UNSEEN']]);
    });

    test('one that nobody runs is never sent', async () => {
      void counterWith(evicting()).bump();
      expect(await count()).toBe(0);
    });

    test.each([
      ['a log', () => Logged({ logger() {}, result: true, toJSON: true })],
      ['a span', () => Traced()],
      ['a breaker', () => CircuitBreaker()],
      ['@Lazy', () => Lazy()],
    ])('under %s it can be nested', async (_, aspect) => {
      const [row] = await nested(counterWith(aspect()).bump());
      expect([row, await count(), reports]).toEqual([{ n: 1 }, 1, []]);
    });

    test('under a timeout it runs once and evicts, and a chained call sends nothing', async () => {
      const counter = counterWith(evicting(), Timeout('1m'));
      await counter.read();
      await counter.bump();
      expect(() => counter.bump().values()).toThrow('Call values() inside the method');
      expect([...(await counter.read()).flat(), await count()]).toEqual([1, 1]);
    });

    test("Drizzle's insert on it is executed once for each value of a placeholder", async () => {
      const counts = pgTable('counts', { n: integer() });
      class Counts {
        @Cached({ per: 'everyone' })
        async all() {
          return (await sql`select n from counts order by n`.values()).flat();
        }
        @Evicts({ method: 'all' })
        add() {
          return drizzle(sql)
            .insert(counts)
            .values({ n: drizzleSql.placeholder('n') })
            .returning();
        }
      }
      const service = new Counts();
      const insert = service.add();
      expect([await insert.execute({ n: 1 }), await service.all()]).toEqual([[{ n: 1 }], [0, 1]]);
      expect([await insert.execute({ n: 2 }), await service.all()]).toEqual([[{ n: 2 }], [0, 1, 2]]);
    });
  });
});
