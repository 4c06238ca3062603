// What is known of a value in memory must also hold of one that comes from Redis, or that stays out of it.
import { setTimeout as sleep } from 'node:timers/promises';
import { ann, bob, deferred, outcome } from '../context/support';
import { entriesWith, Member, type Service, useFleet, useFleetSettings } from '../support/fleet';
import { describeWithRedis, eventually } from '../support/redis';

jest.setTimeout(60_000);

const members = [new Member(), new Member()] as const;
const [a, b] = members;

const inBoth = <T>(make: (member: Member) => T) => members.map(make) as [T, T];
const becomes = (service: Service, value: unknown) =>
  eventually(async () => expect(await outcome(service.get())).toEqual(value));

function guarded(member: Member, policy: object, body: () => unknown) {
  class Vault {
    async read() {
      return body();
    }
  }
  member.package.weave(Vault, { read: [member.package.Guarded(policy)] });
  return () => new Vault().read();
}

describeWithRedis('caches that call each other, on Redis', () => {
  const redis = useFleet('single', members);

  /** A process that has just started. */
  async function newcomer(settings: object) {
    const member = new Member();
    const main = member.package.redisStore(await redis.connect(), { timeout: '5s' });
    member.package.configure({ ...settings, stores: { main } });
    return member;
  }

  /** Resolves once `member` has heard all that `writer` has evicted so far. */
  async function untilHeard(member: Member, writer: Member) {
    const probe = member.stored('probe', () => 0, { per: 'everyone' });
    await eventually(async () => (await probe.get(), probe.has()));
    await writer.stored('probe', () => 0).evict();
    await eventually(() => !probe.has());
  }

  describe.each([{}, { strict: true }])('with the settings %j', (settings) => {
    useFleetSettings(members, settings);

    describe("a tenant's page over a principal's value from Redis", () => {
      const admin = { id: 'ada', tenant: 't', roles: ['admin'] };
      const clerk = { id: 'bob', tenant: 't' };

      test.each(['stored', 'in memory'])('is no way past a guard for a colleague, %s', async (place) => {
        const [one, other] = inBoth((member) => {
          const secret = guarded(member, { roles: ['admin'] }, () => 'salaries');
          const report = member.stored('report', secret);
          const options = { per: 'tenant' } as const;
          const body = () => report.get();
          return {
            report,
            page: place === 'stored' ? member.stored('page', body, options) : member.inMemory(body, options),
          };
        });
        await a.as(admin, () => one.report.get());
        const read = () => b.as(admin, () => other.page.get());
        expect([await read(), await read()]).toEqual(['salaries', 'salaries']);
        expect([other.report.runs, other.page.runs]).toEqual([0, 1]);
        expect(await outcome(b.as(clerk, () => other.page.get()))).toBe('FORBIDDEN');
        expect(await outcome(a.as(clerk, () => one.page.get()))).toBe('FORBIDDEN');
      });

      test('is none either if that value is stale, and stands in for a failure', async () => {
        let isDown = false;
        const [one, other] = inBoth((member) => {
          const secret = guarded(member, { roles: ['admin'] }, () => 'salaries');
          const body = () => (isDown ? Promise.reject(new Error('down')) : secret());
          const report = member.stored('report', body, { ttl: 0, staleIfError: '1h' });
          return { report, page: member.stored('page', () => report.get(), { per: 'tenant' }) };
        });
        await a.as(admin, () => one.report.get());
        isDown = true;
        expect(await b.as(admin, () => other.page.get())).toBe('salaries');
        expect(await outcome(b.as(clerk, () => other.page.get()))).toBe('down');
        b.errors.length = 0;
      });

      test("is still shared if that value is the tenant's", async () => {
        const [one, other] = inBoth((member) => {
          const rows = member.stored('rows', () => 'rows', { per: 'tenant' });
          return { rows, page: member.stored('page', () => rows.get(), { per: 'tenant' }) };
        });
        await a.as(admin, () => one.rows.get());
        await b.as(admin, () => other.page.get());
        expect([await a.as(clerk, () => one.page.get()), one.page.runs]).toEqual(['rows', 0]);
      });
    });

    describe('`addTags` on a value that stays out of Redis', () => {
      test.each(['its body', 'a batch'])("follows another process's eviction, when called in %s", async (place) => {
        let text = 'old';
        const { addTags, weave } = a.package;
        class Rows {
          async one(_id: number) {}
          async many(ids: number[]) {
            addTags('row');
            return ids;
          }
        }
        weave(Rows, { one: [a.resilience.Batched({ via: 'many' }) as never] });
        const page = a.stored('page', async () => {
          await (place === 'a batch' ? new Rows().one(1) : addTags('row'));
          return new Response(text);
        });
        const read = async () => (await page.get()).text();
        await untilHeard(a, b);
        expect([await read(), await read(), page.runs]).toEqual(['old', 'old', 1]);
        text = 'new';
        await b.evictTags('row');
        await eventually(async () => (await read()) === 'new');
      });

      test('is overtaken by one that came before the tag was added', async () => {
        const [reached, end] = [deferred(), deferred()];
        const page = a.stored('page', async () => {
          reached.resolve();
          await end.promise;
          a.package.addTags('row');
          return new Response('old');
        });
        const loading = page.get();
        await reached.promise;
        await b.evictTags('row');
        await untilHeard(a, b);
        end.resolve();
        await loading;
        expect(page.has()).toBe(false);
      });
    });

    describe('a stale value in Redis ends', () => {
      test('with a revalidation whose result is not kept', async () => {
        let row: string | null = 'old row';
        const options = { ttl: 0, staleWhileRevalidate: '1h', when: (found: unknown) => found !== null } as const;
        const [one, other] = inBoth((member) => member.stored('user', () => row, options));
        await one.get();
        row = null;
        await becomes(one, null);
        expect([await one.get(), await other.get()]).toEqual([null, null]);
      });

      test('with such a load, so that it stands in for no later failure', async () => {
        let load = (): unknown => 'old row';
        const options = { ttl: 0, staleIfError: '1h', when: (found: unknown) => found !== null } as const;
        const user = a.stored('user', () => load(), options);
        await user.get();
        load = () => null;
        await user.get();
        load = () => Promise.reject(new Error('down'));
        expect(await outcome(user.get())).toBe('down');
      });

      test('with a refusal', async () => {
        let isRefused = false;
        const body = () => (isRefused ? Promise.reject(new a.package.AccessDeniedError('FORBIDDEN', 'no')) : 'secret');
        const page = a.stored('page', body, { ttl: 0, staleWhileRevalidate: '1h' });
        await page.get();
        isRefused = true;
        await becomes(page, 'FORBIDDEN');
        expect(await outcome(page.get())).toBe('FORBIDDEN');
        a.errors.length = 0;
      });

      test("and leaves other principals' values alone", async () => {
        let isGone = false;
        const options = { ttl: 0, staleIfError: '1h', per: 'principal', when: () => !isGone } as const;
        const own = a.stored('own', () => `kept for ${a.package.currentPrincipal()!.id}`, options);
        await redis.nodes[0]!.flushall();
        for (const user of [ann, bob]) await a.as(user, () => own.get());
        isGone = true;
        await a.as(ann, () => own.get());
        expect((await entriesWith(redis, 'kept for')).map(({ text }) => text)).toEqual([expect.stringMatching('bob')]);
      });
    });

    describe('a transaction', () => {
      const { inTransaction } = b.package;

      test('hits an entry that only Redis has, and stores none', async () => {
        const [one, other] = inBoth((member) => member.stored('charge', (id) => `${id} by ${members.indexOf(member)}`));
        await one.get('x');
        expect(await inTransaction(() => Promise.all([other.get('x'), other.get('y')]))).toEqual(['x by 0', 'y by 1']);
        expect([await one.get('y'), other.has('y')]).toEqual(['y by 0', false]);
      });

      test('never hits what it has evicted or refreshes, though another process has stored it again', async () => {
        const [one, other] = inBoth((member) => member.stored('row', () => members.indexOf(member)));
        await one.get('refreshed');
        await inTransaction(async () => {
          await other.evict('evicted');
          await one.get('evicted');
          expect([await other.get('evicted'), await other.refresh('refreshed')]).toEqual([1, 1]);
        });
      });

      test("never hits another principal's entry", async () => {
        const [one, other] = inBoth((member) => member.stored('me', () => member.package.currentPrincipal()?.id));
        await a.as(ann, () => one.get());
        const users = [ann, bob, { id: '' }];
        const seen = await Promise.all(users.map((user) => b.as(user, () => inTransaction(() => other.get()))));
        expect([seen, other.runs]).toEqual([['ann', 'bob', ''], 2]);
      });
    });

    describe("a cache that calls another of its own name, as an override calls its parent's,", () => {
      function overriding(member: Member, body: () => unknown, options = {}) {
        const parent = member.stored('users', body, options);
        return member.stored('users', async () => (await sleep(1), [await parent.get()]), options);
      }

      test('does not wait for its own lease, and is stored once', async () => {
        const [one, other] = [await newcomer(settings), b].map((member) => overriding(member, () => 'row'));
        expect(await Promise.all([one!.get(), other!.get()])).toEqual([['row'], ['row']]);
        expect(one!.runs + other!.runs).toBe(1);
      });

      test('does not join a load that waits for that lease', async () => {
        const [reached, end] = [deferred(), deferred()];
        const parent = a.stored('users', () => 'row');
        const child = a.stored('users', async () => (reached.resolve(), await end.promise, parent.get()));
        const first = child.get();
        await reached.promise;
        const second = parent.get();
        end.resolve();
        expect(await Promise.all([first, second])).toEqual(['row', 'row']);
      });

      test('is not refreshed from its own old value', async () => {
        let row = 'old';
        const users = overriding(a, () => row);
        await users.get();
        row = 'new';
        expect(await users.refresh()).toEqual(['new']);
      });
    });
  });

  describe("another process's eviction of a tag in memory", () => {
    useFleetSettings(members, { follow: true });

    test('under follow, keeps a stored entry from being made anew from the old value', async () => {
      let cents = 1;
      const price = a.inMemory(() => cents, { tags: 'prices' });
      const total = a.stored('total', async () => 2 * (await price.get()));
      await total.get();
      cents = 5;
      await b.evictTags('prices');
      await becomes(total, 10);
    });

    test.each(['declared', 'added'])(
      'reaches memory in a process that has just begun to use the store, for a tag that is %s',
      async (how) => {
        const member = await newcomer({ follow: true });
        let cents = 1;
        const price =
          how === 'declared'
            ? member.inMemory(() => cents, { tags: 'prices' })
            : member.inMemory(() => (member.package.addTags('prices'), cents));
        // The first eviction comes before the process hears any.
        for (const next of [2, 3]) {
          await price.get();
          cents = next;
          await b.evictTags('prices');
          await member.stored('other', () => 0).get();
          await becomes(price, next);
        }
      },
    );

    test('is assumed after a gap, which spares the entries with no tag', async () => {
      await untilHeard(a, b);
      const [tagged, plain] = [a.inMemory(() => 1, { tags: 'prices' }), a.inMemory(() => 1)];
      await Promise.all([tagged.get(), plain.get()]);
      await redis.nodes[0]!.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
      await eventually(() => !tagged.has());
      expect(plain.has()).toBe(true);
      await Promise.all([untilHeard(a, b), untilHeard(b, a)]);
    });

    test('does not reach it without follow', async () => {
      a.package.configure({ follow: false });
      const price = a.inMemory(() => 1, { tags: 'prices' });
      await untilHeard(a, b);
      await price.get();
      await b.evictTags('prices');
      await untilHeard(a, b);
      expect(price.has()).toBe(true);
    });
  });
});
