import { Cached, Evicts, registry } from 'proxyweave';
import { Batched, Locked, Retry, Timeout } from 'proxyweave/resilience';
import {
  advance,
  cached,
  deferred,
  EVERY_MODE,
  evicting,
  finish,
  FOLLOWING_MODES,
  openSocket,
  outcome,
  range,
  settle,
  sleep,
  useSettings,
} from './support';

describe.each(EVERY_MODE)('%s', (_, settings) => {
  useSettings(settings);

  describe('an eviction comes before the lock is released', () => {
    class Account {
      money = 100;

      @Cached({ tags: 'balance' })
      async balance() {
        return this.money;
      }

      async pay(amount: number) {
        const balance = await this.balance();
        await sleep(1);
        if (balance < amount) return 'refused';
        this.money = balance - amount;
        return 'paid';
      }

      @Evicts({ method: 'balance' })
      @Locked({ name: 'account' })
      async byMember(amount: number) {
        return this.pay(amount);
      }

      @Locked({ name: 'account' })
      @Evicts({ tags: 'balance' })
      async byTag(amount: number) {
        return this.pay(amount);
      }

      @Evicts({ tags: 'unrelated' })
      @Evicts({ method: 'balance', args: () => [] })
      @Locked({ name: 'account' })
      @Retry()
      @Timeout('1s')
      async withOthers(amount: number) {
        return this.pay(amount);
      }

      @Evicts({ method: 'balance' })
      @Locked({ name: 'account' })
      async thenFails(amount: number) {
        throw new Error(await this.pay(amount));
      }

      @Locked({ name: 'account' })
      async audit() {
        return this.balance();
      }
    }

    describe.each(['byMember', 'byTag', 'withOthers', 'thenFails'] as const)('%s', (withdraw) => {
      test('of two withdrawals at once, one is refused', async () => {
        const account = new Account();
        const results = await finish(Promise.all([80, 80].map((amount) => outcome(account[withdraw](amount)))));
        expect([results, account.money]).toEqual([['paid', 'refused'], 20]);
      });

      test('none of thirty is lost', async () => {
        const account = new Account();
        await finish(Promise.all(range(30).map(() => outcome(account[withdraw](3)))));
        expect([account.money, await account.balance()]).toEqual([10, 10]);
      });

      test('another method that takes the lock next reads the new value', async () => {
        const account = new Account();
        const results = await finish(Promise.all([outcome(account[withdraw](80)), account.audit()]));
        expect(results).toEqual(['paid', 20]);
      });
    });

    test('when a timeout releases it while the body still runs', async () => {
      let value = 'old';
      const reader = cached(async () => value, { tags: 'value' });
      const slow = async () => ((value = 'new'), sleep(100));
      const write = evicting({ tags: 'value' }, slow, Locked({ name: 'value' }), Timeout(5));
      const next = evicting({ tags: 'other' }, async () => reader.get(), Locked({ name: 'value' }));
      await reader.get();
      expect(await finish(Promise.all([outcome(write()), next()]))).toEqual(['TIMEOUT', 'new']);
    });
  });

  describe('a write that timed out', () => {
    test.each<[string, () => unknown[]]>([
      ['alone', () => [Timeout(5)]],
      ['with a lock', () => [Locked(), Timeout(5)]],
      ['with retries', () => [Retry({ attempts: 2, delay: 1 }), Timeout(5)]],
    ])('evicts again when it lands, %s', async (_, others) => {
      let value = 'old';
      const reader = cached(async () => value, { tags: 'value' });
      const write = evicting({ tags: 'value' }, async () => void (await sleep(25), (value = 'new')), ...others());
      const writing = outcome(write());
      await advance(20);
      expect([await writing, await reader.get()]).toEqual(['TIMEOUT', 'old']);
      await advance(5);
      expect(await reader.get()).toBe('new');
    });

    test('evicts when it fails late, by the arguments that it was given, and overtakes a reader', async () => {
      const names = new Map([[1, 'old']]);
      class Users {
        @Cached
        async find(id: number) {
          return [names.get(id), await sleep(10)][0];
        }
        @Evicts({ method: 'find', args: (user) => [user.id] })
        @Timeout(5)
        async save(user: { id: number }) {
          const { id } = user;
          await sleep(25);
          names.set(id, 'new');
          throw new Error('no receipt');
        }
      }
      const [users, user] = [new Users(), { id: 1 }];
      const writing = outcome(users.save(user));
      await advance(20);
      user.id = 2;
      expect(await finish(Promise.all([writing, users.find(1)]))).toEqual(['TIMEOUT', 'old']);
      expect(await finish(users.find(1))).toBe('new');
    });

    test('evicts again for each call of a batch', async () => {
      const seen = new Set<number>();
      class Mail {
        @Cached
        async isSeen(id: number) {
          return seen.has(id);
        }
        @Evicts({ method: 'isSeen', args: (id) => [id] })
        @Batched({ via: 'markMany' })
        @Timeout(5)
        async mark(_id: number) {}
        async markMany(ids: number[]) {
          await sleep(25);
          return ids.map((id) => void seen.add(id));
        }
      }
      const mail = new Mail();
      const read = () => Promise.all([1, 2].map((id) => mail.isSeen(id)));
      const writing = Promise.all([1, 2].map((id) => outcome(mail.mark(id))));
      await advance(10);
      expect([await writing, await read()].flat()).toEqual(['TIMEOUT', 'TIMEOUT', false, false]);
      await advance(20);
      expect(await read()).toEqual([true, true]);
    });
  });

  test("a call that never got the lock has changed nothing, and doesn't disturb the holder", async () => {
    let value = 'old';
    const reader = cached(async () => value, { tags: 'value' });
    const write = evicting({ tags: 'value' }, async () => (await sleep(20), (value = 'new')), Locked({ wait: 5 }));
    const results = Promise.all([write(), outcome(write())]);
    await advance(10);
    await reader.get();
    expect([await finish(results), await reader.get()]).toEqual([['new', 'LOCK_TIMEOUT'], 'new']);
  });
});

describe.each(FOLLOWING_MODES)('%s, a writer reads its own writes', (_, settings) => {
  useSettings(settings);

  class Users {
    names: Record<number, string> = { 1: 'old', 2: 'other' };

    @Cached({ tags: (id) => `user:${id}` })
    async name(id: number) {
      return this.names[id];
    }

    @Cached
    async card(id: number) {
      return `<${await this.name(id)}>`;
    }

    @Evicts({ method: 'name', args: (id) => [id] })
    async byKey<T>(_id: number, body: () => T) {
      return body();
    }

    @Evicts({ method: 'name' })
    async byMember<T>(_id: number, body: () => T) {
      return body();
    }

    @Evicts({ tags: (id) => `user:${id}` })
    async byTag<T>(_id: number, body: () => T) {
      return body();
    }

    @Evicts({ tags: 'unrelated' })
    @Evicts({ tags: (id) => `user:${id}` })
    @Evicts({ tags: 'another' })
    @Locked()
    @Timeout('1h')
    async withOthers<T>(_id: number, body: () => T) {
      return body();
    }
  }

  describe.each(['byKey', 'byMember', 'byTag', 'withOthers'] as const)('%s', (write) => {
    test.each(['warm', 'cold'])('on each call, also through what was made from the entry: %s', async (state) => {
      const users = new Users();
      if (state === 'warm') await users.card(1);
      const seen = await users[write](1, async () => {
        const seen = [];
        for (const name of ['first', 'second']) {
          users.names[1] = name;
          seen.push(await users.card(1), await users.name(1));
        }
        return seen;
      });
      expect(seen).toEqual(['<first>', 'first', '<second>', 'second']);
    });

    test.each(['warm', 'cold'])('and nobody else gets what it read: %s', async (state) => {
      const users = new Users();
      if (state === 'warm') await users.card(1);
      const end = deferred();
      const writing = users[write](1, async () => {
        users.names[1] = 'draft';
        await Promise.all([users.card(1), users.name(1)]);
        users.names[1] = 'old';
        await end.promise;
      });
      await settle();
      expect([await users.card(1), await users.name(1)]).toEqual(['<old>', 'old']);
      end.resolve();
      await writing;
    });

    test('nor by joining its load', async () => {
      const users = new Users();
      const page = cached(async () => (await sleep(5), users.name(1).finally(() => (users.names[1] = 'old'))));
      const writing = users[write](1, async () => ((users.names[1] = 'draft'), [await page.get(), await sleep(50)][0]));
      await advance(1);
      expect(await finish(Promise.all([writing, page.get()]))).toEqual(['draft', 'old']);
    });

    test.each(['before', 'after'])("and takes no other caller's load that read the entry %s it came", async (when) => {
      const users = new Users();
      await users.name(1);
      const page = cached(async () => [await sleep(when === 'after' ? 5 : 0), await users.name(1), await sleep(10)][1]);
      const reading = page.get();
      await advance(2);
      const writing = users[write](1, () => ((users.names[1] = 'new'), page.get()));
      expect(await finish(Promise.all([reading, writing]))).toEqual(['old', 'new']);
    });

    test('inside another writer, and inside a cached load', async () => {
      const users = new Users();
      const other = evicting({ tags: 'other' }, async () => users.card(1));
      await users.card(1);
      const outer = cached(() => users[write](1, () => ((users.names[1] = 'new'), other())));
      expect(await outer.get()).toBe('<new>');
    });

    test('and a socket that it opened reads the cache like anyone, once it has ended', async () => {
      const users = new Users();
      const socket = await users[write](1, openSocket);
      await socket(() => users.card(1));
      await socket(() => users.card(1));
      expect(users).toHaveStats('card', { executions: 1 });
      users.names[1] = 'new';
      await users[write](1, () => {});
      expect(await socket(() => users.card(1))).toBe('<new>');
    });
  });

  test('in a sync method and a setter', () => {
    class Label {
      text = 'old';
      shown = '';
      @Cached
      get() {
        return this.text;
      }
      @Evicts({ method: 'get' })
      rename(text: string) {
        this.text = text;
        return this.get();
      }
      @Evicts({ method: 'get' })
      set value(text: string) {
        this.text = text;
        this.shown = this.get();
      }
    }
    const label = new Label();
    expect([label.get(), label.rename('new'), label.get()]).toEqual(['old', 'new', 'new']);
    label.value = 'newer';
    expect(label.shown).toBe('newer');
  });

  test("while what it doesn't name is hit and stored as ever", async () => {
    const users = new Users();
    await users.byKey(1, async () => [await users.card(2), await users.card(2)]);
    await users.card(2);
    expect(users).toHaveStats('card', { executions: 1, hits: 2 });
  });

  test('and gets no stale value for a failure', async () => {
    let isDown = false;
    const reader = cached(async () => (isDown ? Promise.reject(new Error('down')) : 'old'), {
      tags: 'value',
      ttl: 10,
      staleIfError: '1h',
      staleWhileRevalidate: '1h',
    });
    await reader.get();
    await advance(20);
    isDown = true;
    expect(await outcome(evicting({ tags: 'value' }, () => reader.get())())).toBe('down');
  });

  test('through a batch, which it shares with no other caller', async () => {
    const users = new Users();
    class Cards {
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<unknown> {
        throw new Error('unused');
      }
      async findMany(ids: number[]) {
        return ids.map((id) => users.card(id));
      }
    }
    const cards = new Cards();
    await users.card(1);
    const results = Promise.all([cards.find(1), users.byKey(1, () => ((users.names[1] = 'new'), cards.find(1)))]);
    expect((await finish(results))[1]).toBe('<new>');
  });

  test('in the body of a batched writer', async () => {
    const users = new Users();
    class Renames {
      @Evicts({ tags: (id) => `user:${id}` })
      @Batched({ via: 'renameMany' })
      async rename(_id: number): Promise<unknown> {
        throw new Error('unused');
      }
      async renameMany(ids: number[]) {
        return ids.map((id) => ((users.names[id] = `new ${id}`), users.card(id)));
      }
    }
    const renames = new Renames();
    await Promise.all([users.card(1), users.card(2)]);
    expect(await finish(Promise.all([renames.rename(1), renames.rename(2)]))).toEqual(['<new 1>', '<new 2>']);
  });

  test('through an entry that was made from more than 1,000', () => {
    const values = range(1500).fill(0);
    const row = cached((id) => values[id]!, { tags: (id) => `row:${id}` });
    const sum = cached(() => range(1500).reduce((total, id) => total + row.get(id), 0));
    sum.get();
    expect(evicting({ tags: 'row:7' }, () => ((values[7] = 1), sum.get()))()).toBe(1);
  });

  describe.each(['sync', 'parallel', 'awaited'])('and %s recursion within one call is still memoized', (kind) => {
    const add = (a: unknown, b: unknown) =>
      kind === 'sync' ? Number(a) + Number(b) : Promise.all([a, b]).then(([x, y]) => Number(x) + Number(y));

    test.each(['each step', 'only the base'])('when it names %s', async (named) => {
      let seed = 0;
      const base = cached(() => seed, { tags: 'seed' });
      const step = (n: number): unknown => (n < 2 ? add(base.get(), n) : add(fib.get(n - 1), fib.get(n - 2)));
      const fib = cached(
        (n: number): unknown => (kind === 'awaited' ? Promise.resolve(n).then(step) : step(n)),
        named === 'each step' ? { tags: 'seed' } : {},
      );
      const write = evicting({ tags: 'seed' }, async () => [await fib.get(20), (seed = 1), await fib.get(20)]);
      expect(await write()).toEqual([6765, 1, 17_711]);
      // Each of the two calls has 21 keys. With no memo they would take 43,782 runs.
      expect(fib.runs).toBeLessThanOrEqual(2 * 42);
      expect(registry.stats(fib, 'get').size).toBe(0);
    });
  });
});
