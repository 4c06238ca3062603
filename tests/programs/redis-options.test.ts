import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { registry } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { RESP_TYPES } from 'redis';
import { freePort } from '../../demo/redis-server';
import { selfSigned } from '../proxies/remote/certificate';
import { type Handle, LIBRARIES, type Library } from '../redis/clients.cjs';
import { Deployment, describeWithRedis, eventually, HOST, isFullRun } from '../support/redis';
import { serviceOn, trackErrors, untilKept } from '../support/stored-service';

jest.setTimeout(40_000);

const HOUR = 3_600_000;
const request = { concurrency: 1, signal: AbortSignal.abort('taken'), onLost() {} };
const { key, cert } = selfSigned('redis');

let value: string;
const body = () => value;
beforeEach(() => (value = 'old'));

/** Checks that two clients share entries, evictions both ways, limits and locks. */
async function expectToShare(one: Handle['client'], two: Handle['client']) {
  const [a, b] = [serviceOn(one, body), serviceOn(two, body)];
  await untilKept(a, 1);
  await untilKept(b, 1);
  expect([a.runs, b.runs]).toEqual([1, 0]);
  for (const [writer, reader] of [
    [a, b],
    [b, a],
  ] as const) {
    await untilKept(reader, 1);
    await untilKept(reader, 'spared');
    value += ' and new';
    await writer.save(1);
    await eventually(async () => (await reader.find(1)) === value);
    expect(registry.has(reader, 'find', ['spared'])).toBe(true);
  }
  const [first, second] = [redisStore(one, { timeout: '5s' }), redisStore(two, { timeout: '5s' })];
  expect(await first.consume('key', 1, HOUR)).toBe(0);
  expect(await second.consume('key', 1, HOUR)).toBeGreaterThan(0);
  const leave = await first.lock('key', request);
  await expect(second.lock('key', request)).rejects.toBe('taken');
  await leave();
}

for (const kind of isFullRun ? (['single', 'cluster', 'sentinel'] as const) : (['single'] as const)) {
  describeWithRedis(`a client's options (${kind})`, () => {
    const redis = new Deployment(kind);
    const errors = trackErrors();
    const everyNode = (...command: [string, ...string[]]) =>
      Promise.all(redis.nodes.map((node) => node.call(...command)));
    beforeAll(() => redis.start());
    afterEach(() => redis.clear());
    afterAll(() => redis.stop());

    describe.each(LIBRARIES)('of %s', (library: Library) => {
      const isNodeRedis = library === 'node-redis';
      const isOldest = Boolean(process.env.PROXYWEAVE_OLDEST_CLIENTS);
      /** Puts options where this kind of client passes them on to each connection. */
      function forEachNode(options: object) {
        if (kind === 'cluster') return { [isNodeRedis ? 'defaults' : 'redisOptions']: options };
        return kind === 'sentinel' && isNodeRedis ? { nodeClientOptions: options } : options;
      }
      const database = (db: number) => forEachNode(isNodeRedis ? { database: db } : { db });
      /** The clients are used at once, while they connect. */
      async function expectToWork(options: object) {
        await expectToShare(redis.open(library, options).client, redis.open(library, options).client);
        expect(errors).toEqual([]);
      }
      async function user(...rules: string[]) {
        await everyNode('ACL', 'SETUSER', 'app', 'reset', 'on', '>secret', ...rules);
        // What the clients themselves ask of a server.
        await everyNode('ACL', 'SETUSER', 'app', '+info', '+cluster|slots', '+cluster|info');
        return forEachNode({ username: 'app', password: 'secret' });
      }
      const USUAL = ['+@read', '+@write', '+@scripting', '+@pubsub', '+@connection'];

      if (!(isNodeRedis && isOldest)) {
        test('keyPrefix starts every key, and keeps two applications apart', async () => {
          await expectToWork({ keyPrefix: 'app:' });
          expect((await redis.dump()).filter(({ key }) => !key.startsWith('app:proxyweave:'))).toEqual([]);
          expect(await serviceOn(await redis.openReady(library, { keyPrefix: 'other:' }), () => 1).find(1)).toBe(1);
        });
      }

      if (kind !== 'cluster') {
        test('another database', async () => {
          await expectToWork(database(2));
          expect(await redis.dump()).toEqual([]);
        });
      }

      if (kind === 'single') {
        test('a database that is chosen with `select`', async () => {
          const client = await redis.openReady(library);
          await client.select(2);
          await expectToShare(client, await redis.openReady(library, database(2)));
        });

        test('one that is chosen after the store has begun to listen', async () => {
          const a = serviceOn(await redis.openReady(library), body);
          const b = serviceOn(await redis.openReady(library, database(2)), body);
          await untilKept(a, 1);
          await a.client.select(2);
          value = 'new';
          await b.save(1);
          await eventually(async () => (await a.find(1)) === 'new');
          await untilKept(a, 1);
          await b.save(1);
          await eventually(() => !registry.has(a, 'find', [1]));
        });

        test('TLS', async () => {
          const folder = mkdtempSync(join(tmpdir(), 'proxyweave-tls-'));
          const [file, port] = [join(folder, 'server.pem'), await freePort()];
          writeFileSync(file, `${String(key)}${cert}`);
          const files = ['tls-cert-file', file, 'tls-key-file', file];
          await everyNode('CONFIG', 'SET', ...files, 'tls-auth-clients', 'no', 'tls-port', String(port));
          const options = isNodeRedis ? { socket: { tls: true, ca: cert } } : { tls: { ca: cert } };
          const open = () => redis.open(library, options, { kind, nodes: [{ host: HOST, port }] }).client;
          await expectToShare(open(), open()).finally(() => rmSync(folder, { recursive: true }));
          expect(errors).toEqual([]);
        });
      }

      // iovalkey and ioredis 5 have only RESP2, and ignore the option.
      test.each([2, 3])('RESP%d', (version) =>
        expectToWork(isNodeRedis ? { RESP: version } : forEachNode({ protocol: version })),
      );

      test('no offline queue', () =>
        expectToWork(isNodeRedis ? forEachNode({ disableOfflineQueue: true }) : { enableOfflineQueue: false }));

      if (isNodeRedis) {
        test('replies as Buffers', () => {
          const { BLOB_STRING, NUMBER } = RESP_TYPES;
          return expectToWork({ commandOptions: { typeMapping: { [BLOB_STRING]: Buffer, [NUMBER]: String } } });
        });

        test('a client that was never connected is named, and works once it is', async () => {
          const a = serviceOn(redis.open(library, { lazy: true }).client, body);
          expect(await a.find(1)).toBe('old');
          expect(errors).toMatchObject([{ message: expect.stringContaining('Call its `connect()`') }]);
          await a.client.connect();
          await untilKept(a, 1);
        });
      } else {
        test('lazyConnect', () => expectToWork({ lazyConnect: true }));
        test('lazyConnect with no offline queue', () => expectToWork({ lazyConnect: true, enableOfflineQueue: false }));
        test('numbers as strings', () => expectToWork(forEachNode({ stringNumbers: true })));
      }

      test('a user with the rules that the error gives needs no more', async () => {
        const a = serviceOn(await redis.openReady(library, await user(...USUAL, '~*', '&*')), body);
        expect(await a.find(1)).toBe('old');
        expect(errors).toMatchObject([{ code: 'STORE_UNAVAILABLE', message: expect.stringContaining('TIME') }]);
        const rules = /ACL rules: (.*)/.exec(errors[0]!.message)![1]!.split(' ');
        await redis.clear();
        errors.length = 0;
        await expectToWork(await user(...rules));
      });

      test.each([
        ['subscribe', ['&*', '-subscribe']],
        ['use any channel', []],
        ['publish', ['&*', '-publish']],
        ['run scripts', ['&*', '-@scripting']],
      ])('a user who may not %s is told at once, and is served no evicted value', async (_, rules) => {
        const a = serviceOn(await redis.openReady(library, await user(...USUAL, '+time', '~*', ...rules)), body);
        const b = serviceOn(await redis.openReady(library), body);
        expect(await a.find(1)).toBe('old');
        expect(errors).toMatchObject([{ message: expect.stringMatching(/ACL rules: .*&proxyweave:evictions:0/) }]);
        for (const writer of [b, a]) {
          value += ' and new';
          await writer.save(1);
          expect(await a.find(1)).toBe(value);
        }
      });

      test('a user who may have only the one channel', async () =>
        expectToWork(await user(...USUAL, '+time', '~*', '&proxyweave:evictions:0')));

      test('a dozen stores on one client print no warning', async () => {
        const { client } = redis.open(library);
        const emitter = client as unknown as NodeJS.EventEmitter;
        const services = Array.from({ length: 12 }, (_, i) => serviceOn(client, body, {}, { prefix: `${i}:` }));
        await Promise.all(services.map((service) => untilKept(service, 1)));
        // Node's own `process` would be the one to warn, and Jest hides it.
        const counts = emitter.eventNames().map((event) => emitter.listenerCount(event));
        expect(Math.max(...counts)).toBeLessThan(5);
      });
    });
  });
}
