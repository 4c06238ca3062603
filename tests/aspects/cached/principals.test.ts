import { AsyncLocalStorage } from 'node:async_hooks';
import { Cached, configure, currentPrincipal, Guarded, Logged, type Principal, runAs, weave } from 'proxyweave';
import { ann, bob, cachedOver, outcomeOf, settle, slowService, useSandbox, whoAsks } from './support';

const reported = useSandbox();

type Actor = <T>(user: Principal | undefined, body: () => T) => T;

const requests = new AsyncLocalStorage<Principal | undefined>();

describe.each<[string, Actor, (() => Principal | undefined)?]>([
  ['runAs', runAs, undefined],
  ["the application's AsyncLocalStorage", (user, body) => requests.run(user, body), () => requests.getStore()],
])('with the principal from %s', (_source, as, principal) => {
  beforeEach(() => configure({ principal }));
  const everyone = [ann, bob, undefined];
  const ids = ['ann', 'bob', 'nobody'];
  const askAll = (service: { get(): unknown }, users = everyone) =>
    Promise.all(users.map((user) => as(user, () => service.get())));
  const later = (body: () => unknown) => async () => {
    await settle();
    return body();
  };

  test.each([Guarded, Cached])('an admin warms the cache, and a guest is refused, in either order', (first) => {
    class Service {
      get() {
        return 'secret';
      }
    }
    const order = [Guarded({ roles: ['admin'] }), Cached()];
    const service = new (weave(Service, { get: first === Guarded ? order : order.reverse() }))();
    expect(as(ann, () => service.get())).toBe('secret');
    expect(() => as(bob, () => service.get())).toThrow(expect.objectContaining({ code: 'FORBIDDEN' }));
    expect(service).toHaveStats('get', { denied: 1, hits: 0 });
  });

  test("a result that doesn't depend on the principal is shared", async () => {
    const service = cachedOver({}, later(Math.random));
    expect(new Set([...(await askAll(service)), ...(await askAll(service))]).size).toBe(1);
    expect(service).toHaveStats('get', { executions: 1, joined: 2, hits: 5 });
  });

  test("the method's own guard, and logging inside the load, don't count as consulting", async () => {
    const logger = () => void currentPrincipal();
    class Service {
      @Logged({ logger })
      @Guarded({ allow: () => whoAsks() !== 'nobody', result: () => whoAsks() !== 'nobody' })
      @Cached()
      async get() {
        return this.inner();
      }
      @Logged({ logger })
      async inner() {}
    }
    const service = new Service();
    await askAll(service, [ann, bob]);
    await askAll(service, [ann, bob]);
    expect(service).toHaveStats('get', { executions: 1 });
  });

  const personal = (options = {}) => cachedOver(options, later(whoAsks));
  const through = (inner: { get(): unknown }) => () => inner.get();

  test.each<[string, () => () => unknown]>([
    ['in a sync body', () => whoAsks],
    ['before its first await', () => async () => whoAsks()],
    ['after an await', () => later(whoAsks)],
    ['in a callback', () => () => new Promise((resolve) => setImmediate(() => resolve(whoAsks())))],
    ['through an inner cache', () => through(personal())],
    ['through three caches', () => later(through(cachedOver({}, later(through(personal())))))],
    ['through an inner cache that keeps nothing', () => through(personal({ ttl: 0 }))],
    ["through an inner cache's `key`", () => through(cachedOver({ key: whoAsks, per: 'everyone' }, whoAsks))],
    ['to pass it to runAs', () => later(() => runAs(currentPrincipal(), whoAsks))],
  ])('users who call at once each get their own, from a load that consults %s', async (_how, body) => {
    const service = cachedOver({}, body());
    expect(await askAll(service, [...everyone, ...everyone])).toEqual([...ids, ...ids]);
    expect(await askAll(service)).toEqual(ids);
    expect(service).toHaveStats('get', { calls: 9, executions: 3, misses: 3, hits: 6, size: 3 });
  });

  test.each(['warm', 'stale', 'in flight'])(
    'an inner personal entry that is %s makes the outer personal',
    async (state) => {
      const inner = personal({ ttl: 100, staleWhileRevalidate: 100 });
      const warming = askAll(inner);
      if (state !== 'in flight') await warming;
      if (state === 'stale') jest.advanceTimersByTime(100);
      const outer = cachedOver({}, through(inner));
      expect([await askAll(outer), await askAll(outer)]).toEqual([ids, ids]);
    },
  );

  test('an inner personal value that stands in for a failure makes the outer personal', async () => {
    const { service: inner, answer, warm } = slowService({ ttl: 100, staleIfError: 100 }, whoAsks);
    await as(ann, () => warm(undefined));
    jest.advanceTimersByTime(100);
    const outer = cachedOver({}, through(inner));
    const calls = [ann, bob].map((user) => as(user, () => outcomeOf(outer.get() as Promise<unknown>)));
    const down = new Error('down');
    await answer(down, 1);
    await answer(down, 2);
    expect(await Promise.all(calls)).toEqual(['ann', down]);
  });

  test('an inner shared hit leaves the outer shared', async () => {
    const outer = cachedOver({}, through(cachedOver()));
    await askAll(outer);
    expect(outer).toHaveStats('get', { executions: 1 });
  });

  describe('an inner guard', () => {
    class Vault {
      @Guarded({ roles: ['admin'] })
      async open() {
        return 'secret';
      }
    }
    const open = later(() => new Vault().open());

    test.each([
      [
        [ann, bob],
        ['secret', 'FORBIDDEN'],
      ],
      [
        [bob, ann],
        ['FORBIDDEN', 'secret'],
      ],
      [
        [undefined, ann, bob],
        ['UNAUTHENTICATED', 'secret', 'FORBIDDEN'],
      ],
    ])('judges each caller, whoever started the load: %j', async (users, expected) => {
      const service = cachedOver({}, open);
      const codes = { get: () => service.get().catch((error) => error.code) };
      expect([await askAll(codes, users), await askAll(codes, users)]).toEqual([expected, expected]);
    });

    test('counts even when the body catches its refusal', async () => {
      const service = cachedOver({}, () => open().catch(() => 'public'));
      expect([await askAll(service, [bob]), await askAll(service, [ann])]).toEqual([['public'], ['secret']]);
    });
  });

  test("a personal load's rejection reaches its own principal alone", async () => {
    const service = cachedOver(
      {},
      later(() => Promise.reject(`no profile for ${whoAsks()}`)),
    );
    const outcomes = await askAll({ get: () => outcomeOf(service.get()) }, [ann, bob, ann]);
    expect(outcomes).toEqual(['no profile for ann', 'no profile for bob', 'no profile for ann']);
    expect(service).toHaveStats('get', { executions: 2 });
  });

  test('nobody waits for a load that is already known to be personal', async () => {
    const service = cachedOver({}, async () => (whoAsks() === 'ann' ? new Promise(() => {}) : 'quick'));
    void as(ann, () => service.get());
    expect(await as(bob, () => service.get())).toBe('quick');
  });

  test("a joiner who changed its argument while it waited doesn't spoil the entry", async () => {
    const service = cachedOver({}, async (query: { page: number }) => {
      const { page } = query;
      await settle();
      return `${whoAsks()} ${page}`;
    });
    const query = { page: 1 };
    const calls = [as(ann, () => service.get({ page: 1 })), as(bob, () => service.get(query))];
    query.page = 2;
    await Promise.all(calls);
    expect(await as(bob, () => service.get({ page: 1 }))).toBe('bob 1');
  });

  test('only the keys whose load consults are personal', () => {
    const service = cachedOver({}, (id: string) => (id === 'me' ? whoAsks() : id));
    const read = (user: Principal) => as(user, () => [service.get('me'), service.get('u1')]);
    expect([...read(ann), ...read(bob)]).toEqual(['ann', 'u1', 'bob', 'u1']);
    expect(service).toHaveStats('get', { executions: 3 });
  });

  test('work done as a fixed principal is shared', async () => {
    const service = cachedOver(
      {},
      later(() => runAs({ id: 'system' }, later(whoAsks))),
    );
    expect(await askAll(service)).toEqual(['system', 'system', 'system']);
    expect(service).toHaveStats('get', { executions: 1 });
  });

  describe('stale values', () => {
    const options = { ttl: 100, staleWhileRevalidate: 100 };

    test("are refreshed as their own principal, for that principal's entry", async () => {
      const { service, answer, warm } = slowService(options, (value) => `${whoAsks()} ${value}`);
      for (const user of [ann, bob]) await as(user, () => warm('old'));
      jest.advanceTimersByTime(100);
      expect(await askAll(service, [bob])).toEqual(['bob old']);
      await answer('new');
      expect(await askAll(service, [ann, bob])).toEqual(['ann old', 'bob new']);
    });

    test("a refresh that turns personal doesn't replace the shared value", async () => {
      const { service, warm } = slowService(options, (value) => value ?? whoAsks());
      await warm('public');
      jest.advanceTimersByTime(100);
      expect(await as(ann, () => warm(undefined))).toBe('public');
      expect(await as(bob, () => warm(undefined))).not.toBe('ann');
      expect(await askAll(service, [ann, bob])).toEqual(['ann', 'bob']);
      expect(reported).toEqual([]);
    });
  });

  describe('per', () => {
    test("'principal' separates users though the load never consults, and tells an outer cache", async () => {
      const inner = cachedOver({ per: 'principal' });
      const outer = cachedOver({}, through(inner));
      expect([await askAll(inner), await askAll(outer), await askAll(outer)]).toEqual(Array(3).fill([1, 2, 3]));
    });

    test("'principal' shares a load in flight with the same user alone", async () => {
      const { service, loads } = slowService({ per: 'principal' });
      const calls = askAll(service, [ann, bob, ann]);
      loads.forEach((load, at) => load.resolve(at));
      expect(await calls).toEqual([0, 1, 0]);
    });

    test("'everyone' shares a load that consults, and leaves an outer cache shared", async () => {
      const inner = personal({ per: 'everyone' });
      const outer = cachedOver({}, through(inner));
      expect([await askAll(outer), await askAll(inner)]).toEqual(Array(2).fill(['ann', 'ann', 'ann']));
      expect(outer).toHaveStats('get', { executions: 1 });
    });
  });
});

describe('two principals are the same when id, tenant, roles and permissions are', () => {
  const base = { id: '1', tenant: 't', roles: ['a', 'b'], permissions: ['p'] };
  function counting() {
    let runs = 0;
    return cachedOver({}, () => (currentPrincipal(), ++runs));
  }

  test.each<[object, boolean]>([
    [{}, true],
    [{ roles: ['b', 'a', 'a'] }, true],
    [{ name: 'Ann' }, true],
    [{ id: '2' }, false],
    [{ id: 1 }, false],
    [{ tenant: 'u' }, false],
    [{ tenant: undefined }, false],
    [{ roles: ['a'] }, false],
    [{ roles: ['a,b'] }, false],
    [{ permissions: [] }, false],
    [{ roles: ['a'], permissions: ['b', 'p'] }, false],
  ])('%j: %p', (change, same) => {
    const service = counting();
    expect([base, { ...base, ...change }].map((user) => runAs(user, () => service.get()))).toEqual([1, same ? 1 : 2]);
  });

  test("being anonymous is one principal, and not the user called 'anonymous'", () => {
    const service = counting();
    const named = [null, { id: 'anonymous' }].map((user) => runAs(user, () => service.get()));
    expect([...named, service.get()]).toEqual([1, 2, 1]);
  });

  test('a principal that is changed in place is another', () => {
    const service = counting();
    const user = { id: 'ann', roles: ['admin'] };
    runAs(user, () => service.get());
    user.roles.pop();
    expect(runAs(user, () => service.get())).toBe(2);
  });

  test.each([{}, { per: 'principal' as const }])('malformed principals share nothing: %p', async (options) => {
    const service = cachedOver(options, async () => {
      await settle();
      return (currentPrincipal() as unknown as { name: string }).name;
    });
    const ask = () => Promise.all(['a', 'b'].map((name) => runAs({ name } as never, () => service.get())));
    expect([...(await ask()), ...(await ask())]).toEqual(['a', 'b', 'a', 'b']);
    expect(service).toHaveStats('get', { size: 0 });
  });

  test("an argument can't pose as a principal", () => {
    const service = cachedOver({}, (...args) => (args.length === 1 ? whoAsks() : 'other'));
    runAs(undefined, () => service.get('a'));
    expect(runAs(bob, () => service.get('a', 'anonymous'))).toBe('other');
  });
});

describe('with the principal in a plain variable', () => {
  let user: Principal | undefined;
  beforeEach(() => configure({ principal: () => user }));

  test('each user has their own entry', () => {
    const service = cachedOver({}, whoAsks);
    expect([ann, bob, undefined, ann].map((next) => ((user = next), service.get()))).toEqual([
      'ann',
      'bob',
      'nobody',
      'ann',
    ]);
    expect(service).toHaveStats('get', { executions: 3 });
  });

  test.each([{}, { per: 'principal' as const }])(
    'a load that saw another user is kept for nobody: %p',
    async (options) => {
      const { service, answer } = slowService(options, whoAsks);
      user = ann;
      void service.get();
      user = bob;
      await answer();
      expect(service).toHaveStats('get', { size: 0 });
    },
  );

  test('a joiner loads again as who it was when it called', async () => {
    const { service, answer } = slowService({}, whoAsks);
    const calls = [ann, bob].map((next) => ((user = next), service.get()));
    user = ann;
    await answer();
    await answer();
    expect(await Promise.all([...calls, service.get()])).toEqual(['ann', 'bob', 'ann']);
    user = bob;
    expect(await service.get()).toBe('bob');
  });

  test("a refresh that outlasts a change of user doesn't land in the first user's entry", async () => {
    const { service, answer, warm } = slowService({ ttl: 100, staleWhileRevalidate: 100 }, whoAsks);
    user = ann;
    await warm(undefined);
    jest.advanceTimersByTime(100);
    await service.get();
    user = bob;
    await answer();
    user = ann;
    expect(await warm(undefined)).toBe('ann');
  });

  test("a source that throws fails only loads that ask it, and what they make of that isn't kept", () => {
    configure({
      principal() {
        throw new Error('no request');
      },
    });
    const indifferent = cachedOver();
    expect([indifferent.get(), indifferent.get()]).toEqual([1, 1]);
    const forgiving = cachedOver({}, () => {
      try {
        return whoAsks();
      } catch {
        return 'unknown';
      }
    });
    expect(forgiving.get()).toBe('unknown');
    expect(forgiving).toHaveStats('get', { size: 0 });
  });
});

describe("before a program's first use of principals", () => {
  function freshService(body: (library: typeof import('proxyweave')) => unknown) {
    let library!: typeof import('proxyweave');
    jest.isolateModules(() => void (library = jest.requireActual('proxyweave')));
    const get = async () => (await settle(), body(library));
    return { library, service: library.proxy({ get }, { get: [library.Cached({ ttl: '1m', tags: 'tag' })] }) };
  }

  test('caching leaves AsyncLocalStorage off', async () => {
    const spies = (['run', 'enterWith'] as const).map((name) => jest.spyOn(AsyncLocalStorage.prototype, name));
    const { library, service } = freshService(() => 'value');
    await Promise.all([service.get(), service.get()]);
    await library.registry.evictTags('tag');
    await service.get();
    const uses = () => spies.flatMap((spy) => spy.mock.calls as unknown[]).length;
    const before = uses();
    library.runAs(ann, () => {});
    expect([before, uses()]).toEqual([0, 1]);
    for (const spy of spies) spy.mockRestore();
  });

  test('a load that is the first to consult is personal too', async () => {
    const { library, service } = freshService(({ currentPrincipal }) => currentPrincipal()?.id ?? 'nobody');
    const ask = () => Promise.all([service.get(), library.runAs(ann, () => service.get())]);
    expect([await ask(), await ask()]).toEqual(Array(2).fill(['nobody', 'ann']));
    expect(library.registry.stats(service, 'get').executions).toBe(2);
  });
});

test('a thenable that consults the principal only once it is awaited is personal', async () => {
  const service = cachedOver({}, () => ({ then: (resolve: (id: unknown) => void) => resolve(currentPrincipal()?.id) }));
  const ask = (user: Principal) => runAs(user, async () => service.get());
  expect([await ask(ann), await ask(bob)]).toEqual([ann.id, bob.id]);
});

test('a load that a logger starts is personal, and the load around the logger is not', () => {
  const profiles = cachedOver({}, () => currentPrincipal()?.id);
  let loads = 0;
  class Work {
    @Cached
    outer() {
      this.inner();
      return ++loads;
    }
    @Logged({ logger: () => void profiles.get() })
    inner() {}
  }
  const work = new Work();
  expect([runAs(ann, () => work.outer()), runAs(bob, () => work.outer())]).toEqual([1, 1]);
  expect(runAs(bob, () => profiles.get())).toBe(bob.id);
});
