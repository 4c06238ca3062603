import { AsyncLocalStorage } from 'node:async_hooks';
import { Cached, Evicts, inTransaction, registry, runAs } from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import {
  advance,
  ann,
  cached,
  deferred,
  EVERY_MODE,
  finish,
  FOLLOWING_MODES,
  openSocket,
  outcome,
  outcomeNow,
  settle,
  sleep,
  useSettings,
  whoAsks,
} from './support';

/** A table whose writes only their own transaction sees, until it commits. */
class Database {
  readonly committed = new Map([
    [1, 'old'],
    [2, 'other'],
  ]);
  private readonly drafts = new AsyncLocalStorage<Map<number, string>>();

  read(id: number) {
    return this.drafts.getStore()?.get(id) ?? this.committed.get(id);
  }
  write(id: number, name: string) {
    (this.drafts.getStore() ?? this.committed).set(id, name);
  }
  transaction<T>(body: () => Promise<T>) {
    return inTransaction(async () => {
      const draft = new Map<number, string>();
      const result = await this.drafts.run(draft, body);
      draft.forEach((name, id) => this.committed.set(id, name));
      return result;
    });
  }
  /** Runs `body` in a transaction, which stays open until the test ends it. */
  async begin(body: () => unknown) {
    const end = deferred<(() => unknown) | void>();
    const ended = outcome(this.transaction(async () => (await body(), (await end.promise)?.())));
    await settle();
    return {
      commit: (last?: () => unknown) => (end.resolve(last), ended),
      rollBack: () => (end.reject(new Error('rolled back')), ended),
    };
  }
}

class Users {
  readonly db = new Database();

  @Cached({ tags: (id) => `user:${id}` })
  async name(id: number) {
    return this.db.read(id);
  }
  @Cached
  async card(id: number) {
    return `<${await this.name(id)}>`;
  }
  @Evicts({ method: 'name', args: (id) => [id] })
  async byKey(id: number, name: string) {
    this.db.write(id, name);
  }
  @Evicts({ method: 'name' })
  async byMember(id: number, name: string) {
    this.db.write(id, name);
  }
  @Evicts({ tags: (id) => `user:${id}` })
  async byTag(id: number, name: string) {
    this.db.write(id, name);
  }
  async byRegistry(id: number, name: string) {
    this.db.write(id, name);
    await registry.evict(this as Users, 'name', [id]);
  }
  async byClass(id: number, name: string) {
    this.db.write(id, name);
    await registry.evict(Users, 'name');
  }
}
const WRITES = ['byKey', 'byMember', 'byTag', 'byRegistry', 'byClass'] as const;

describe.each(EVERY_MODE)('%s', (_, settings) => {
  useSettings(settings);

  describe.each(WRITES)('a transaction that evicts %s', (write) => {
    test('evicts again after the commit, for a reader who came between', async () => {
      const users = new Users();
      const transaction = await users.db.begin(() => users[write](1, 'new'));
      expect(await users.name(1)).toBe('old');
      await transaction.commit();
      expect([await users.name(1), await users.name(1)]).toEqual(['new', 'new']);
      expect(users).toHaveStats('name', { executions: 2 });
    });

    test('gives nobody its dirty value, before or after it rolls back', async () => {
      const users = new Users();
      const seen: unknown[] = [];
      const transaction = await users.db.begin(async () => {
        await users[write](1, 'dirty');
        seen.push(await users.name(1), await users.card(1));
      });
      seen.push(await users.name(1), await users.card(1), await transaction.rollBack());
      seen.push(await users.name(1), await users.card(1));
      expect(seen).toEqual(['dirty', '<dirty>', 'old', '<old>', 'rolled back', 'old', '<old>']);
    });

    test("doesn't hit what a reader has put back", async () => {
      const users = new Users();
      const transaction = await users.db.begin(() => users[write](1, 'new'));
      await users.name(1);
      expect(await transaction.commit(() => users.name(1))).toBe('new');
    });

    test('evicts again only when the outermost one settles, which hits none of it meanwhile', async () => {
      const users = new Users();
      const transaction = await users.db.begin(() => inTransaction(() => users[write](1, 'new')));
      await users.name(1);
      expect([await transaction.commit(() => users.name(1)), await users.name(1)]).toEqual(['new', 'new']);
    });

    test("hides what it evicted from an inner one too, and from no other's", async () => {
      const users = new Users();
      const transaction = await users.db.begin(() => users[write](1, 'new'));
      await users.name(1);
      expect(await users.db.transaction(() => users.name(1))).toBe('old');
      expect(users).toHaveStats('name', { hits: 1 });
      expect(await transaction.commit(() => inTransaction(() => users.name(1)))).toBe('new');
    });
  });

  test('evicts again after a failure too, since the commit may have gone through', async () => {
    const users = new Users();
    const transaction = await users.db.begin(() => users.byKey(1, 'new'));
    await users.name(1);
    users.db.committed.set(1, 'new');
    await transaction.rollBack();
    expect(await users.name(1)).toBe('new');
  });

  test('overtakes a load that began before the commit', async () => {
    const users = new Users();
    const slow = cached(async () => [users.db.read(1), await sleep(10)][0], { tags: 'user:1' });
    const transaction = await users.db.begin(() => users.byTag(1, 'new'));
    const early = slow.get();
    await transaction.commit();
    expect([await finish(early), await finish(slow.get())]).toEqual(['old', 'new']);
  });

  test('evicts again by the arguments as they were', async () => {
    const find = cached(async ({ id }) => id);
    const query = { id: 1 };
    const transaction = await new Database().begin(() => find.evict(query));
    query.id = 2;
    await find.get({ id: 1 });
    await transaction.commit();
    expect(registry.has(find, 'get', [{ id: 1 }])).toBe(false);
  });

  test('stores nothing that it loads, evicted or not, and still hits the rest', async () => {
    const users = new Users();
    await users.name(2);
    await users.db.transaction(async () => {
      users.db.write(1, 'first');
      expect(await users.card(1)).toBe('<first>');
      users.db.write(1, 'second');
      expect([await runAs(ann, () => users.card(1)), await users.name(2)]).toEqual(['<second>', 'other']);
    });
    expect([registry.stats(users, 'name'), registry.stats(users, 'card')]).toMatchObject([
      { size: 1, hits: 1 },
      { size: 0 },
    ]);
  });

  test.each(['the transaction', 'the reader'])(
    'shares no load with a reader outside, when %s is first',
    async (first) => {
      const db = new Database();
      const slow = cached(async () => [db.read(1), await sleep(10)][0]);
      const inside = () =>
        outcome(
          db.transaction(async () => (db.write(1, 'dirty'), Promise.reject(new Error((await slow.get()) as string)))),
        );
      const calls = first === 'the reader' ? [slow.get(), inside()] : [inside(), slow.get()].reverse();
      expect([await finish(Promise.all(calls)), await slow.get()]).toEqual([['old', 'dirty'], 'old']);
    },
  );

  test('shares no batch with a reader outside', async () => {
    const db = new Database();
    class Rows {
      @Cached
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<unknown> {
        throw new Error('unused');
      }
      async findMany(ids: number[]) {
        return ids.map((id) => db.read(id));
      }
    }
    const rows = new Rows();
    const inside = db.transaction(async () => (db.write(1, 'dirty'), [await rows.find(1), await sleep(10)][0]));
    expect(await finish(Promise.all([inside, rows.find(1)]))).toEqual(['dirty', 'old']);
  });

  test('starts no refresh of a stale value that would store its dirty one', async () => {
    const db = new Database();
    const reader = cached(async () => db.read(1), { ttl: 10, staleWhileRevalidate: '1h' });
    await reader.get();
    await advance(20);
    const transaction = await db.begin(() => (db.write(1, 'dirty'), reader.get()));
    await transaction.rollBack();
    expect(await reader.get()).toBe('old');
  });

  test('stores nothing from a load that outlasts it', async () => {
    const db = new Database();
    const slow = cached(async () => [db.read(1), await sleep(10)][0]);
    const transaction = await db.begin(() => void (db.write(1, 'dirty'), slow.get()));
    await transaction.rollBack();
    await advance(10);
    expect(await finish(slow.get())).toBe('old');
  });

  test('keeps recursion within one call memoized', () => {
    const fib = cached((n: number): number => (n < 2 ? n : fib.get(n - 1) + fib.get(n - 2)));
    expect([inTransaction(() => fib.get(25)), fib.runs]).toEqual([75_025, 26]);
  });

  test('a socket that it opened reads and evicts like anyone, once it has ended', async () => {
    const users = new Users();
    const socket = await inTransaction(async () => (await users.byKey(1, 'new'), openSocket()));
    expect([await socket(() => users.name(1)), await socket(() => users.name(1))]).toEqual(['new', 'new']);
    expect(users).toHaveStats('name', { executions: 1 });
    await socket(() => users.byKey(1, 'newer'));
    expect(await users.name(1)).toBe('newer');
  });

  test('one that a socket begins, after the one that opened it has ended, is the outermost', async () => {
    const users = new Users();
    const socket = inTransaction(openSocket);
    const transaction = await socket(() => users.db.begin(() => users.byKey(1, 'new')));
    await users.name(1);
    await transaction.commit();
    expect(await users.name(1)).toBe('new');
  });

  test('an inner one that outlasts the outer evicts again when it ends itself', async () => {
    const users = new Users();
    const [transaction] = await inTransaction(async () => [await users.db.begin(() => users.byKey(1, 'new'))]);
    await users.name(1);
    await transaction!.commit();
    expect(await users.name(1)).toBe('new');
  });

  test('is sync for a sync function, and passes on the result, the error and the principal', async () => {
    const reader = cached(() => 1);
    const error = new Error('failed');
    expect(runAs(ann, () => inTransaction(whoAsks))).toBe('ann');
    expect(
      outcomeNow(() =>
        inTransaction(() => {
          reader.get();
          throw error;
        }),
      ),
    ).toBe('failed');
    await expect(inTransaction(() => Promise.reject(error))).rejects.toBe(error);
    expect([reader.get(), reader.get(), reader.runs]).toEqual([1, 1, 2]);
  });

  test('runs a thenable inside, once', async () => {
    const reader = cached(() => 'value');
    const then = jest.fn((resolve: (value: string) => void) => resolve(reader.get()));
    expect(await inTransaction(() => ({ then }) as unknown as PromiseLike<string>)).toBe('value');
    expect([then.mock.calls.length, registry.has(reader, 'get')]).toEqual([1, false]);
  });

  test('refuses what is no function', () => {
    expect(() => inTransaction(Promise.resolve() as never)).toThrow(
      expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining('needs a function') }),
    );
  });
});

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  useSettings(settings);

  test.each(WRITES)('what a reader made from an entry that a transaction evicted %s goes too', async (write) => {
    const users = new Users();
    const transaction = await users.db.begin(() => users[write](1, 'new'));
    expect(await users.card(1)).toBe('<old>');
    expect([await transaction.commit(() => users.card(1)), await users.card(1)]).toEqual(['<new>', '<new>']);
  });

  test('a cache around a transaction follows what was read inside', async () => {
    const users = new Users();
    const report = cached(() => users.db.transaction(() => users.card(1)));
    expect([await report.get(), await report.get(), report.runs]).toEqual(['<old>', '<old>', 1]);
    await users.byTag(1, 'new');
    expect(await report.get()).toBe('<new>');
  });
});
