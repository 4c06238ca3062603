import { ann, bob, deferred, outcome, range, sleep } from '../context/support';
import { entriesWith, Member, type Service, useFleet, useFleetSettings } from '../support/fleet';
import { describeWithRedis, eventually } from '../support/redis';

jest.setTimeout(60_000);

const members = [new Member(), new Member(), new Member()] as const;
const [a, b, c] = members;

const becomes = (service: Service, value: unknown) =>
  eventually(async () => expect(await service.get()).toEqual(value));
const messagesOf = (...from: Member[]) => from.flatMap(({ errors }) => errors.splice(0).map(({ message }) => message));

/** One stored cache in every member, over a source that the test steers. */
function cachesOver(options: Parameters<Member['stored']>[2] = {}) {
  const source = { gives: 'old' as unknown, runs: 0 };
  const body = async () => {
    source.runs++;
    const result = await source.gives;
    if (result instanceof Error) throw result;
    return result;
  };
  const [one, two, three] = members.map((member) => member.stored('value', body, options)) as [
    Service,
    Service,
    Service,
  ];
  return { source, one, two, three };
}

/** The same, with a value 'old' that is stale. Any other stays fresh. */
async function staleCaches(options: Parameters<Member['stored']>[2]) {
  const caches = cachesOver({ ttl: (value) => (value === 'old' ? 0 : '1h'), ...options });
  await caches.one.get();
  return caches;
}

for (const [kind, settings] of [
  ['single', {}],
  ['single', { strict: true }],
  ['cluster', { follow: true }],
] as const) {
  describeWithRedis(`on Redis (${kind}, ${JSON.stringify(settings)})`, () => {
    const redis = useFleet(kind, members);
    useFleetSettings(members, settings);
    const follows = Object.keys(settings).length > 0;

    describe('`staleIfSlow`', () => {
      const patient = { staleIfError: '1h', staleIfSlow: 10 } as const;

      test('gives the stale value in every process while one loads, and the load is stored', async () => {
        const { source, one, two, three } = await staleCaches(patient);
        const slow = deferred<string>();
        source.gives = slow.promise;
        expect([await two.get(), await one.get(), await three.get(), await three.get()]).toEqual([
          'old',
          'old',
          'old',
          'old',
        ]);
        slow.resolve('new');
        await eventually(() => one.has() && two.has() && three.has());
        expect([await one.get(), await two.get(), await three.get(), source.runs]).toEqual(['new', 'new', 'new', 2]);
      });

      test('gives no value that another process has evicted, and stores no load that it overtook', async () => {
        const { source, one, two, three } = await staleCaches(patient);
        const slow = deferred<string>();
        source.gives = slow.promise;
        await two.get();
        await eventually(() => source.runs === 2);
        source.gives = 'new';
        await one.evict();
        const waiting = three.get();
        slow.resolve('overtaken');
        expect(await waiting).toBe('new');
        await becomes(two, 'new');
      });

      /** Ann's value is stale in Redis, and loads in a process that hasn't got it are slow. */
      async function personalCache() {
        const slow = deferred();
        const options = { ttl: 0, ...patient };
        await a.as(ann, () => a.stored('me', () => a.package.currentPrincipal()!.id, options).get());
        // The look comes after `staleIfSlow` has passed.
        const body = async () => [await sleep(30), b.package.currentPrincipal()!.id, await slow.promise][1];
        const service = b.stored('me', body, options);
        return { service, readAs: (user: typeof ann) => b.as(user, () => service.get()), end: slow.resolve };
      }

      test("gives nobody another user's stale value", async () => {
        const { service, readAs, end } = await personalCache();
        expect(await readAs(ann)).toBe('ann');
        const bobs = readAs(bob);
        await eventually(() => service.runs === 2);
        end();
        expect(await bobs).toBe('bob');
      });

      test("gives a user their stale value beside another user's load", async () => {
        const { readAs, end } = await personalCache();
        const answers: unknown[] = [];
        const calls = [bob, ann].map(async (user) => answers.push(await readAs(user)));
        await eventually(() => answers.length > 0).finally(end);
        await Promise.all(calls);
        expect(answers).toEqual(['ann', 'bob']);
      });
    });

    describe.each(['staleIfError', 'staleWhileRevalidate'])('`refreshPause` with %s', (stale) => {
      async function paused(refreshPause: number) {
        const caches = await staleCaches({ [stale]: '1h', refreshPause });
        caches.source.gives = new Error('down');
        expect(await caches.two.get()).toBe('old');
        await eventually(() => b.errors.length > 0);
        expect(messagesOf(b)).toEqual(['down']);
        return caches;
      }

      test('keeps every process from a source that is down, until an eviction', async () => {
        const { source, one, two, three } = await paused(3_600_000);
        for (const service of [one, two, three, one, two, three]) expect(await service.get()).toBe('old');
        // A stale hit asks Redis in the background whether it may load. One that asked after the eviction would be let.
        await sleep(200);
        expect(source.runs).toBe(2);
        source.gives = 'new';
        await three.evict();
        expect([await three.get(), source.runs]).toEqual(['new', 3]);
        await Promise.all([becomes(one, 'new'), becomes(two, 'new')]);
      });

      test('ends in every process', async () => {
        const { source, one, two, three } = await paused(60);
        source.gives = 'new';
        for (const service of [three, one, two]) await becomes(service, 'new');
        expect(source.runs).toBe(3);
      });

      test("doesn't hold up registry.refresh", async () => {
        const { source, two, three } = await paused(3_600_000);
        source.gives = 'new';
        expect(await three.refresh()).toBe('new');
        await becomes(two, 'new');
      });
    });

    describe('`addTags`', () => {
      const ordersOver = (data: { value: string; pause?: () => unknown }) =>
        members.map((member) =>
          member.stored('order', async (id = 1) => {
            const { value } = data;
            await data.pause?.();
            member.package.addTags(`customer:${id}`);
            return value;
          }),
        ) as [Service, Service, Service];

      test('tags the entry for every process, and no other entry', async () => {
        const data = { value: 'old' };
        const [one, two, three] = ordersOver(data);
        for (const service of [one, two]) await Promise.all([service.get(), service.get(2)]);
        expect(two.runs).toBe(0);
        data.value = 'new';
        await c.evictTags('customer:1');
        expect([await three.get(), await three.get(2)]).toEqual(['new', 'old']);
        await Promise.all([becomes(one, 'new'), becomes(two, 'new')]);
      });

      test.each(['this', 'another'])(
        'an eviction in %s process before the tag was added overtakes the load',
        async (where) => {
          const [reached, end] = [deferred(), deferred()];
          const data = { value: 'old', pause: () => (reached.resolve(), end.promise) };
          const [one, two] = ordersOver(data);
          const loading = one.get();
          await reached.promise;
          data.value = 'new';
          await (where === 'this' ? a : c).evictTags('customer:1');
          end.resolve();
          expect([await loading, await two.get(), await one.get()]).toEqual(['old', 'new', 'new']);
        },
      );

      if (follows) {
        test('reaches what another process made from the entry', async () => {
          const data = { value: 'old' };
          const [one, two, three] = ordersOver(data);
          await one.get();
          const page = b.inMemory(() => two.get());
          await Promise.all([page.get(), b.stored('list', () => two.get()).get()]);
          data.value = 'new';
          await c.evictTags('customer:1');
          expect(await c.stored('list', () => three.get()).get()).toBe('new');
          await becomes(page, 'new');
        });
      }
    });

    describe('`onRemove`', () => {
      function watched(options = {}) {
        const removed: string[][] = [[], [], []];
        let version = 0;
        const services = members.map((member, at) =>
          member.stored('value', () => ++version, {
            onRemove: (value, cause) => removed[at]!.push(`${value} ${cause}`),
            ...options,
          }),
        ) as [Service, Service, Service];
        return { removed, services };
      }

      test('hears once in each process that held the value, of an eviction by any', async () => {
        const { removed, services } = watched({ tags: 'watched' });
        for (const service of services.slice(0, 2)) await service.get();
        await Promise.all([services[2].evict(), c.evictTags('watched')]);
        await eventually(() => expect(removed).toEqual([['1 evicted'], ['1 evicted'], []]));
      });

      test("hears 'full' of a copy, while Redis keeps the entry", async () => {
        const { removed, services } = watched({ max: 1 });
        for (const id of [1, 2]) await services[0].get(id);
        expect(removed[0]).toEqual([expect.stringMatching(/^[12] full$/)]);
        expect([await services[1].get(1), await services[1].get(2)]).toEqual([1, 2]);
      });

      test("hears 'expired'", async () => {
        const { removed, services } = watched({ ttl: (version: number) => (version === 1 ? 300 : '1h') });
        await services[0].get();
        // A copy ends a moment before its entry in Redis, and a call in that moment would fetch a second one.
        await becomes(services[1], 2);
        expect([await services[0].get(), removed[0]]).toEqual([2, ['1 expired']]);
      });

      test("hears 'replaced' where the value was refreshed, and once in the others", async () => {
        const { removed, services } = watched();
        for (const service of services.slice(0, 2)) await service.get();
        await services[0].refresh();
        await becomes(services[1], 2);
        expect(removed).toEqual([['1 replaced'], [expect.stringMatching(/^1 (replaced|evicted)$/)], []]);
      });
    });

    test('registry.has tells of this process alone', async () => {
      const { one, two, three } = cachesOver();
      await one.get();
      expect([one.has(), two.has(), (await two.get(), two.has())]).toEqual([true, false, true]);
      await three.evict();
      await eventually(() => !one.has() && !two.has());
    });

    describe('registry.refresh', () => {
      test('leaves every process the old value until the new one is there, and none loads again', async () => {
        const { source, one, two, three } = cachesOver();
        await Promise.all([one.get(), two.get()]);
        const slow = deferred<string>();
        source.gives = slow.promise;
        const refreshing = one.refresh();
        await eventually(() => source.runs === 2);
        expect([await one.get(), await two.get(), await three.get()]).toEqual(['old', 'old', 'old']);
        slow.resolve('new');
        expect([await refreshing, one.has(), await one.get()]).toEqual(['new', true, 'new']);
        await Promise.all([becomes(two, 'new'), becomes(three, 'new')]);
        expect(source.runs).toBe(2);
      });

      test('keeps the old value everywhere when the load fails', async () => {
        const { source, one, two } = cachesOver();
        await one.get();
        source.gives = new Error('down');
        expect([await outcome(one.refresh()), await one.get(), await two.get()]).toEqual(['down', 'old', 'old']);
      });

      test('is overtaken by an eviction in another process', async () => {
        const { source, one, two, three } = cachesOver({ tags: 'refreshed' });
        await one.get();
        const slow = deferred<string>();
        source.gives = slow.promise;
        const refreshing = one.refresh();
        await eventually(() => source.runs === 2);
        source.gives = 'new';
        await b.evictTags('refreshed');
        slow.resolve('overtaken');
        await refreshing;
        expect([await three.get(), await two.get()]).toEqual(['new', 'new']);
        await becomes(one, 'new');
      });

      test('wins over a load that began earlier in another process', async () => {
        const { source, one, two, three } = cachesOver();
        const slow = deferred<string>();
        source.gives = slow.promise;
        const loading = one.get();
        await eventually(() => source.runs === 1);
        source.gives = 'new';
        const refreshing = two.refresh();
        slow.resolve('old');
        expect([await loading, await refreshing, await three.get()]).toEqual(['old', 'new', 'new']);
        await becomes(one, 'new');
      });

      test("leaves another user's entry in place", async () => {
        let version = 1;
        const [one, two] = [a, b].map((member) =>
          member.stored('me', () => `${member.package.currentPrincipal()!.id} ${version}`),
        );
        for (const user of [ann, bob]) await a.as(user, () => one!.get());
        version = 2;
        await a.as(ann, () => one!.refresh());
        expect(await b.as(ann, () => two!.get())).toBe('ann 2');
        expect(await b.as(bob, () => two!.get())).toMatch(/^bob [12]$/);
      });

      if (follows) {
        test('evicts what any process made from the old value', async () => {
          const { source, one, two, three } = cachesOver();
          const page = b.inMemory(() => two.get());
          await Promise.all([page.get(), b.stored('list', () => two.get()).get()]);
          source.gives = 'new';
          await one.refresh();
          expect(await c.stored('list', () => three.get()).get()).toBe('new');
          await becomes(page, 'new');
        });
      }
    });

    test('@Evicts with `refresh` has the next reader in another process hit, without the writer waiting', async () => {
      const { source, one, two, three } = cachesOver();
      await two.get();
      const slow = deferred<string>();
      await one.writeAndRefresh(() => void (source.gives = slow.promise));
      slow.resolve('written');
      await eventually(() => one.has());
      expect([await three.get(), three.runs]).toEqual(['written', 0]);
      await becomes(two, 'written');
      expect(source.runs).toBe(2);
    });

    test('`maxSize` bounds the copies in each process, also of what came from Redis', async () => {
      const [one, two] = [a, b].map((member) =>
        member.stored('pages', (id) => String(id).repeat(100), { maxSize: 300 }),
      );
      for (const service of [one!, two!]) for (const id of range(8)) await service.get(id);
      expect([one!, two!].map((service) => range(8).filter((id) => service.has(id)).length)).toEqual([3, 3]);
      expect(await entriesWith(redis, '7'.repeat(100))).toHaveLength(1);
    });

    test('`verify` reports a value from Redis that is no longer true', async () => {
      const { source, one, two } = cachesOver();
      await one.get();
      source.gives = 'new';
      b.package.configure({ verify: true });
      expect(await two.get()).toBe('old');
      await eventually(() => b.errors.length > 0);
      expect(b.errors.splice(0)).toEqual([expect.objectContaining({ code: 'CACHE_MISMATCH' })]);
    });

    test("`verify` doesn't repeat a write that another process's load made", async () => {
      const seen: unknown[] = [];
      const [one, two] = [a, b].map((member) => {
        const ledger = member.inMemory(() => 0);
        return member.stored('charge', async () => void seen.push(await outcome(ledger.write(() => 'debited'))));
      });
      await one!.get();
      b.package.configure({ verify: true });
      await two!.get();
      await eventually(() => expect(seen).toEqual(['debited', 'VERIFY_ENDED']));
    });
  });
}
