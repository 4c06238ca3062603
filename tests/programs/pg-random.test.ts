import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { configure } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { bundle, ROOT } from '../pg/bundle.cjs';
import { search, SERVER_SETTINGS } from '../pg/random/search';
import type { Tally } from '../pg/random/trial';
import { usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';
import { Deployment, describeWithRedis, HOST } from '../support/redis';

const FIRST = Number(process.env.PROXYWEAVE_SEED ?? 1);
const COUNT = Number(process.env.PROXYWEAVE_PG_PROGRAMS ?? 12);
const TIME_LIMIT = 60_000 + COUNT * 10_000;

function expectHits(tally: Tally) {
  if (process.env.PROXYWEAVE_PG_PROGRAMS) process.stderr.write(`${JSON.stringify(tally)}\n`);
  expect(tally.loadedAfterWrites / tally.afterWrites).toBeLessThan(0.4);
}

describeWithPostgres('random schemas and programs', () => {
  const db = usePostgres(SERVER_SETTINGS);
  const unexpectedErrors = () => db.errors.filter(({ message }) => !message.includes('depends on its session'));

  test(
    'in one process, no read is outdated or uncommitted',
    async () => {
      expectHits(await search(db.server.connection, FIRST, COUNT));
      expect(unexpectedErrors()).toEqual([]);
    },
    TIME_LIMIT,
  );

  describeWithRedis('with a store', () => {
    const redis = new Deployment();
    beforeAll(() => redis.start());
    afterAll(() => redis.stop());

    test(
      'a second process follows the first',
      async () => {
        const program = join(ROOT, '.build/pg/other-process.cjs');
        await bundle(join(__dirname, '../pg/random/other-process.ts'), program);
        const child = fork(program, [
          JSON.stringify({ postgres: db.server.connection, redis: { host: HOST, port: redis.port } }),
        ]);
        const ask = async (message: object | string) => (child.send(message), (await once(child, 'message'))[0]);
        configure({ stores: { shared: redisStore(await redis.connect(), { timeout: '10s' }) } });
        try {
          const other = {
            rereadCatalog: () => ask('rereadCatalog'),
            read: (seed: number, reads: object) => ask({ seed, reads }),
          };
          expectHits(await search(db.server.connection, FIRST + COUNT, Math.ceil(COUNT / 3), other));
          expect(unexpectedErrors()).toEqual([]);
        } finally {
          child.disconnect();
          await once(child, 'exit');
        }
      },
      TIME_LIMIT,
    );
  });
});
