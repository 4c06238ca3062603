import { AccessDeniedError, DeclarationError, Guarded, registry, runAs } from 'proxyweave';
import {
  advance,
  ann,
  bob,
  cached,
  EVERY_MODE,
  evicting,
  finish,
  FOLLOWING_MODES,
  type Options,
  outcome,
  range,
  sleep,
  useSettings,
  whoAsks,
} from '../../context/support';

/** A cache whose value 'old' expired a moment ago, over a source that the test steers. */
async function expired(options: Options) {
  const source = { takes: 0, gives: 'old' as unknown };
  const service = cached(
    async () => {
      const { takes, gives } = source;
      if (takes > 0) await sleep(takes);
      if (gives instanceof Error) throw gives;
      return gives;
    },
    { ttl: 1000, ...options },
  );
  await service.get();
  await advance(1000);
  return { service, source };
}

/** What a call gives, and how long it takes. */
async function timed(call: Promise<unknown>) {
  const began = Date.now();
  return [await outcome(call), Date.now() - began];
}

describe.each(EVERY_MODE)('%s', (_, settings) => {
  const heard = useSettings(settings);
  const messages = () => heard().map(({ message }) => message);

  describe('`staleIfSlow`', () => {
    const patient = { staleIfError: '1m', staleIfSlow: 50 } as const;

    test('gives each caller the stale value after their own wait, and stores the one load', async () => {
      const { service, source } = await expired(patient);
      Object.assign(source, { takes: 500, gives: 'new' });
      const calls = [0, 20, 100, 470].map((after) => sleep(after).then(() => timed(service.get())));
      expect(await finish(Promise.all(calls))).toEqual([
        ['old', 50],
        ['old', 50],
        ['old', 50],
        ['new', 30],
      ]);
      expect([await service.get(), service.runs]).toEqual(['new', 2]);
      const { calls: counted, hits, misses } = registry.stats(service, 'get');
      expect(hits + misses).toBe(counted);
    });

    test('gives the new value of a load that is quick, and leaves no timer', async () => {
      const { service, source } = await expired(patient);
      Object.assign(source, { takes: 10, gives: 'new' });
      const call = timed(service.get());
      await advance(10);
      expect([await call, jest.getTimerCount()]).toEqual([['new', 10], 0]);
    });

    test('of 0 gives the stale value at once', async () => {
      const { service, source } = await expired({ ...patient, staleIfSlow: 0 });
      source.takes = 500;
      expect(await finish(timed(service.get()))).toEqual(['old', 0]);
    });

    test.each<[string, (service: ReturnType<typeof cached>) => unknown]>([
      ['is past `staleIfError`', () => advance(60_000)],
      ['passes it during the wait', () => advance(59_980)],
      ['was evicted', (service) => service.evict()],
      ['is evicted during the wait', (service) => void sleep(20).then(() => service.evict())],
    ])('waits for the load when the value %s', async (_, lose) => {
      const { service, source } = await expired(patient);
      Object.assign(source, { takes: 500, gives: 'new' });
      await lose(service);
      expect(await finish(timed(service.get()))).toEqual(['new', 500]);
    });

    test("doesn't store a load that is overtaken after its caller has left", async () => {
      const { service, source } = await expired(patient);
      Object.assign(source, { takes: 500, gives: 'overtaken' });
      void service.get();
      await advance(100);
      await service.evict();
      await advance(500);
      expect(registry.stats(service, 'get').size).toBe(0);
    });

    test.each([100, 70_000])('tells `onError` once of a load that fails %i ms later', async (takes) => {
      const { service, source } = await expired(patient);
      Object.assign(source, { takes, gives: new Error('down') });
      expect(await finish(Promise.all(range(3).map(() => service.get())))).toEqual(['old', 'old', 'old']);
      expect(messages()).toEqual(['down']);
    });

    test("gives nobody another user's stale value", async () => {
      let takes = 0;
      const service = cached(async () => [whoAsks(), await sleep(takes)][0], { ttl: 10, ...patient });
      await finish(runAs(ann, () => service.get()));
      await advance(20);
      takes = 500;
      const calls = [bob, ann].map((user) => runAs(user, () => timed(service.get())));
      expect(await finish(Promise.all(calls))).toEqual([
        ['bob', 500],
        ['ann', 50],
      ]);
    });

    test('gives a copy under `copy`', async () => {
      let takes = 0;
      const service = cached(async () => (await sleep(takes), { tags: ['x'] }), { ttl: 10, copy: true, ...patient });
      await finish(service.get());
      await advance(20);
      takes = 500;
      const [one, other] = await finish(Promise.all([service.get(), service.get()]));
      expect(one).toEqual(other);
      expect(one).not.toBe(other);
    });

    test("doesn't store under one key what the body read from an argument that the caller has reused", async () => {
      let takes = 0;
      const service = cached(async (query) => (await sleep(takes), query.id), { ttl: 10, ...patient });
      const query = { id: 1 };
      await finish(service.get(query));
      await advance(20);
      takes = 500;
      await finish(service.get(query).then(() => (query.id = 2)));
      expect(await finish(service.get({ id: 1 }))).toBe(1);
    });

    test('keeps a joiner to their time although the first caller aborts', async () => {
      let takes = 0;
      const body = (signal?: AbortSignal) =>
        new Promise((resolve, reject) => {
          setTimeout(resolve, takes, takes === 0 ? 'old' : 'new');
          signal?.addEventListener('abort', () => reject(signal.reason));
        });
      const service = cached(body, { key: () => null, ttl: 10, ...patient });
      await finish(service.get());
      await advance(20);
      takes = 500;
      const controller = new AbortController();
      setTimeout(() => controller.abort(new Error('left')), 40);
      const calls = [service.get(controller.signal), service.get()].map(timed);
      expect(await finish(Promise.all(calls))).toEqual([
        ['left', 40],
        ['old', 50],
      ]);
    });
  });

  describe('`refreshPause`', () => {
    describe.each([
      { staleIfError: '1h' },
      { staleWhileRevalidate: '1h' },
      { staleIfError: '1h', staleIfSlow: 0 },
    ] as const)('with %p', (stale) => {
      test('tries a source that is down once in each pause, and recovers', async () => {
        const { service, source } = await expired({ ...stale, refreshPause: 100 });
        source.gives = new Error('down');
        for (let step = 0; step < 12; step++) {
          expect(await Promise.all([service.get(), service.get()])).toEqual(['old', 'old']);
          await advance(25);
        }
        expect([service.runs, messages()]).toEqual([4, ['down', 'down', 'down']]);
        source.gives = 'new';
        await finish(service.get());
        expect(await service.get()).toBe('new');
      });

      test('is 0 by default', async () => {
        const { service, source } = await expired(stale);
        source.gives = new Error('down');
        for (let call = 0; call < 3; call++) await finish(service.get());
        expect([service.runs, heard().length]).toEqual([4, 3]);
      });

      test('ends with an eviction, with the stale time, and with a refresh', async () => {
        for (const end of ['evict', 'expire', 'refresh']) {
          const { service, source } = await expired({ ...stale, refreshPause: '2h' });
          source.gives = new Error('down');
          await finish(service.get());
          source.gives = 'new';
          await (end === 'evict'
            ? service.evict()
            : end === 'expire'
              ? advance(3_600_000)
              : registry.refresh(service, 'get'));
          expect([end, await service.get(), messages()]).toEqual([end, 'new', ['down']]);
          source.gives = 'newer';
          await advance(1000);
          await finish(service.get());
          expect([end, await service.get()]).toEqual([end, 'newer']);
        }
      });
    });

    const pausing = { staleIfError: '1h', refreshPause: 100 } as const;

    test('counts from the failure, not from the start of its load', async () => {
      const { service, source } = await expired(pausing);
      Object.assign(source, { takes: 500, gives: new Error('down') });
      await finish(service.get());
      await advance(99);
      expect([await timed(service.get()), service.runs, messages()]).toEqual([['old', 0], 2, ['down']]);
    });

    test("holds up no other key, and doesn't follow a failure that nothing hid", async () => {
      const { service, source } = await expired(pausing);
      source.gives = new Error('down');
      await service.get();
      expect([await outcome(service.get(2)), await outcome(service.get(2)), service.runs]).toEqual(['down', 'down', 4]);
      expect(messages()).toEqual(['down']);
    });

    test("doesn't follow a refusal", async () => {
      const { service, source } = await expired(pausing);
      source.gives = new AccessDeniedError('FORBIDDEN', 'No.');
      expect([await outcome(service.get()), await outcome(service.get())]).toEqual(['FORBIDDEN', 'FORBIDDEN']);
    });

    test('works on a sync member, whose entry is not fresh meanwhile', async () => {
      let text = '"old"';
      const service = cached(() => JSON.parse(text), { ttl: 10, ...pausing });
      service.get();
      await advance(10);
      text = '{';
      expect([service.get(), service.get(), service.runs, heard().length]).toEqual(['old', 'old', 2, 1]);
      expect(registry.has(service, 'get')).toBe(false);
    });
  });
});

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  const heard = useSettings(settings);

  test('what was made from a stale value that `staleIfSlow` gave is evicted with it', async () => {
    const { service, source } = await expired({ staleIfError: '1m', staleIfSlow: 50, tags: 'source' });
    Object.assign(source, { takes: 500, gives: 'new' });
    const outer = cached(() => service.get());
    expect(await finish(outer.get())).toBe('old');
    await registry.evictTags('source');
    expect(await finish(outer.get())).toBe('new');
  });

  test('a writer waits for its own read, and no pause holds that up', async () => {
    const { service, source } = await expired({
      staleIfError: '1m',
      staleIfSlow: 50,
      refreshPause: '1m',
      tags: 'source',
    });
    source.gives = new Error('down');
    await service.get();
    Object.assign(source, { takes: 500, gives: 'new' });
    expect([await finish(evicting({ tags: 'source' }, () => service.get())()), heard().length]).toEqual(['new', 1]);
  });

  test.each(['a pause', 'the wait'])('a user who loses access during %s gets no stale value', async (when) => {
    let [isAllowed, isDown] = [true, false];
    class Vault {
      @Guarded({ allow: () => isAllowed })
      async read() {
        return 'secret';
      }
    }
    const body = async () => {
      if (isDown) await (when === 'a pause' ? Promise.reject(new Error('down')) : sleep(500));
      return new Vault().read();
    };
    const service = cached(body, { ttl: 10, staleIfError: '1h', staleIfSlow: 50, refreshPause: '1m' });
    const read = () => outcome(runAs(ann, () => service.get()));
    await read();
    await advance(20);
    isDown = true;
    const first = read();
    await advance(10);
    [isAllowed, isDown] = [false, false];
    expect(await finish(read())).toBe('FORBIDDEN');
    await first;
    heard();
  });
});

test.each<[Options, RegExp]>([
  [{ ttl: 10, staleIfSlow: 5 }, /`staleIfSlow`.*Add `staleIfError`/],
  [{ ttl: 10, staleWhileRevalidate: 10, staleIfSlow: 5 }, /`staleIfSlow`.*Add `staleIfError`/],
  [{ staleIfError: 10, staleIfSlow: 5 }, /`ttl`/],
  [{ ttl: 10, staleIfError: 10, staleIfSlow: -1 }, /`staleIfSlow`/],
  [{ ttl: 10, refreshPause: 5 }, /`refreshPause`.*Add `staleIfError` or `staleWhileRevalidate`/],
  [{ ttl: 10, staleIfError: 10, refreshPause: 'soon' as never }, /`refreshPause`/],
])('%p fails when the class is defined', (options, message) => {
  expect(() => cached(() => 1, options)).toThrow(DeclarationError);
  expect(() => cached(() => 1, options)).toThrow(message);
});
