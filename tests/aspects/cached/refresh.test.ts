import {
  Cached,
  configure,
  DeclarationError,
  Evicts,
  Guarded,
  inTransaction,
  proxy,
  registry,
  runAs,
} from 'proxyweave';
import { Batched, Locked, Retry, Timeout } from 'proxyweave/resilience';
import {
  advance,
  ann,
  bob,
  cached,
  EVERY_MODE,
  evicting,
  finish,
  FOLLOWING_MODES,
  outcome,
  outcomeNow,
  sleep,
  useSettings,
  whoAsks,
} from '../../context/support';

class Users {
  name: unknown = 'old';
  takes = 10;

  @Cached({ tags: 'users', ttl: 1000 })
  async find(_id: number) {
    const { name } = this;
    await sleep(this.takes);
    if (name instanceof Error) throw name;
    return name;
  }

  @Evicts({ method: 'find', args: (id) => [id], refresh: true })
  async rename(_id: number, name: unknown) {
    this.name = name;
  }
}

async function warmUsers() {
  const users = new Users();
  await finish(users.find(1));
  return users;
}

describe.each(EVERY_MODE)('%s', (_, settings) => {
  const heard = useSettings(settings);

  describe('registry.has', () => {
    test('is true from the end of the load until the entry expires or is evicted', async () => {
      const service = cached(() => sleep(10), { ttl: 100, staleWhileRevalidate: '1h' });
      const has = () => registry.has(service, 'get', [{ id: 1 }]);
      const seen = [has(), (void service.get({ id: 1 }), has())];
      for (const ms of [10, 99, 1]) seen.push((await advance(ms), has()));
      await finish(service.get({ id: 1 }));
      seen.push(has(), registry.has(service, 'get', [{ id: 2 }]), (await registry.evict(service.constructor), has()));
      expect(seen).toEqual([false, false, true, true, false, true, false, false]);
    });

    test('loads nothing, moves no counter, and keeps no entry from leaving', () => {
      const run = (asks: boolean) => {
        const service = cached((id) => id, { max: 4 });
        for (let id = 0; id < 20; id++) {
          service.get(id);
          if (asks) for (const other of [0, 1, 99]) registry.has(service, 'get', [other]);
        }
        return [registry.stats(service, 'get'), [0, 1].map((id) => registry.has(service, 'get', [id]))];
      };
      expect(run(true)).toEqual(run(false));
    });

    test('goes by the present principal, and by their tenant where the cache does', () => {
      const [own, shared, tenant] = [{}, { per: 'everyone' } as const, { per: 'tenant' } as const].map((options) =>
        cached(whoAsks, options),
      );
      const hasFor = (user: typeof ann, name: string) =>
        runAs({ ...user, tenant: name }, () => [own!, shared!, tenant!].map((service) => registry.has(service, 'get')));
      runAs({ ...ann, tenant: 'acme' }, () => [own!.get(), shared!.get(), tenant!.get()]);
      expect([hasFor(ann, 'acme'), hasFor(bob, 'acme'), hasFor(bob, 'zeta')]).toEqual([
        [true, true, true],
        [false, true, true],
        [false, true, false],
      ]);
    });

    test('applies `key`, and knows getters, static members, class scope and proxies', () => {
      class Service {
        @Cached
        static version() {}
        @Cached
        get size() {
          return 1;
        }
        @Cached({ scope: 'class', key: (user) => user.id })
        find(_user: { id: number; name?: string }) {}
        plain() {}
      }
      const service = new Service();
      const front = proxy(service, { plain: [Cached()] });
      const held = () => [
        registry.has(Service, 'version'),
        registry.has(service, 'size'),
        registry.has(Service, 'find', [{ id: 1 }]),
        registry.has(new Service(), 'find', [{ id: 1 }]),
        registry.has(front, 'plain'),
      ];
      expect(held()).not.toContain(true);
      [Service.version(), service.size, service.find({ id: 1, name: 'Ann' }), front.plain()].join();
      expect(held()).not.toContain(false);
    });

    test('is false while caching is off', async () => {
      const users = await warmUsers();
      configure({ caching: false });
      expect(registry.has(users, 'find', [1])).toBe(false);
    });
  });

  test.each(['has', 'refresh'] as const)('registry.%s names a mistake', async (method) => {
    const codeOf = (call: () => unknown) => outcome((async () => call())());
    expect(await codeOf(() => registry[method](new Users(), 'rename', [1]))).toBe('NOT_WOVEN');
    expect(await codeOf(() => registry[method](new Users(), 'fnd' as never, [1]))).toBe('NOT_WOVEN');
    expect(await codeOf(() => registry[method](new Users(), 'find', 1 as never))).toBe('INVALID_ARGUMENT');
    expect(await codeOf(() => registry[method](Users, 'find', [1]))).toBe('INVALID_ARGUMENT');
  });

  describe('registry.refresh', () => {
    test('leaves others the old value until the new one is there, with a new lifetime', async () => {
      const users = await warmUsers();
      await advance(500);
      users.name = 'new';
      const refreshing = registry.refresh(users, 'find', [1]);
      await advance(9);
      expect([await users.find(1), registry.has(users, 'find', [1])]).toEqual(['old', true]);
      expect(await finish(refreshing)).toBe('new');
      await advance(999);
      expect([await users.find(1), registry.stats(users, 'find').executions]).toEqual(['new', 2]);
    });

    test('fills a cold entry, and other callers join it', async () => {
      const users = new Users();
      expect(await finish(Promise.all([registry.refresh(users, 'find', [1]), users.find(1)]))).toEqual(['old', 'old']);
      expect(users).toHaveStats('find', { executions: 1, size: 1 });
    });

    test.each([{}, { ttl: 1000, staleIfError: '1h', staleIfSlow: 1 } as const])(
      'rejects with a failure under %p, and the old value stays',
      async (options) => {
        let isDown = false;
        const service = cached(
          async () => (isDown ? sleep(10).then(() => Promise.reject(new Error('down'))) : 'old'),
          options,
        );
        await service.get();
        isDown = true;
        expect([await finish(outcome(registry.refresh(service, 'get'))), await service.get()]).toEqual(['down', 'old']);
      },
    );

    test.each(['a load', 'a refresh'])('wins over %s that began earlier and ends later', async (earlier) => {
      const users = new Users();
      users.takes = 50;
      const first = earlier === 'a load' ? users.find(1) : registry.refresh(users, 'find', [1]);
      Object.assign(users, { takes: 10, name: 'new' });
      expect(await finish(Promise.all([first, registry.refresh(users, 'find', [1])]))).toEqual(['old', 'new']);
      expect(await users.find(1)).toBe('new');
    });

    test.each(['key', 'tag'])('is overtaken by an eviction by %s', async (by) => {
      const users = await warmUsers();
      const refreshing = registry.refresh(users, 'find', [1]);
      users.name = 'new';
      await (by === 'tag' ? registry.evictTags('users') : registry.evict(users, 'find', [1]));
      await finish(refreshing);
      expect(await finish(users.find(1))).toBe('new');
    });

    test('goes through the guards, an async one too', async () => {
      class Payroll {
        runs = 0;
        @Guarded({ allow: async ({ id }) => (await sleep(1), id === 'ann') })
        @Cached({ per: 'everyone' })
        async total() {
          return ++this.runs;
        }
      }
      const payroll = new Payroll();
      const refreshAs = (user?: typeof ann) => finish(outcome(runAs(user, () => registry.refresh(payroll, 'total'))));
      const seen = [await refreshAs(ann), await refreshAs(bob), await refreshAs(), await refreshAs(ann)];
      expect(seen).toEqual([1, 'FORBIDDEN', 'UNAUTHENTICATED', 2]);
    });

    test("loads the caller's own entry, and no other's", async () => {
      let version = 1;
      const service = cached(async () => `${whoAsks()} ${version}`);
      const read = () => Promise.all([ann, bob].map((user) => runAs(user, () => service.get())));
      await read();
      version = 2;
      await runAs(ann, () => registry.refresh(service, 'get'));
      expect(await read()).toEqual(['ann 2', 'bob 1']);
    });

    test('gives nobody else a value that has come to depend on the caller', async () => {
      let looks = false;
      const service = cached(async () => (looks ? whoAsks() : 'plain'));
      await runAs(bob, () => service.get());
      looks = true;
      await runAs(ann, () => registry.refresh(service, 'get'));
      expect(await runAs(ann, () => service.get())).toBe('ann');
      expect(['plain', 'bob']).toContain(await runAs(bob, () => service.get()));
    });

    test('lets the body hit other entries, of the same member too', async () => {
      const fib = cached((n: number): number => (n < 2 ? n : fib.get(n - 1) + fib.get(n - 2)));
      fib.get(10);
      expect([await registry.refresh(fib, 'get', [10]), fib.runs]).toEqual([55, 12]);
    });

    test('works on a getter, a static member and a batched one', async () => {
      let version = 1;
      class Service {
        @Cached
        static make() {
          return version;
        }
        @Cached
        get size() {
          return version;
        }
        @Cached
        @Batched({ via: 'findMany' })
        @Retry()
        async find(_id: number) {}
        async findMany(ids: number[]) {
          return ids.map(() => version);
        }
      }
      const service = new Service();
      const read = () => finish(Promise.all([Service.make(), service.size, service.find(1)]));
      await read();
      version = 2;
      await finish(
        Promise.all([
          registry.refresh(Service, 'make'),
          registry.refresh(service, 'size'),
          registry.refresh(service, 'find', [1]),
        ]),
      );
      version = 3;
      expect(await read()).toEqual([2, 2, 2]);
    });

    test('stores nothing inside a transaction', async () => {
      const users = await warmUsers();
      users.name = 'dirty';
      expect(await finish(inTransaction(() => registry.refresh(users, 'find', [1])))).toBe('dirty');
      users.name = 'old';
      expect(await finish(users.find(1))).toBe('old');
    });

    test("reaches the parent's cache through a cached override", async () => {
      class Members extends Users {
        @Cached
        override async find(id: number) {
          return super.find(id);
        }
      }
      const members = new Members();
      await finish(members.find(1));
      members.name = 'new';
      expect(await finish(registry.refresh(members, 'find', [1]))).toBe('new');
    });

    test('leaves no old value behind a transaction', async () => {
      const users = await warmUsers();
      const inside = inTransaction(async () => {
        users.name = 'new';
        return [await registry.refresh(users, 'find', [1]), await users.find(1)];
      });
      expect([await finish(inside), await finish(users.find(1))]).toEqual([['new', 'new'], 'new']);
    });
  });

  describe('@Evicts with `refresh`', () => {
    test('loads the entry again without holding the writer up, and nobody gets the old value', async () => {
      const users = await warmUsers();
      await users.rename(1, 'new');
      expect(users).toHaveStats('find', { executions: 2, size: 0 });
      expect(await finish(users.find(1))).toBe('new');
      await finish(users.rename(1, 'newer'));
      expect([await users.find(1), registry.stats(users, 'find').executions]).toEqual(['newer', 3]);
    });

    test('keeps the value of the last of several writes', async () => {
      const users = await warmUsers();
      users.takes = 50;
      await users.rename(1, 'first');
      users.takes = 10;
      await finish(users.rename(1, 'second'));
      expect(await users.find(1)).toBe('second');
    });

    test('tells `onError`, and not the writer, of a load that fails', async () => {
      const [users, failure] = [await warmUsers(), new Error('down')];
      expect([await finish(users.rename(1, failure)), heard()]).toEqual([undefined, [failure]]);
    });

    test('runs as the writer, through the guards, after a sync write and a failed one too', () => {
      class Notes {
        version = 0;
        @Guarded({ roles: ['admin'] })
        @Cached
        mine() {
          return `${whoAsks()} ${this.version}`;
        }
        @Evicts({ method: 'mine', args: () => [], refresh: true })
        save() {
          throw new Error(`half of ${++this.version}`);
        }
      }
      const notes = new Notes();
      expect(outcomeNow(() => runAs(bob, () => notes.save()))).toBe('half of 1');
      expect(heard().map(({ code }) => code)).toEqual(['FORBIDDEN']);
      outcomeNow(() => runAs(ann, () => notes.save()));
      expect(runAs(ann, () => [registry.has(notes, 'mine'), notes.mine()])).toEqual([true, 'ann 2']);
    });

    test("takes the writer's lock like any other caller, and outlasts its timeout", async () => {
      class Account {
        money = 0;
        @Cached
        @Locked({ name: 'account' })
        async balance() {
          await sleep(50);
          return this.money;
        }
        @Evicts({ method: 'balance', args: () => [], refresh: true })
        @Locked({ name: 'account' })
        @Timeout(20)
        async add() {
          this.money++;
        }
      }
      const account = new Account();
      await finish(Promise.all([account.add(), account.add()]));
      expect([registry.has(account, 'balance'), await account.balance()]).toEqual([true, 2]);
    });

    test("survives the writer's other evictions, in either order", async () => {
      class Twice extends Users {
        @Evicts({ tags: 'users' })
        @Evicts({ method: 'find', args: () => [1], refresh: true })
        async one() {}
        @Evicts({ method: 'find', args: () => [1], refresh: true })
        @Evicts({ tags: 'users' })
        async other() {}
      }
      const users = new Twice();
      const held = [];
      for (const write of ['one', 'other'] as const)
        held.push((await finish(users[write]()), registry.has(users, 'find', [1])));
      expect(held).toEqual([true, true]);
    });

    test("waits for the end of a transaction, and keeps the writer's principal", async () => {
      const users = new Users();
      const transaction = inTransaction(async () => {
        await runAs(ann, () => users.rename(1, 'dirty'));
        await sleep(50);
        users.name = 'committed';
      });
      await advance(40);
      expect(users).toHaveStats('find', { executions: 0 });
      await finish(transaction);
      expect(await runAs(ann, () => users.find(1))).toBe('committed');
    });

    test("doesn't set itself off when the load makes the write", async () => {
      class Visitors {
        writes = 0;
        @Cached
        async find(id: number) {
          await this.markSeen(id);
          return id;
        }
        @Evicts({ method: 'find', args: (id) => [id], refresh: true })
        async markSeen(_id: number) {
          await sleep(1);
          this.writes++;
        }
      }
      const visitors = new Visitors();
      void visitors.find(1);
      await advance(100);
      expect(visitors.writes).toBeLessThanOrEqual(3);
    });

    test('loads nothing while caching is off', async () => {
      configure({ caching: false });
      const users = new Users();
      await finish(users.rename(1, 'new'));
      expect(users).toHaveStats('find', { executions: 0 });
    });
  });
});

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  useSettings(settings);

  test('registry.refresh evicts what was made from the old value, when the new one is there', async () => {
    const users = await warmUsers();
    const card = cached(() => users.find(1));
    const slowCard = cached(async () => [await users.find(1), await sleep(50)][0]);
    users.name = 'new';
    const calls = Promise.all([registry.refresh(users, 'find', [1]), card.get(), slowCard.get()]);
    expect(await finish(calls)).toEqual(['new', 'old', 'old']);
    expect([await card.get(), await finish(slowCard.get())]).toEqual(['new', 'new']);
    expect(users).toHaveStats('find', { executions: 2 });
  });

  test('a refreshed entry follows what its new load read', async () => {
    let choice = 'a';
    const inner = cached((name) => name);
    const outer = cached(() => inner.get(choice));
    outer.get();
    choice = 'b';
    await registry.refresh(outer, 'get');
    await inner.evict('a');
    expect(registry.has(outer, 'get')).toBe(true);
    await inner.evict('b');
    expect(registry.has(outer, 'get')).toBe(false);
  });

  test('registry.refresh inside a write that names the entry shares nothing', async () => {
    const users = await warmUsers();
    const write = evicting({ tags: 'users' }, async () => {
      users.name = 'draft';
      await registry.refresh(users, 'find', [1]);
      users.name = 'old';
      await sleep(50);
    });
    expect((await finish(Promise.all([write(), sleep(20).then(() => users.find(1))])))[1]).toBe('old');
  });
});

test.each([{ method: 'find' }, { tags: 'users' }])(
  '`refresh` with only %p fails when the class is defined',
  (options) => {
    const define = () => evicting({ ...options, refresh: true }, () => {});
    expect(define).toThrow(DeclarationError);
    expect(define).toThrow(/`refresh`.*Add `method` and `args`/);
  },
);
