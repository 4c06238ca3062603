import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { knex, type Knex } from 'knex';
import { Client } from 'pg';
import { Cached, configure, Evicts, Guarded, inTransaction, registry, runAs } from 'proxyweave';
import { Locked, Timeout } from 'proxyweave/resilience';
import { ann, deferred, EVERY_MODE, outcome, range } from '../context/support';
import { describeWithPostgres, PostgresServer } from '../support/postgres';
import { eventually } from '../support/redis';

jest.setTimeout(60_000);

describeWithPostgres('on PostgreSQL', () => {
  const server = new PostgresServer();
  const transactions = new AsyncLocalStorage<Knex>();
  let db: Knex;
  let queries: string[] = [];
  const accounts = () => (transactions.getStore() ?? db)('accounts');
  const sent = (verb: string) => queries.filter((sql) => sql.startsWith(verb));

  class Bank {
    @Cached({ tags: (id) => ['accounts', `account:${id}`] })
    async balance(id: number): Promise<number | undefined> {
      return (await accounts().where({ id }).first())?.money;
    }

    @Cached
    async total() {
      return (await this.balance(1))! + (await this.balance(2))!;
    }

    @Cached({ tags: 'accounts' })
    ids() {
      return accounts().orderBy('id').pluck('id');
    }

    @Guarded({ result: (_, rows) => (rows as unknown[]).length === 1 })
    findOne(where: object) {
      return accounts().where(where).select('id');
    }

    @Evicts({ method: 'balance', args: (id) => [id] })
    async set(id: number, money: number) {
      await accounts().where({ id }).update({ money });
    }

    @Evicts({ tags: (id) => `account:${id}` })
    @Locked()
    async withdraw(id: number, amount: number) {
      const money = (await this.balance(id))!;
      if (money >= amount)
        await accounts()
          .where({ id })
          .update({ money: money - amount });
      return money >= amount;
    }

    @Evicts({ tags: 'accounts' })
    @Timeout(20)
    async setInTime(id: number, money: number) {
      await accounts().where({ id }).update({ money });
    }

    @Evicts({ tags: 'accounts' })
    remove() {
      return accounts().del();
    }

    @Evicts({ tags: 'more' })
    @Evicts({ tags: 'accounts' })
    open(id: number, money: number) {
      return accounts().insert({ id, money });
    }
  }

  beforeAll(async () => {
    await server.start();
    db = knex({ client: 'pg', connection: server.connection }).on('query', ({ sql }) => queries.push(sql));
    await db.raw('create table accounts (id int primary key, money int not null)');
  });
  afterAll(async () => {
    await db?.destroy();
    await server.stop();
  });
  beforeEach(async () => {
    await db.raw('delete from accounts; insert into accounts values (1, 100), (2, 100), (3, 100)');
    queries = [];
  });

  describe.each(EVERY_MODE)('%s', (_, settings) => {
    const follows = Object.keys(settings).length > 0;
    let bank: Bank;
    beforeEach(() => {
      configure({ follow: undefined, strict: undefined, ...settings });
      bank = new Bank();
    });

    describe.each(['read committed', 'repeatable read'] as const)('a transaction at %s', (isolationLevel) => {
      const transact = <T>(body: () => Promise<T>) =>
        inTransaction(() => db.transaction((trx) => transactions.run(trx, body), { isolationLevel }));

      /** Runs `first` in a transaction, which holds its connection until the test gives it its last step. */
      async function begin(first: () => Promise<unknown>) {
        const [begun, last] = [deferred<unknown>(), deferred<() => unknown>()];
        const ended = outcome(transact(async () => (begun.resolve(await outcome(first())), (await last.promise)())));
        const end = (step: () => unknown = () => {}) => (last.resolve(step), ended);
        return { saw: await begun.promise, end, rollBack: () => end(() => Promise.reject(new Error('rolled back'))) };
      }

      test('leaves no old value from a reader who came between the write and the commit', async () => {
        const transaction = await begin(() => bank.set(1, 20));
        expect([await bank.balance(1), await bank.total()]).toEqual([100, 200]);
        expect(await transaction.end(() => bank.balance(1))).toBe(20);
        expect([await bank.balance(1), await bank.total()]).toEqual([20, follows ? 120 : 200]);
      });

      test('gives nobody what it wrote, read and rolled back', async () => {
        const transaction = await begin(
          async () => (await bank.set(1, 20), [await bank.balance(1), await bank.total()]),
        );
        expect([transaction.saw, await bank.balance(1), await bank.total()]).toEqual([[20, 120], 100, 200]);
        expect([await transaction.rollBack(), await bank.balance(1), await bank.total()]).toEqual([
          'rolled back',
          100,
          200,
        ]);
      });

      test('gives nobody what its snapshot shows of a row that another has since changed', async () => {
        const transaction = await begin(() => bank.balance(2));
        await transact(() => bank.set(1, 20));
        expect(await transaction.end(() => bank.balance(1))).toBe(isolationLevel === 'repeatable read' ? 100 : 20);
        expect(await bank.balance(1)).toBe(20);
      });

      test("leaves the cache right when it collides with another's write", async () => {
        const [one, other] = [await begin(() => bank.balance(1)), await begin(() => bank.set(1, 50))];
        const blocked = one.end(() => bank.set(1, 20));
        await bank.balance(1);
        await other.end();
        const [code, money] = isolationLevel === 'repeatable read' ? ['40001', 50] : [undefined, 20];
        expect([await blocked, await bank.balance(1)]).toEqual([code, money]);
      });

      test('evicts again at the commit, for a write that was made under a savepoint', async () => {
        const savepoint = <T>(body: () => Promise<T>) =>
          inTransaction(() => transactions.getStore()!.transaction((trx) => transactions.run(trx, body)));
        const transaction = await begin(async () => {
          await savepoint(() => bank.set(1, 20));
          await outcome(
            savepoint(async () => Promise.reject(new Error(String([await bank.set(2, 0), await bank.balance(2)])))),
          );
          return [await bank.balance(1), await bank.balance(2)];
        });
        expect([transaction.saw, await bank.balance(1)]).toEqual([[20, 100], 100]);
        await transaction.end();
        expect([await bank.balance(1), await bank.balance(2)]).toEqual([20, 100]);
      });

      test('evicts again at the commit, for a query that the caller chained', async () => {
        const transaction = await begin(async () => bank.remove().where({ id: 1 }));
        expect(await bank.ids()).toEqual([1, 2, 3]);
        expect([await transaction.end(() => bank.ids()), await bank.ids()]).toEqual([
          [2, 3],
          [2, 3],
        ]);
      });

      test('leaves the last committed value, among readers who never pause', async () => {
        let isOver = false;
        const readers = range(2).map(async () => {
          while (!isOver) await Promise.all([bank.balance(1), nextTurn()]);
        });
        const seen = [];
        for (const money of range(15)) seen.push((await transact(() => bank.set(1, money)), await bank.balance(1)));
        isOver = true;
        await Promise.all(readers);
        expect(seen).toEqual(range(15));
      });

      test('works by hand, on two clients of pg', async () => {
        const [writer, reader] = [new Client(server.connection), new Client(server.connection)];
        class Rows {
          @Cached({ key: () => null })
          async money(client: Client) {
            return (await client.query('select money from accounts where id = 1')).rows[0].money;
          }
          @Evicts({ method: 'money' })
          set(money: number) {
            return writer.query('update accounts set money = $1 where id = 1', [money]);
          }
        }
        const rows = new Rows();
        const attempt = async (end: string) => {
          const [written, read] = [deferred<number>(), deferred()];
          const ended = inTransaction(async () => {
            await writer.query(`begin isolation level ${isolationLevel}`);
            await rows.set(20);
            written.resolve(await rows.money(writer));
            await read.promise;
            await writer.query(end);
          });
          return [
            await written.promise,
            await rows.money(reader),
            await (read.resolve(), ended.then(() => rows.money(reader))),
          ];
        };
        try {
          await Promise.all([writer.connect(), reader.connect()]);
          expect([await attempt('rollback'), await attempt('commit')]).toEqual([
            [20, 100, 100],
            [20, 100, 20],
          ]);
        } finally {
          await Promise.all([writer.end(), reader.end()]);
        }
      });
    });

    test('of two withdrawals at once, one is refused', async () => {
      expect([await Promise.all([bank.withdraw(1, 80), bank.withdraw(1, 80)]), await bank.balance(1)]).toEqual([
        [true, false],
        20,
      ]);
    });

    test('a write that timed out behind a row lock evicts when it lands', async () => {
      const holder = await db.transaction();
      await holder('accounts').where({ id: 1 }).forUpdate();
      expect([await outcome(bank.setInTime(1, 20)), await bank.balance(1)]).toEqual(['TIMEOUT', 100]);
      await holder.commit();
      await eventually(async () => (await bank.balance(1)) === 20);
    });

    describe('a query builder', () => {
      test('that an evicting method returns runs once, with what the caller adds, and then evicts', async () => {
        await bank.ids();
        const query = bank.remove().where({ id: 1 });
        await nextTurn();
        expect([registry.has(bank, 'ids'), sent('delete')]).toEqual([true, []]);
        expect([await query, await query, await bank.ids()]).toEqual([1, 1, [2, 3]]);
        expect(sent('delete')).toEqual(['delete from "accounts" where "id" = $1']);
      });

      test('may be chained through several steps, and several decorators', async () => {
        await bank.balance(1);
        expect(await bank.open(1, 5).onConflict('id').merge().returning('money')).toEqual([{ money: 5 }]);
        expect([await bank.balance(1), sent('insert').length]).toEqual([5, 1]);
      });

      test("may be printed, and given the caller's transaction", async () => {
        const query = bank.remove().where({ id: 1 });
        expect(query.toString()).toBe('delete from "accounts" where "id" = 1');
        await inTransaction(() => db.transaction(async (trx) => void (await query.transacting(trx))));
        expect([await bank.ids(), sent('delete').length]).toEqual([[2, 3], 1]);
      });

      test('evicts when its query fails too', async () => {
        await bank.ids();
        expect([await outcome(bank.open(1, 5).then()), registry.has(bank, 'ids')]).toEqual(['23505', false]);
      });

      test('evicts only when its query has landed', async () => {
        const holder = await db.transaction();
        await holder('accounts').where({ id: 1 }).forUpdate();
        const removing = bank.remove().where({ id: 1 }).then();
        expect(await bank.ids()).toEqual([1, 2, 3]);
        await holder.commit();
        expect([await removing, await bank.ids()]).toEqual([1, [2, 3]]);
      });

      test(`on which nothing is chained ${settings.strict ? 'waits to be run' : 'starts by itself'}`, async () => {
        await bank.ids();
        const query = bank.open(4, 5);
        if (settings.strict) await db.raw('select 1');
        else await eventually(() => !registry.has(bank, 'ids'));
        expect(sent('insert')).toHaveLength(settings.strict ? 0 : 1);
        await query;
        expect([await bank.ids(), sent('insert').length]).toEqual([[1, 2, 3, 4], 1]);
      });

      test('is awaited by @Cached, once for all callers', async () => {
        expect([...(await Promise.all([bank.ids(), bank.ids()])), await bank.ids()]).toEqual(
          range(3).map(() => [1, 2, 3]),
        );
        expect(sent('select')).toHaveLength(1);
      });

      test('is awaited by a `result` policy', async () => {
        const find = (where: object) => outcome(runAs(ann, async () => bank.findOne(where)));
        expect([await find({ id: 1 }), await find({ money: 100 })]).toEqual([[{ id: 1 }], 'FORBIDDEN']);
        expect(sent('select')).toHaveLength(2);
      });
    });
  });
});
