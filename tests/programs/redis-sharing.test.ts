import { entriesWith, Member, useFleet, useFleetSettings } from '../support/fleet';
import { describeWithRedis, eventually } from '../support/redis';

jest.setTimeout(40_000);

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`what processes share (${kind})`, () => {
    const [a, b] = [new Member(), new Member()];
    const redis = useFleet(kind, [a, b]);
    useFleetSettings([a, b], { strict: true });

    test.each(['evict', 'refresh'] as const)(
      'versions have their own entries, and one `%s` reaches both',
      async (how) => {
        let value = 'old';
        const first = a.stored('rows', () => `first ${value}`);
        const second = b.stored('rows', () => `second ${value}`, { version: 2 });
        const secondToo = a.stored('rows', () => 'never', { version: '2' });
        expect([await first.get(1), await second.get(1), await secondToo.get(1)]).toEqual([
          'first old',
          'second old',
          'second old',
        ]);
        for (const [writer, reader, word] of [
          [first, second, 'second'],
          [second, first, 'first'],
        ] as const) {
          value += ' and new';
          await writer[how](1);
          await eventually(async () => (await reader.get(1)) === `${word} ${value}`);
          await writer.get(1);
        }
      },
    );

    test('sort orders have their own entries, and an eviction of either reaches both', async () => {
      const [byPrice, byStars] = [
        { price: 'ASC', stars: 'DESC' },
        { stars: 'DESC', price: 'ASC' },
      ];
      const [one, two] = [a, b].map((member) => member.stored('search', (order) => `by ${Object.keys(order)[0]!}`));
      await Promise.all([one!.get(byPrice), one!.get(byStars)]);
      expect([await two!.get(byStars), await two!.get(byPrice), two!.runs]).toEqual(['by stars', 'by price', 0]);
      await two!.evict(byStars);
      expect(await entriesWith(redis, '"by ')).toEqual([]);
    });

    test('a copy whose group a full Redis has dropped stops keeping what is made from it out of the store', async () => {
      const inner = a.stored('inner', () => 'made from a copy');
      const outer = a.stored('outer', () => inner.get());
      await eventually(async () => (await inner.get(), inner.has()));
      const [row] = await entriesWith(redis, 'made from a copy');
      await row!.node.del(row!.key, row!.key.replace(/:entry.*/, ':group'));
      for (let i = 0; i < 4; i++) await outer.get();
      expect([outer.runs, inner.runs]).toEqual([2, 2]);
    });

    describe("a tenant's value whose load met a guard", () => {
      const [admin, otherAdmin] = ['ada', 'cy'].map((id) => ({ id, tenant: 't', roles: ['admin'] }));
      const clerk = { id: 'bob', tenant: 't' };

      function pageOf(member: Member, guard: object, options = {}, onRefusal?: () => string) {
        class Reports {
          async read() {
            return `figures of ${expect.getState().currentTestName}`;
          }
        }
        const reports = new (member.package.weave(Reports, { read: [member.package.Guarded(guard)] }))();
        const page = member.stored('page', () => reports.read().catch(onRefusal), { per: 'tenant', ...options });
        return { page, as: (principal: typeof clerk) => member.as(principal, () => page.get()) };
      }

      test('is shared if the guard is bare, in the format that earlier releases take for a miss', async () => {
        const [one, two] = [pageOf(a, {}), pageOf(b, {})];
        const figures = await one.as(admin!);
        expect([await two.as(clerk), two.page.runs]).toEqual([figures, 0]);
        expect(await entriesWith(redis, figures)).toMatchObject([{ text: expect.stringMatching(/^3 /) }]);
      });

      test.each([
        ['fresh', {}],
        ['stale', { ttl: 0, staleWhileRevalidate: '1h' }],
        ['kept for a failure', { ttl: 0, staleIfError: '1h' }],
      ])('and is %s is refused to a user who lacks the role, from Redis and from a copy', async (_, options) => {
        const [one, two] = [a, b].map((member) => pageOf(member, { roles: ['admin'] }, options));
        const figures = await one!.as(admin!);
        await expect(two!.as(clerk)).rejects.toMatchObject({ code: 'FORBIDDEN' });
        expect(await two!.as(otherAdmin!)).toBe(figures);
        await expect(two!.as(clerk)).rejects.toMatchObject({ code: 'FORBIDDEN' });
      });

      test('goes only to those of a crowd who pass, whoever comes first', async () => {
        await pageOf(a, { roles: ['admin'] }).as(admin!);
        for (const crowd of [
          [clerk, otherAdmin!],
          [otherAdmin!, clerk],
        ]) {
          const outcomes = await Promise.allSettled(crowd.map(pageOf(b, { roles: ['admin'] }).as));
          expect(outcomes.map(({ status }) => status === 'rejected')).toEqual(crowd.map((user) => user === clerk));
        }
      });

      test("that refused isn't given to a user who would pass", async () => {
        const [one, two] = [a, b].map((member) => pageOf(member, { roles: ['admin'] }, {}, () => 'hidden'));
        expect([await one!.as(clerk), await two!.as(clerk), two!.page.runs]).toEqual(['hidden', 'hidden', 0]);
        expect(await two!.as(admin!)).toMatch(/^figures/);
      });

      test('passes the guard on to a value that is made from it', async () => {
        await pageOf(a, { permissions: ['see'] }).as({ ...clerk, permissions: ['see'] } as never);
        const { page } = pageOf(b, { permissions: ['see'] });
        await b.as({ ...admin!, permissions: ['see'] }, () =>
          b.stored('outer', () => page.get(), { per: 'tenant' }).get(),
        );
        expect(page.runs).toBe(0);
        const outer = a.stored('outer', () => 'loaded', { per: 'tenant' });
        expect(await a.as({ ...admin!, permissions: ['see'] }, () => outer.get())).toMatch(/^figures/);
        expect(await a.as(clerk, () => outer.get())).toBe('loaded');
      });

      test('stays in its process if the guard has a policy', async () => {
        expect(await entriesWith(redis, await pageOf(a, { allow: () => true }).as(admin!))).toEqual([]);
      });

      test("is given to nobody if its guards can't be read", async () => {
        const [row] = await entriesWith(redis, await pageOf(a, {}).as(admin!));
        const fields = row!.text!.split(' ');
        await row!.node.set(row!.key, fields.with(4, btoa('[[true,"admin"]]')).join(' '), 'EX', 60);
        const { page, as } = pageOf(b, {});
        await as(admin!);
        expect(page.runs).toBe(1);
      });
    });

    describe('a fault in a result is reported once for a member', () => {
      class User {
        hash = 'secret';
      }
      const codes = () => a.errors.splice(0).map((error) => (error as { code?: string }).code);

      test.each([
        ['NOT_SERIALIZABLE', {}],
        ['CLASS_LOST', { serializer: JSON }],
      ])('%s', async (code, options) => {
        for (const name of ['one', 'two']) {
          const service = a.stored(name, (id) => (id === 0 ? null : { rows: [{ user: new User() }] }), options);
          for (const id of [0, 1, 1, 2]) await service.get(id);
          expect(codes()).toEqual([code]);
        }
      });

      test('but not for a serializer that brings the class back, or that has only plain data', async () => {
        const serializer = {
          stringify: JSON.stringify,
          parse: (text: string) => Object.assign(new User(), JSON.parse(text)),
        };
        await a.stored('whole', () => new User(), { serializer }).get();
        await a.stored('plain', () => [{ list: [1] }], { serializer: JSON }).get();
        expect(codes()).toEqual([]);
      });
    });
  });
}
