import { redisStore } from 'proxyweave/redis';
import { Deployment, describeWithRedis } from '../support/redis';
import { storeContract } from '../support/store-contract';

jest.setTimeout(40_000);

for (const kind of ['single', 'cluster'] as const) {
  describeWithRedis(`the store contract on Redis (${kind})`, () => {
    const redis = new Deployment(kind);
    beforeAll(() => redis.start());
    afterAll(() => redis.stop());
    afterEach(async () => {
      const lasting = (await redis.dump()).filter(({ key, ttl }) => ttl === -1 || !key.startsWith('app:pw:'));
      await redis.clear();
      expect(lasting.map(({ key }) => key)).toEqual([]);
      for (const node of redis.nodes) expect(await node.info('commandstats')).not.toContain('cmdstat_keys');
    });

    storeContract(async () => redisStore(await redis.connect({ keyPrefix: 'app:' }), { prefix: 'pw:', timeout: '5s' }));
  });
}
