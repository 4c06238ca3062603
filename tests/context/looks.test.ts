import { Cached, configure, Guarded, Lazy, lazy, registry, runAs, unload } from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import {
  advance,
  ann,
  AUTOMATIC_MODES,
  bob,
  cached,
  cy,
  deferred,
  finish,
  FOLLOWING_MODES,
  openSocket,
  outcome,
  settle,
  sleep,
  type Socket,
  useSettings,
  whoAsks,
} from './support';

type Late = Promise<unknown>;
const lookLater = (ms = 2): Late => sleep(ms).then(whoAsks);

class Page {
  constructor(readonly user: Late) {}
}

/** The ways in which a result holds a promise, each with the way to get at it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each shape is another
const SHAPES: [string, (late: () => Late) => unknown, (result: any) => unknown][] = [
  ['a field', (late) => ({ user: late() }), (result) => result.user],
  ['an item', (late) => [1, late()], (result) => result[1]],
  ['a nested field', (late) => ({ rows: [{ owner: late() }] }), (result) => result.rows[0].owner],
  ['a Map', (late) => new Map([['user', late()]]), (result) => result.get('user')],
  ['a Set', (late) => new Set([late()]), (result) => [...result][0]],
  ['an instance', (late) => new Page(late()), (result) => result.user],
  ['a frozen object', (late) => Object.freeze({ user: late() }), (result) => result.user],
  [
    'a cyclic object',
    (late) => {
      const node = { self: {}, user: late() };
      return (node.self = node);
    },
    (result) => result.self.user,
  ],
  [
    "another promise's value",
    (late) => ({ first: sleep(1).then(() => ({ second: late() })) }),
    async (result) => (await result.first).second,
  ],
];

describe.each(AUTOMATIC_MODES)('%s', (_, settings) => {
  useSettings(settings);

  describe.each(SHAPES)('a promise in %s that looks at the principal after the return', (_, wrap, unwrap) => {
    const readAs = (user: typeof ann, service: { get(): unknown }) =>
      runAs(user, async () => unwrap(await service.get()));

    test.each(['sync', 'async'])("gives a %s member's next caller their own", async (kind) => {
      const service = cached(() => (kind === 'sync' ? wrap(lookLater) : Promise.resolve(wrap(lookLater))));
      const seen = [];
      for (const user of [ann, bob, ann, bob]) seen.push(await finish(readAs(user, service)));
      expect([seen, service.runs]).toEqual([['ann', 'bob', 'ann', 'bob'], 2]);
    });

    test('gives callers who joined the load their own', async () => {
      const service = cached(async () => wrap(lookLater));
      expect(await finish(Promise.all([ann, bob, cy].map((user) => readAs(user, service))))).toEqual([
        'ann',
        'bob',
        'cy',
      ]);
    });

    test('gives their own to a caller who comes before the look', async () => {
      const service = cached(async () => wrap(lookLater));
      const first = readAs(ann, service);
      await settle();
      expect(await finish(Promise.all([first, readAs(bob, service)]))).toEqual(['ann', 'bob']);
    });

    test.each(['a miss', 'a hit'])('withdraws what was made from it as %s', async (how) => {
      const inner = cached(async () => wrap(lookLater));
      const middle = cached(() => inner.get());
      const outer = cached(() => middle.get());
      if (how === 'a hit') await runAs(ann, () => inner.get());
      await finish(readAs(ann, outer));
      expect([await finish(readAs(bob, outer)), await finish(readAs(ann, outer))]).toEqual(['bob', 'ann']);
    });
  });

  describe('a promise in a result', () => {
    test('that looks long afterwards withdraws the entry from then on', async () => {
      const service = cached(async () => ({ user: lookLater(60_000) }));
      const read = (user: typeof ann) => finish(runAs(user, async () => (await service.get()).user));
      expect([await read(ann), await read(bob)]).toEqual(['ann', 'bob']);
    });

    test('withdraws an entry that took only its value, and an entry that only waited for it', async () => {
      const inner = cached(async () => ({ user: lookLater() }));
      const outer = cached(async () => (await inner.get()).user);
      await runAs(ann, () => inner.get());
      const read = (user: typeof ann) => finish(runAs(user, () => outer.get()));
      expect([await read(ann), await read(bob)]).toEqual(['ann', 'bob']);
    });

    test("that a guard refuses is not another user's answer", async () => {
      class Admin {
        @Guarded({ roles: ['admin'] })
        async secret() {
          return 'secret';
        }
      }
      const service = cached(async () => ({ secret: outcome(sleep(2).then(() => new Admin().secret())) }));
      const read = (user: typeof ann) => finish(runAs(user, async () => (await service.get()).secret));
      expect([await read(bob), await read(ann), await read(cy)]).toEqual(['FORBIDDEN', 'secret', 'FORBIDDEN']);
    });

    test("that doesn't look leaves the result shared", async () => {
      const service = cached(async () => ({ late: sleep(2).then(() => runAs({ id: 'system' }, whoAsks)) }));
      const results = await finish(Promise.all([ann, bob].map((user) => runAs(user, () => service.get()))));
      expect([await runAs(cy, () => service.get()), results[1]]).toEqual([results[0], results[0]]);
      expect(service.runs).toBe(1);
    });

    test('that never settles holds nobody up for good', async () => {
      const service = cached(async () => ({ closed: new Promise(() => {}) }));
      const first = await runAs(ann, () => service.get());
      expect(await runAs(bob, () => service.get())).toBe(first);
    });

    test("may look under per: 'everyone'", async () => {
      const service = cached(async () => ({ user: lookLater() }), { per: 'everyone' });
      const read = (user: typeof ann) => finish(runAs(user, async () => (await service.get()).user));
      expect([await read(ann), await read(bob)]).toEqual(['ann', 'ann']);
    });

    test('brings back no entry that was evicted before the look', async () => {
      const service = cached(async () => ({ user: lookLater() }));
      await runAs(ann, () => service.get());
      await service.evict();
      await advance(5);
      expect(registry.stats(service, 'get').size).toBe(0);
    });
  });

  describe('a batch whose items are promises', () => {
    class Files {
      @Cached
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<unknown> {
        throw new Error('unused');
      }
      constructor(readonly findMany: (ids: number[]) => unknown) {}
    }
    class Disk {
      @Guarded({ roles: ['admin'] })
      async read(id: number) {
        return `file ${id}`;
      }
    }
    const readLater = async (id: number) => (await sleep(2), new Disk().read(id));
    const readAs = (user: typeof ann, files: Files) =>
      runAs(user, () => Promise.all([1, 2].map((id) => outcome(files.find(id)))));
    const [granted, refused] = [
      ['file 1', 'file 2'],
      ['FORBIDDEN', 'FORBIDDEN'],
    ];

    describe.each<[string, (ids: number[]) => unknown]>([
      ['a list', (ids) => ids.map(readLater)],
      ['a promised list', async (ids) => ids.map(readLater)],
      ['a Map', async (ids) => new Map(ids.map((id) => [id, readLater(id)]))],
      ['a list of thenables', (ids) => ids.map((id) => ({ then: (...on: []) => readLater(id).then(...on) }))],
    ])('in %s', (_, findMany) => {
      test('is kept for its own user', async () => {
        const files = new Files(findMany);
        const seen = [];
        for (const user of [ann, bob, ann]) seen.push(await finish(readAs(user, files)));
        expect(seen).toEqual([granted, refused, granted]);
        expect(files).toHaveStats('find', { executions: 2 });
      });

      test('is not shared with a joiner', async () => {
        const files = new Files(findMany);
        expect(await finish(Promise.all([readAs(ann, files), readAs(bob, files)]))).toEqual([granted, refused]);
      });
    });

    test('counts a look by a promise inside an item', async () => {
      const files = new Files((ids) => ids.map(() => ({ user: lookLater() })));
      const read = (user: typeof ann) => finish(runAs(user, async () => ((await files.find(1)) as Page).user));
      expect([await read(ann), await read(bob)]).toEqual(['ann', 'bob']);
    });

    test("counts a look by a promise inside an item, for a joiner's sake too", async () => {
      const files = new Files((ids) => ids.map(() => ({ user: lookLater() })));
      const read = (user: typeof ann) => runAs(user, async () => ((await files.find(1)) as Page).user);
      expect(await finish(Promise.all([read(ann), read(bob)]))).toEqual(['ann', 'bob']);
    });

    test.each([
      ['', (path: string) => path],
      [', also if they hold promises', (path: string) => ({ toString: () => path, later: sleep(5) })],
    ])('lets one item wait for another%s', async (_, make) => {
      const files: Files = new Files((ids) =>
        ids.map(async (id) => make(id === 1 ? 'root' : `${await files.find(id - 1)}/${id}`)),
      );
      const paths = await finish(Promise.all([3, 2, 1].map((id) => files.find(id))));
      expect(paths.map(String)).toEqual(['root/2/3', 'root/2', 'root']);
      expect(files).toHaveStats('find', { executions: 1 });
    });

    test.each([
      ['its own look', async () => ({ user: await lookLater() })],
      ['the look of a promise in it', async () => ({ user: lookLater() })],
    ])('counts %s for an item that is ready before the others', async (_, quick) => {
      const files = new Files((ids) => ids.map((id) => (id === 1 ? quick() : sleep(1000))));
      const read = (user: typeof ann) =>
        runAs(user, async () => (void files.find(2), ((await files.find(1)) as Page).user));
      const first = read(ann);
      await advance(50);
      expect([await first, await finish(read(bob))]).toEqual(['ann', 'bob']);
    });

    test('fails only the caller whose item rejects, and is shared if none looks', async () => {
      const files = new Files((ids) => ids.map(async (id) => (id === 1 ? 'one' : Promise.reject(new Error('gone')))));
      expect(await finish(readAs(ann, files))).toEqual(['one', 'gone']);
      await runAs(bob, () => files.find(1));
      expect(files).toHaveStats('find', { executions: 1 });
    });
  });

  test.each([true, (result: { user: unknown }) => ({ user: result.user })])(
    "a look by a getter that `copy: %p` runs gives nobody else's value",
    async (copy) => {
      const service = cached(
        async () => ({
          get user() {
            return whoAsks();
          },
        }),
        { copy },
      );
      const read = (user: typeof ann) => runAs(user, async () => (await service.get()).user);
      expect([...(await Promise.all([read(ann), read(bob)])), await read(cy)]).toEqual(['ann', 'bob', 'cy']);
    },
  );

  test.each(['principal', 'tenant'] as const)('a cache around one that is per %s is personal too', async (per) => {
    let requestUser = '';
    const inner = cached(async () => requestUser, { per });
    const outer = cached((_how) => inner.get());
    const read = (id: string, how: string) => ((requestUser = id), runAs({ id, tenant: id }, () => outer.get(how)));
    expect([await read('ann', 'miss'), await read('bob', 'miss')]).toEqual(['ann', 'bob']);
    expect([await read('ann', 'hit'), await read('bob', 'hit')]).toEqual(['ann', 'bob']);
  });

  describe('a lazy value that looked at the principal', () => {
    class Request {
      @Lazy
      get me() {
        return whoAsks();
      }
      @Lazy
      async meLater() {
        await sleep(2);
        return whoAsks();
      }
      @Lazy
      get greeting() {
        return this.me;
      }
      @Lazy
      get session() {
        return { user: lookLater() };
      }
      @Cached({ scope: 'class' })
      async page(member: keyof typeof READS): Promise<unknown> {
        return READS[member](this);
      }
    }
    const READS = {
      'a getter': (request: Request): unknown => request.me,
      'an async method': (request: Request): unknown => request.meLater(),
      'a getter over another that was read before': (request: Request): unknown => (request.me, request.greeting),
      'a promise in a getter': (request: Request): unknown => request.session.user,
    };

    describe.each(Object.keys(READS) as (keyof typeof READS)[])('in %s', (member) => {
      test.each(['loaded before', 'still loading', 'first read inside'])('counts as a look: %s', async (when) => {
        const visit = (user: typeof ann) =>
          runAs(user, async () => {
            const request = new Request();
            const early = when === 'first read inside' ? undefined : READS[member](request);
            if (when === 'loaded before') await early;
            return request.page(member);
          });
        const seen = [];
        for (const user of [ann, bob, ann]) seen.push(await finish(visit(user)));
        expect(seen).toEqual(['ann', 'bob', 'ann']);
        expect(Request).toHaveStats('page', { executions: 2 });
      });
    });

    test('counts through a lazy value that was made from it later', () => {
      const requests = new Map([ann, bob].map((user) => [user, new Request()]));
      let current: Request;
      const page = cached(() => current.greeting);
      const seen = [...requests].map(([user, request]) =>
        runAs(user, () => [(current = request).me, request.greeting, page.get()][2]),
      );
      expect(seen).toEqual(['ann', 'bob']);
    });

    test('counts with a configured principal', async () => {
      let user = ann;
      configure({ principal: () => user });
      const visit = (request = new Request()) => (request.me, request.page('a getter'));
      const first = await visit();
      user = bob;
      expect([first, await visit()]).toEqual(['ann', 'bob']);
    });

    test.each(['a lazy class', 'lazy()'])('counts in the stand-in of %s', (kind) => {
      @Lazy
      class Session {
        readonly me = whoAsks();
      }
      let session: Session;
      const page = cached(() => session.me);
      const visit = () => {
        session = kind === 'lazy()' ? lazy(() => ({ me: whoAsks() })) : new Session();
        return [session.me, page.get()];
      };
      expect([runAs(ann, visit), runAs(bob, visit)].flat()).toEqual(['ann', 'ann', 'bob', 'bob']);
    });

    test("stays the instance's own, and costs other users no sharing", () => {
      const request = new Request();
      runAs(ann, () => request.me);
      const page = cached(() => request.me);
      expect([runAs(bob, () => page.get()), runAs(cy, () => page.get()), page.runs]).toEqual(['ann', 'ann', 1]);
    });

    test('no longer counts once it has been loaded anew without a look', () => {
      let looks = true;
      class Config {
        @Lazy
        get value() {
          return looks ? whoAsks() : 'plain';
        }
      }
      const config = new Config();
      runAs(ann, () => config.value);
      looks = false;
      unload(config, 'value');
      const page = cached(() => config.value);
      expect([runAs(ann, () => page.get()), runAs(bob, () => page.get()), page.runs]).toEqual(['plain', 'plain', 1]);
    });
  });

  describe('a socket that was opened in a load that has ended', () => {
    test.each(['sync', 'async'])("doesn't make the %s entry personal", async (kind) => {
      const pool = cached(() => (kind === 'sync' ? openSocket() : Promise.resolve(openSocket())));
      const socket: Socket = await runAs(ann, () => pool.get());
      socket(whoAsks);
      expect([await runAs(bob, () => pool.get()), pool.runs]).toEqual([socket, 1]);
    });

    test('counts only until the promises in the result have settled', async () => {
      const ready = deferred();
      const pool = cached(async () => ({ socket: openSocket(), ready: ready.promise }));
      const { socket } = await runAs(ann, () => pool.get());
      ready.resolve();
      await settle();
      socket(whoAsks);
      await runAs(bob, () => pool.get());
      expect(pool.runs).toBe(1);
    });

    test("doesn't count for another load that is running", async () => {
      const socket: Socket = await runAs(ann, () => cached(async () => openSocket()).get());
      const slow = cached(() => sleep(10));
      const loading = runAs(ann, () => slow.get());
      socket(whoAsks);
      await finish(loading);
      await finish(runAs(bob, () => slow.get()));
      expect(slow.runs).toBe(1);
    });

    test('carries calls that keep their own records', async () => {
      const socket: Socket = await runAs(ann, () => cached(async () => openSocket()).get());
      const me = cached(async () => whoAsks());
      const read = (user: typeof ann) => socket(() => runAs(user, () => me.get()));
      expect([await read(bob), await read(cy), await read(bob), me.runs]).toEqual(['bob', 'cy', 'bob', 2]);
    });
  });
});

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  useSettings(settings);

  test.each(['key', 'tag'])('what a promise in a result reads is followed by %s, further out too', async (by) => {
    let value = 1;
    const source = cached(() => value, { tags: 'source' });
    const inner = cached(async () => ({ late: sleep(2).then(() => source.get()) }));
    const outer = cached(async () => ({ ...(await inner.get()) }));
    const read = () => finish(outer.get().then(({ late }) => late));
    expect([await read(), await read(), outer.runs]).toEqual([1, 1, 1]);
    value = 2;
    await (by === 'key' ? source.evict() : registry.evictTags('source'));
    expect(await read()).toBe(2);
  });

  test('a load in flight that a promise in a result waits for is followed', async () => {
    let value = 1;
    const root = cached(() => value);
    const source = cached(async () => [root.get(), await sleep(10)][0]);
    const page = cached(async () => ({ late: source.get() }));
    await page.get();
    await advance(5);
    value = 2;
    await root.evict();
    expect(await finish(page.get().then(({ late }) => late))).toBe(2);
  });

  test.each(['succeeded', 'failed'])('what a socket reads after its load has %s is not followed', async (how) => {
    let socket!: Socket;
    const source = cached(() => 1);
    const connect = cached(async () => {
      socket = openSocket();
      if (how === 'failed') throw new Error('refused');
    });
    const outer = cached(() => connect.get().catch(() => {}));
    await outer.get();
    socket(() => source.get());
    await source.evict();
    await outer.get();
    expect([outer.runs, connect.runs]).toEqual([1, 1]);
  });

  test("an eviction by a socket from an ended load isn't that load's own", async () => {
    const source = cached(() => 1);
    const pool = cached(async () => (source.get(), openSocket()));
    const socket = await pool.get();
    await socket(() => source.evict());
    expect(await pool.get()).not.toBe(socket);
  });
});
