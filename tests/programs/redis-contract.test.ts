import { redisStore } from 'proxyweave/redis';
import { type Kind, LIBRARIES, type Library } from '../redis/clients.cjs';
import { Deployment, describeWithRedis, isFullRun } from '../support/redis';
import { storeContract } from '../support/store-contract';

jest.setTimeout(40_000);

/** `npm test` takes each library and each kind of deployment, and `npm run test:redis` every pair of them. */
const QUICK: Record<Kind, Library[]> = {
  single: ['ioredis'],
  cluster: ['ioredis', 'node-redis'],
  sentinel: ['iovalkey'],
};

for (const kind of ['single', 'cluster', 'sentinel'] as const) {
  describeWithRedis(`the store contract on Redis (${kind})`, () => {
    const redis = new Deployment(kind);
    beforeAll(() => redis.start());
    afterAll(() => redis.stop());

    describe.each(isFullRun ? LIBRARIES : QUICK[kind])('with %s', (library) => {
      // Only newer versions of node-redis have a prefix of their own.
      const [options, prefix] = library === 'node-redis' ? [{}, 'app:pw:'] : [{ keyPrefix: 'app:' }, 'pw:'];
      afterEach(async () => {
        const lasting = (await redis.dump()).filter(({ key, ttl }) => ttl === -1 || !key.startsWith('app:pw:'));
        await redis.clear();
        expect(lasting.map(({ key }) => key)).toEqual([]);
        for (const node of redis.nodes) expect(await node.info('commandstats')).not.toContain('cmdstat_keys');
      });

      storeContract(async () => redisStore(await redis.openReady(library, options), { prefix, timeout: '5s' }));
    });
  });
}
