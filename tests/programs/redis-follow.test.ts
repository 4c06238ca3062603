import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { ann, bob, deferred, outcome, range } from '../context/support';
import { entriesWith, Member, type Service, useFleet, useFleetSettings } from '../support/fleet';
import { describeWithRedis, eventually, HOST } from '../support/redis';

jest.setTimeout(60_000);

const members = [new Member(), new Member(), new Member()] as const;
const [a, b, c] = members;

async function ask(worker: ChildProcess, ...command: unknown[]) {
  worker.send(command);
  return (await once(worker, 'message'))[0].result;
}

const becomes = (service: Service, value: unknown) =>
  eventually(async () => expect(await service.get()).toEqual(value));

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`following on Redis (${kind})`, () => {
    const redis = useFleet(kind, members);
    useFleetSettings(members, { follow: true });

    describe('in three processes, with a cache in memory on top of two in Redis', () => {
      let workers: ChildProcess[] = [];
      const askAll = (...command: unknown[]) => Promise.all(workers.map((worker) => ask(worker, ...command)));
      beforeAll(async () => {
        const program = join(__dirname, 'workers/follow-worker.cjs');
        workers = range(3).map(() => fork(program, [kind, HOST, String(redis.port)]));
        await Promise.all(workers.map((worker) => once(worker, 'message')));
      });
      afterAll(() => workers.forEach((worker) => worker.kill('SIGKILL')));

      test.each(['byKey', 'byMember', 'byTag'])(
        'no page stays outdated in twenty rounds of evictions %s',
        async (how) => {
          for (const round of range(20)) {
            const page = `total: ${2 * round}`;
            // The others read while one writes: from memory, or in odd rounds through loads that race with the write.
            if (round % 2 === 1) await ask(workers[0]!, 'change', how, how, -1);
            const answers = await Promise.all(
              workers.map((worker, at) =>
                at === round % 3 ? ask(worker, 'change', how, how, round) : ask(worker, 'page', how),
              ),
            );
            expect(answers[round % 3]).toBe(page);
            await eventually(async () => expect(await askAll('page', how)).toEqual([page, page, page]));
          }
          await eventually(async () => {
            const before = await askAll('state');
            await askAll('page', how);
            expect(await askAll('state')).toEqual(before.map(({ runs }) => ({ runs, errors: [] })));
          });
        },
      );
    });

    /** One member's caches over shared data: a price, a total and a report in Redis, and a page in memory. */
    function shopOf(member: Member, data: { price: number; pause?: () => unknown }, priceOptions = {}) {
      const price = member.stored('price', () => data.price, { tags: 'price', ...priceOptions });
      const total = member.stored('total', async () => [2 * (await price.get()), await data.pause?.()][0]);
      const report = member.stored('report', async () => [await total.get()]);
      const page = member.inMemory(async () => `total: ${await total.get()}`);
      return { member, price, total, report, page };
    }
    type Shop = ReturnType<typeof shopOf>;
    const shopsOver = (...args: [Parameters<typeof shopOf>[1], object?]) =>
      members.map((member) => shopOf(member, ...args)) as [Shop, Shop, Shop];

    describe.each<[string, (shop: Shop) => Promise<unknown>]>([
      ['key', ({ price }) => price.evict()],
      ['member', ({ price }) => price.evictAll()],
      ['tag', ({ member }) => member.evictTags('price')],
    ])('an eviction by %s, in a process that has read nothing,', (_, evict) => {
      test.each(['loaded there', 'held in memory', 'read from Redis'])(
        'reaches what was made from an entry %s',
        async (how) => {
          const data = { price: 1 };
          const [maker, reader, writer] = shopsOver(data);
          if (how !== 'loaded there') await (how === 'held in memory' ? maker : reader).price.get();
          await maker.report.get();
          expect([await reader.report.get(), await reader.page.get(), reader.total.runs]).toEqual([[2], 'total: 2', 0]);
          data.price = 5;
          await evict(writer);
          expect(await writer.report.get()).toEqual([10]);
          await Promise.all([
            becomes(maker.report, [10]),
            becomes(reader.report, [10]),
            becomes(reader.page, 'total: 10'),
          ]);
        },
      );

      test('reaches what was made from a value that came from Redis', async () => {
        const data = { price: 1 };
        const [maker, reader, writer] = shopsOver(data);
        await maker.total.get();
        await reader.report.get();
        data.price = 5;
        await evict(writer);
        expect(await writer.report.get()).toEqual([10]);
      });

      test('reaches it after the inner entry has expired', async () => {
        const data = { price: 1 };
        const [maker, reader, writer] = shopsOver(data, { ttl: 30 });
        await maker.total.get();
        await eventually(() => !maker.price.has());
        expect([await reader.page.get(), reader.total.runs]).toEqual(['total: 2', 0]);
        data.price = 5;
        await evict(writer);
        expect(await writer.total.get()).toBe(10);
        await becomes(reader.page, 'total: 10');
      });

      test('overtakes a load in flight in another', async () => {
        const [reached, end] = [deferred(), deferred()];
        const data = { price: 1, pause: () => (reached.resolve(), end.promise) };
        const [maker, reader, writer] = shopsOver(data);
        const loading = maker.page.get();
        await reached.promise;
        data.price = 5;
        await evict(writer);
        end.resolve();
        expect([await loading, await reader.total.get()]).toEqual(['total: 2', 10]);
        await becomes(maker.page, 'total: 10');
      });

      test('reaches what caught the failure of the inner load', async () => {
        let isDown = true;
        const [maker, , writer] = members.map((member) => {
          const price = member.stored('price', async () => (isDown ? Promise.reject(new Error('down')) : 5), {
            tags: 'price',
          });
          return { member, price, total: member.stored('total', () => outcome(price.get())) } as Shop;
        });
        expect(await maker!.total.get()).toBe('down');
        isDown = false;
        await evict(writer!);
        expect(await writer!.total.get()).toBe(5);
      });

      test("reaches each user's own entry", async () => {
        const data = { price: 1 };
        const [maker, , writer] = shopsOver(data);
        const [mine, theirs] = [maker, writer].map(({ member, price }) =>
          member.stored('mine', async () => `${member.package.currentPrincipal()!.id} ${await price.get()}`),
        );
        for (const user of [ann, bob]) await a.as(user, () => mine!.get());
        data.price = 5;
        await evict(writer);
        expect(await Promise.all([ann, bob].map((user) => c.as(user, () => theirs!.get())))).toEqual([
          'ann 5',
          'bob 5',
        ]);
      });

      test('reaches what was made from more than 1,000 entries', async () => {
        const data = { price: 1 };
        const [maker, , writer] = shopsOver(data);
        const filler = a.inMemory(() => 0, { tags: (id) => `filler:${id}` });
        const sum = a.stored(
          'sum',
          async () => [await maker.price.get(), await Promise.all(range(1100).map((id) => filler.get(id)))][0],
        );
        await sum.get();
        data.price = 5;
        await evict(writer);
        expect(await c.stored('sum', () => writer.price.get()).get()).toBe(5);
        await becomes(sum, 5);
      });
    });

    test('other evictions leave an entry alone', async () => {
      const [maker, reader, writer] = shopsOver({ price: 1 });
      await maker.total.get();
      await Promise.all([writer.price.evict('another'), writer.report.evictAll(), c.evictTags('another')]);
      expect([await reader.total.get(), await writer.total.get(), reader.total.runs + writer.total.runs]).toEqual([
        2, 2, 0,
      ]);
    });

    describe('a stored entry that read one in memory', () => {
      const over = (data: { value: number }) =>
        members.map((member) => {
          const inner = member.inMemory(() => data.value, { tags: 'local' });
          return { inner, outer: member.stored('outer', () => inner.get()) };
        });

      test('is shared, and follows its tag in every process', async () => {
        const data = { value: 1 };
        const [maker, reader, writer] = over(data);
        await maker!.outer.get();
        expect([await reader!.outer.get(), reader!.outer.runs]).toEqual([1, 0]);
        data.value = 2;
        await c.evictTags('local');
        expect(await writer!.outer.get()).toBe(2);
        await Promise.all([becomes(maker!.outer, 2), becomes(reader!.outer, 2)]);
      });

      test.each(['evict', 'evictAll'] as const)('follows %s in the process that made it', async (evict) => {
        const data = { value: 1 };
        const [maker, reader, other] = over(data);
        await maker!.outer.get();
        await reader!.outer.get();
        data.value = 2;
        await maker!.inner[evict]();
        expect([await other!.outer.get(), await maker!.outer.get()]).toEqual([2, 2]);
        await becomes(reader!.outer, 2);
      });

      test('follows a stored entry beyond it', async () => {
        const data = { price: 1 };
        const [maker, , writer] = shopsOver(data);
        const [one, other] = [maker, writer].map(({ member, page }) => member.stored('site', () => page.get()));
        await maker.page.get();
        await one!.get();
        data.price = 5;
        await writer.price.evict();
        expect(await other!.get()).toBe('total: 10');
      });
    });

    test('`follow: false` keeps an entry everywhere', async () => {
      const data = { price: 1 };
      const [maker, , writer] = shopsOver(data);
      const [one, other] = [maker, writer].map(({ member, price }) =>
        member.stored('charge', () => price.get(), { follow: false }),
      );
      await one!.get();
      data.price = 5;
      await c.evictTags('price');
      expect([await other!.get(), other!.runs]).toEqual([1, 0]);
    });

    test("`ttl: 'inherit'` gives Redis the time that the inner entry has left", async () => {
      const [maker, reader] = shopsOver({ price: 1 }, { ttl: '1m' });
      await maker.price.get();
      await b.stored('heir', async () => `heir of ${await reader.price.get()}`, { ttl: 'inherit' }).get();
      const [entry] = await entriesWith(redis, 'heir of');
      expect(entry!.ttl).toBeGreaterThan(30_000);
      expect(entry!.ttl).toBeLessThanOrEqual(60_000);
    });

    test('a writer reads its own write, and leaves nothing of it in Redis meanwhile', async () => {
      const data = { price: 1 };
      const [maker, reader, writer] = shopsOver(data);
      await maker.total.get();
      const seen = await writer.price.write(async () => {
        data.price = 7;
        const own = [await writer.price.get(), await writer.report.get(), await writer.page.get()];
        data.price = 1;
        return [own, await reader.report.get()];
      });
      expect(seen).toEqual([[7, [14], 'total: 14'], [2]]);
    });

    test('a transaction stores nothing, and evicts again everywhere when it has settled', async () => {
      const data = { price: 1 };
      const [, reader, writer] = shopsOver(data);
      await c.package.inTransaction(async () => {
        await writer.price.write(() => (data.price = 5));
        expect(await writer.total.get()).toBe(10);
        data.price = 1;
        expect(await reader.page.get()).toBe('total: 2');
        data.price = 5;
        expect(await writer.total.get()).toBe(10);
      });
      expect(await writer.total.get()).toBe(10);
      await becomes(reader.page, 'total: 10');
    });

    test('format 1 is written for an entry that read no other, and only for that', async () => {
      const inner = a.stored('inner', () => 'plain value', { tags: 'one' });
      await a.stored('outer', async () => (await inner.get(), 'made value')).get();
      await a.stored('opted out', async () => (await inner.get(), 'unfollowing value'), { follow: false }).get();
      a.package.configure({ follow: false });
      await a.stored('without', async () => (await inner.get(), 'older value')).get();
      const textOf = async (value: string) => (await entriesWith(redis, `"${value} value"`)).map(({ text }) => text);
      for (const value of ['plain', 'unfollowing', 'older']) {
        expect(await textOf(value)).toEqual([expect.stringMatching(/^1 (-\d+)+ 0 j "\w+ value"$/)]);
      }
      expect(await textOf('made')).toEqual([expect.not.stringMatching(/^1 /)]);
    });

    test('an entry whose load met a policy stays out of Redis, as does what is made from it', async () => {
      let isAllowed = true;
      const { Guarded, weave } = a.package;
      class Vault {
        async read() {
          return 'the secret';
        }
      }
      weave(Vault, { read: [Guarded({ allow: () => isAllowed })] });
      const inner = a.stored('inner', () => new Vault().read());
      const outer = a.stored('outer', () => inner.get());
      const read = () => outcome(a.as(ann, () => outer.get()));
      expect([await read(), await read(), outer.runs]).toEqual(['the secret', 'the secret', 1]);
      expect(await entriesWith(redis, 'the secret')).toEqual([]);
      isAllowed = false;
      expect(await read()).toBe('FORBIDDEN');
    });

    test.each<[string, (look: () => unknown) => unknown, object]>([
      [
        'a getter that the serializer runs',
        (look) => Object.defineProperty({}, 'user', { get: look, enumerable: true }),
        {},
      ],
      ['`toJSON`', (look) => ({ toJSON: () => ({ user: look() }) }), { serializer: JSON }],
    ])('a look by %s makes the stored entry personal', async (_, make, options) => {
      const [one, other] = [a, b].map((member) =>
        member.stored('me', () => make(() => member.package.currentPrincipal()?.id), options),
      );
      await a.as(ann, () => one!.get());
      expect(await b.as(bob, async () => JSON.stringify(await other!.get()))).toBe('{"user":"bob"}');
      expect([await b.as(ann, () => other!.get()), other!.runs]).toEqual([{ user: 'ann' }, 1]);
    });

    describe('under strict', () => {
      useFleetSettings(members, { strict: true });

      test.each([
        [undefined, [1, 2, 3, 4, 5]],
        ['tenant', [1, 1, 1, 2, 3]],
        ['everyone', [1, 1, 1, 1, 1]],
      ] as const)('`per: %p` says who shares, in every process', async (per, expected) => {
        let loads = 0;
        const users = [
          { id: 'u', tenant: 't', orgId: 1 },
          { id: 'u', tenant: 't', orgId: 2 },
          { id: 'v', tenant: 't' },
          { id: 'u', tenant: 'other', orgId: 1 },
          { id: 't' },
        ];
        for (const member of [a, b]) {
          const service = member.stored('rows', () => ++loads, { per });
          const seen = [];
          for (const user of users) seen.push(await member.as(user, () => service.get()));
          expect(seen).toEqual(expected);
        }
      });

      test('a value that a process without strict stored for everyone is not served', async () => {
        a.package.configure({ strict: false });
        await a.as(ann, () => a.stored('rows', () => "ann's").get());
        expect(await b.as(bob, () => b.stored('rows', () => "bob's").get())).toBe("bob's");
      });

      test('a 403 ends the stale value in every process', async () => {
        let failure: Error | undefined;
        const [one, other] = [a, b].map((member) =>
          member.stored('secret', async () => (failure ? Promise.reject(failure) : 'secret'), {
            ttl: 0,
            staleIfError: '1h',
          }),
        );
        await one!.get();
        failure = new Error('down');
        expect([await one!.get(), await other!.get()]).toEqual(['secret', 'secret']);
        failure = Object.assign(new Error('refused'), { status: 403 });
        expect(await outcome(other!.get())).toBe('refused');
        failure = new Error('down');
        await eventually(async () => expect(await outcome(one!.get())).toBe('down'));
        a.errors.length = b.errors.length = 0;
      });
    });

    test('an eviction for [1] reaches the call (1, undefined), and what was made from it, in every process', async () => {
      let value = 1;
      const [maker, writer] = [a, b].map((member) => {
        const inner = member.stored('inner', () => value);
        return { inner, outer: member.stored('outer', (...args) => inner.get(...args)) };
      });
      const calls = [1, 3, 6].map((extra) => [1, ...range(extra).map(() => undefined)]);
      for (const args of calls) await maker!.outer.get(...args);
      value = 2;
      await writer!.inner.evict(1);
      expect(await Promise.all(calls.map((args) => writer!.outer.get(...args)))).toEqual([2, 2, 2]);
    });
  });
}
