import { Cached, Evicts, Lazy, weave } from 'proxyweave';
import { Batched, Locked } from 'proxyweave/resilience';
import { advance, cached, EVERY_MODE, FOLLOWING_MODES, range, sleep, useSettings } from './support';

/** What the calls give within a minute, or `'hang'`. */
async function inTime(...calls: Promise<unknown>[]) {
  const race = Promise.race([Promise.all(calls), sleep(60_000).then(() => 'hang')]);
  await advance(60_000);
  return race;
}

class Bank {
  log: string[] = [];

  @Locked()
  async read() {
    this.log.push('read');
    return 100;
  }

  @Locked()
  async hold(work: () => Promise<unknown>, name = 'holder') {
    this.log.push(`${name} begins`);
    await sleep(10);
    const result = await work();
    this.log.push(`${name} ends`);
    return result;
  }
}

function lazily(body: () => Promise<unknown>) {
  class Value {
    async get() {
      return body();
    }
  }
  return new (weave(Value, { get: [Lazy()] }))();
}

function batched(body: () => Promise<unknown>) {
  class Loader {
    @Batched({ via: 'many' })
    async get(_id = 1): Promise<unknown> {
      throw new Error('unused');
    }
    async many() {
      return [await body()];
    }
  }
  return new Loader();
}

type Shared = (body: () => Promise<unknown>) => { get(): Promise<unknown> };
const around =
  (outer: Shared, inner: Shared): Shared =>
  (body) => {
    const value = inner(body);
    return outer(() => value.get());
  };

describe.each(EVERY_MODE)('a lock on a shared member itself %s', (_, settings) => {
  useSettings(settings);

  test.each([Cached, Lazy] as unknown as (() => never)[])(
    'is lent at once by a holder who joins its load',
    async (Shared) => {
      class Branch extends Bank {
        async balance() {
          return 100;
        }
      }
      const bank = new (weave(Branch, { balance: [Shared(), Locked()] }))();
      const calls = Promise.all([bank.hold(() => bank.balance()), bank.balance()]);
      await advance(10);
      expect([await calls, bank.log]).toEqual([
        [100, 100],
        ['holder begins', 'holder ends'],
      ]);
    },
  );

  test('a holder may read what its own write refreshes', async () => {
    class Account {
      cents = 100;
      @Cached
      @Locked()
      async balance() {
        return this.cents;
      }
      @Evicts({ method: 'balance', args: () => [], refresh: true })
      async debit(cents: number) {
        this.cents -= cents;
      }
      @Locked()
      async pay(cents: number) {
        await this.debit(cents);
        return this.balance();
      }
    }
    const account = new Account();
    expect(await inTime(account.pay(30), account.pay(30))).toEqual([70, 40]);
  });

  test("isn't lent to a call that the load leaves behind", async () => {
    const bank = new Bank();
    const ready = lazily(async () => (await sleep(15), void bank.read()));
    await inTime(
      ready.get(),
      bank.hold(() => ready.get().then(() => sleep(500))),
    );
    expect(bank.log).toEqual(['holder begins', 'holder ends', 'read']);
  });

  test("isn't lent by a holder who has gone on with a stale value", async () => {
    const bank = new Bank();
    const options = { ttl: 0, staleIfError: '1h', staleIfSlow: 10 } as const;
    let runs = 0;
    const rate = cached(async () => runs++ > 0 && (await sleep(50), bank.read()), options);
    await rate.get();
    await inTime(
      rate.get(),
      bank.hold(() => rate.get().then(() => sleep(500))),
    );
    expect(bank.log).toEqual(['holder begins', 'holder ends', 'read']);
  });
});

describe.each(FOLLOWING_MODES)('a lock that a shared load comes to %s', (_, settings) => {
  useSettings(settings);

  describe.each<[string, Shared]>([
    ['a cached load', cached],
    ['a lazy value', lazily],
    ['a cached load over another', around(cached, cached)],
    ['a cached load over a lazy value', around(cached, lazily)],
    ['a cached load over a batch', around(cached, batched)],
  ])('a holder who joins %s', (_, shared) => {
    test.each([0, 5, 20])('lets it past the lock, which it reaches after %d ms', async (ms) => {
      const bank = new Bank();
      const balance = shared(async () => (ms > 0 && (await sleep(ms)), bank.read()));
      const calls = [bank.hold(() => balance.get()), bank.hold(async () => 0, 'next'), balance.get()];
      expect(await inTime(...calls)).toEqual([100, 0, 100]);
      expect(bank.log).toEqual(['holder begins', 'read', 'holder ends', 'next begins', 'next ends']);
    });
  });

  test('a holder lends its lock through a load of its own that joins the other', async () => {
    const bank = new Bank();
    const balance = cached(() => bank.read());
    const page = cached(() => balance.get());
    const calls = [bank.hold(() => page.get()), balance.get()];
    expect([await inTime(...calls), balance.runs]).toEqual([[100, 100], 1]);
  });

  test('and through a chain of loads that others have started', async () => {
    const bank = new Bank();
    const balance = cached(() => bank.read());
    const page = cached(async () => (await sleep(20), balance.get()));
    const calls = [bank.hold(() => page.get()), balance.get(), page.get()];
    expect(await inTime(...calls)).toEqual([100, 100, 100]);
  });

  test('a load that the holder does not wait for stays in the queue', async () => {
    const bank = new Bank();
    const balance = cached(() => bank.read());
    const rate = cached(async () => (await sleep(500), 2));
    await inTime(
      bank.hold(() => rate.get()),
      rate.get(),
      balance.get(),
    );
    expect(bank.log).toEqual(['holder begins', 'holder ends', 'read']);
  });

  test('the holder of another lock lends nothing', async () => {
    const [bank, other] = [new Bank(), new Bank()];
    const balance = cached(() => bank.read());
    await inTime(
      bank.hold(() => sleep(500)),
      balance.get(),
      other.hold(() => balance.get()),
    );
    expect(bank.log).toEqual(['holder begins', 'holder ends', 'read']);
  });

  test("a lent load takes turns with the holder's own calls", async () => {
    const bank = new Bank();
    const balance = cached(() => bank.read());
    const work = () => Promise.all([bank.hold(async () => 0, 'inner'), balance.get()]);
    await inTime(bank.hold(work), balance.get());
    expect(bank.log).toEqual(['holder begins', 'inner begins', 'inner ends', 'read', 'holder ends']);
  });
});

describe.each(FOLLOWING_MODES)('locks and batches %s', (_, settings) => {
  useSettings(settings);

  class Ledger {
    rows: Record<string, number> = { a: 100, b: 0 };

    @Batched({ via: 'addFees' })
    async addFee(_id: string): Promise<number> {
      throw new Error('unused');
    }
    @Locked()
    async addFees(ids: string[]) {
      return ids.map((id) => --this.rows[id]!);
    }
    @Locked()
    async deposit(id: string, cents: number) {
      const old = this.rows[id]!;
      await this.addFee('b');
      this.rows[id] = old + cents;
    }
  }

  test("a locked batch doesn't take another caller's id into a holder's turn", async () => {
    const ledger = new Ledger();
    await inTime(ledger.deposit('a', 50), ledger.addFee('a'));
    expect(ledger.rows).toEqual({ a: 149, b: -1 });
  });

  test('holders of other locks still share a locked batch', async () => {
    const ledger = new Ledger();
    const together = sleep(20);
    await inTime(...range(3).map(() => new Bank().hold(() => together.then(() => ledger.addFee('a')))));
    expect(ledger).toHaveStats('addFee', { batches: 1 });
  });

  test('holders still share a batch that takes no lock', async () => {
    const loader = batched(async () => 'row');
    const together = sleep(20);
    const calls = range(3).map(() => new Bank().hold(() => together.then(() => loader.get(1))));
    expect(await inTime(...calls)).toEqual(['row', 'row', 'row']);
    expect(loader).toHaveStats('get', { batches: 1 });
  });
});
