import { configure } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { Locked } from 'proxyweave/resilience';
import { deferred, sleep } from '../aspects/resilience/support';
import { describeWithRedis } from '../support/redis';
import { useStore } from './workers/limits-workers';

jest.setTimeout(60_000);

describeWithRedis('the inner calls of a lock in Redis', () => {
  const { redis, onError } = useStore({ lease: '30s' });

  class Crawler {
    seen = { now: 0, most: 0, pages: 0 };
    @Locked({ name: 'crawler', store: 'main', concurrency: 3 })
    async crawl(depth: number): Promise<void> {
      const { seen } = this;
      seen.most = Math.max(seen.most, ++seen.now);
      await sleep(50);
      seen.now--;
      seen.pages++;
      if (depth > 0) await Promise.all([1, 2, 3, 4].map(() => this.crawl(depth - 1)));
    }
  }

  test('take the places that are free, and no more', async () => {
    const crawler = new Crawler();
    await crawler.crawl(2);
    expect([crawler.seen.pages, crawler.seen.most > 1, crawler.seen.most <= 3]).toEqual([21, true, true]);
    expect(await redis.dump()).toEqual([]);
  });

  test("share their holder's place when the store has no other, and count no failure", async () => {
    const [main, elsewhere] = [
      redisStore(await redis.connect(), { timeout: '5s' }),
      redisStore(await redis.connect(), { timeout: '5s' }),
    ];
    configure({ stores: { main, elsewhere } });
    // Under another store's name it has a queue of its own, as in another process.
    class Other {
      @Locked({ name: 'crawler', store: 'elsewhere', concurrency: 3 })
      async hold(work: () => unknown) {
        return work();
      }
    }
    const [taken, done] = [[deferred(), deferred()], deferred()];
    const holders = taken.map(({ resolve }) => new Other().hold(() => (resolve(), done.promise)));
    await Promise.all(taken.map(({ promise }) => promise));
    const crawler = new Crawler();
    await crawler.crawl(1);
    done.resolve();
    await Promise.all(holders);
    expect([crawler.seen, onError.mock.calls]).toEqual([{ now: 0, most: 1, pages: 5 }, []]);
    expect(crawler).toHaveStats('crawl', { lockFailures: 0 });
  });
});
