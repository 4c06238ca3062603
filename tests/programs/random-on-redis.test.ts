import type { Redis } from 'ioredis';
import { configure, registry } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { Scheduler } from '../context/random-programs/scheduler';
import { explainFinding, search } from '../context/random-programs/search';
import { Deployment, describeWithRedis } from '../support/redis';

// The random programs, with most of their async caches in a real Redis. A seed fixes the program, and not the order
// in which the server's replies arrive.
const programs = Number(process.env.PROXYWEAVE_PROGRAMS ?? 60);
const firstSeed = Number(process.env.PROXYWEAVE_SEED ?? 1);

/** After this long, a request that hasn't ended is taken to hang. */
const PATIENCE_MS = 20_000;

/** Runs a program on the real clock. The server answers in order, so a ping waits for all that was sent before it. */
class RedisScheduler extends Scheduler {
  constructor(private readonly client: Redis) {
    super();
  }

  override withClock(body: () => Promise<void>) {
    return body();
  }

  protected override async turn() {
    await new Promise(setImmediate);
    await this.client.ping();
  }

  override async finish(isOver: () => boolean) {
    const deadline = Date.now() + PATIENCE_MS;
    do await this.resumeAll();
    while (!isOver() && Date.now() < deadline);
  }
}

describeWithRedis('random programs with a store', () => {
  const redis = new Deployment();
  beforeAll(() => redis.start());
  afterEach(() => configure({ stores: undefined }));
  afterAll(() => redis.stop());

  test.each(['neither', 'follow', 'strict'] as const)(
    'under %s, get no answer that the rules forbid',
    async (mode) => {
      const client = (await redis.openReady('ioredis')) as Redis;
      let readFromRedis = 0;
      const serializer = { stringify: JSON.stringify, parse: (text: string) => (readFromRedis++, JSON.parse(text)) };
      configure({ stores: { main: redisStore(client, { serializer, timeout: PATIENCE_MS, lease: '1m' }) } });
      // Every program gives its caches the same names.
      async function prepare() {
        const scheduler = new RedisScheduler(client);
        await scheduler.run();
        registry.reset();
        await client.flushall();
        return scheduler;
      }

      const finding = await search({ mode, variant: 'store', firstSeed, programs, prepare });

      if (finding !== undefined) throw new Error(await explainFinding(finding, prepare));
      // The last program's evictions are still on their way.
      await prepare();
      expect(readFromRedis).toBeGreaterThanOrEqual(Math.floor(programs / 30));
    },
    300_000 + programs * 1000,
  );
});
