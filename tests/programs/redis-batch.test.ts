import { AsyncLocalStorage } from 'node:async_hooks';
import { Cached, configure, type Serializer } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { Batched } from 'proxyweave/resilience';
import { LIBRARIES, type Library } from '../redis/clients.cjs';
import { Link } from '../redis/link';
import { Deployment, describeWithRedis, eventually, isFullRun } from '../support/redis';
import { trackErrors } from '../support/stored-service';

jest.setTimeout(40_000);

const IDS = Array.from({ length: 500 }, (_, id) => id);
let serial = 0;

for (const kind of isFullRun ? (['single', 'cluster'] as const) : (['single'] as const)) {
  describeWithRedis(`500 calls at once of a stored, batched method (${kind})`, () => {
    const redis = new Deployment(kind);
    const errors = trackErrors();
    let link: Link;
    beforeAll(async () => {
      await redis.start();
      link = await new Link(redis.port, 1).start();
    });
    afterEach(() => redis.clear());
    afterAll(() => Promise.all([link.stop(), redis.stop()]));

    async function start(library: Library, serializer?: Serializer) {
      const store = `batch${serial++}`;
      const client = await redis.openReady(library, {}, kind === 'single' ? link.address : redis.address);
      configure({ stores: { [store]: redisStore(client, { timeout: '5s', serializer }) } });
      class Users {
        batches: number[][] = [];

        @Cached({ store, name: 'users', ttl: '1h' })
        @Batched({ via: 'getMany' })
        async get(id: number) {
          return { id };
        }

        async getMany(ids: number[]) {
          this.batches.push(ids);
          return ids.map((id) => ({ id }));
        }
      }
      const users = new Users();
      // The first call also waits for the subscription.
      await users.get(-serial);
      users.batches = [];
      return users;
    }

    describe.each<Library>(isFullRun ? LIBRARIES : ['ioredis'])('with %s', (library) => {
      test.each([
        [0, 4],
        [250, 4],
        [500, 1],
      ])('when %d are stored, they take about %d round trips, and the rest are one batch', async (stored, trips) => {
        const [first, second] = [await start(library), await start(library)];
        await Promise.all(IDS.slice(0, stored).map((id) => first.get(id)));
        await eventually(async () => (await redis.dump()).every(({ key }) => !key.endsWith(':lease')));
        const before = link.roundTrips;
        expect(await Promise.all(IDS.map((id) => second.get(id)))).toEqual(IDS.map((id) => ({ id })));
        // Only a single server is behind the link. A heartbeat that falls in between may add to the count.
        if (kind === 'single') expect(link.roundTrips - before).toBeLessThanOrEqual(2 * trips + 4);
        expect(second.batches.map((ids) => ids.sort((a, b) => a - b))).toEqual(stored < 500 ? [IDS.slice(stored)] : []);
        expect(errors).toEqual([]);
      });

      test('entries that are outdated, and not yet deleted, miss in one batch too', async () => {
        const [first, second] = [await start(library), await start(library)];
        await Promise.all(IDS.map((id) => first.get(id)));
        const groups = (await redis.dump()).filter(({ key }) => key.endsWith(':group'));
        await Promise.all(groups.map(({ node, key }) => node.del(key)));
        await Promise.all(IDS.map((id) => second.get(id)));
        expect(second.batches.map((ids) => ids.length)).toEqual([IDS.length]);
      });

      test("each hit is parsed in its own caller's context", async () => {
        const caller = new AsyncLocalStorage<number>();
        const parse = (text: string) => ({ ...JSON.parse(text), readBy: caller.getStore() });
        const serializer = { stringify: JSON.stringify, parse };
        const [first, second] = [await start(library, serializer), await start(library, serializer)];
        await Promise.all(IDS.map((id) => first.get(id)));
        const found = await Promise.all(IDS.map((id) => caller.run(id, () => second.get(id))));
        caller.disable();
        expect(found).toEqual(IDS.map((id) => ({ id, readBy: id })));
      });
    });
  });
}
