import DataLoader from 'dataloader';
import {
  byIdentity,
  Cached,
  CacheKeyError,
  configure,
  currentPrincipal,
  Guarded,
  type Principal,
  registry,
  runAs,
} from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import { advance, ann, bob, cached, EVERY_MODE, finish, outcome, settle, sleep, useSettings, whoAsks } from './support';

const user = (fields: object) => ({ id: 'u', ...fields }) as Principal;

/** How many entries the principals get between them. */
function entriesFor(principals: (Principal | undefined)[], options = {}) {
  const service = cached(() => 1, options);
  for (const principal of principals) runAs(principal, () => service.get());
  return service.runs;
}

class Orgs {
  @Batched({ via: 'findMany' })
  async find(_id: number): Promise<unknown> {
    throw new Error('unused');
  }
  async findMany(ids: number[]) {
    return ids.map(() => (currentPrincipal() as { orgId?: unknown }).orgId);
  }
}

describe('under strict', () => {
  const heard = useSettings({ strict: true });

  describe('a user whom the cache cannot see', () => {
    test('arrives by a DataLoader whose batch began outside the load', async () => {
      const rows = cached((id, loader) => loader.load(id), { key: (id) => id });
      const request = (tenant: string) =>
        runAs({ id: `user of ${tenant}`, tenant }, async () => {
          const loader = new DataLoader(async (ids) => ids.map((id) => `${currentPrincipal()!.tenant} ${id}`));
          return (await Promise.all([loader.load(0), rows.get(1, loader)]))[1];
        });
      expect([await request('acme'), await request('zeta'), await request('acme')]).toEqual([
        'acme 1',
        'zeta 1',
        'acme 1',
      ]);
      expect(rows.runs).toBe(2);
    });

    test('arrives by a field of a class that shares its cache, also at the same time', async () => {
      class Request {
        constructor(readonly user: string) {}
        @Cached({ scope: 'class' })
        async me() {
          return this.user;
        }
      }
      const visit = (principal: typeof ann) => runAs(principal, () => new Request(principal.id).me());
      expect(await Promise.all([ann, bob, ann].map(visit))).toEqual(['ann', 'bob', 'ann']);
      expect(Request).toHaveStats('me', { executions: 2 });
    });
  });

  test('sharing is declared', () => {
    const callers = [ann, bob, undefined, ann, undefined];
    expect([entriesFor(callers), entriesFor(callers, { per: 'everyone' })]).toEqual([3, 1]);
  });

  test('a malformed principal shares with nobody', () => {
    expect(entriesFor([{ id: '' }, { id: '' }, undefined])).toBe(3);
  });

  test('an entry from before the setting is not shared', () => {
    configure({ strict: false });
    let requestUser = 'ann';
    const service = cached(() => requestUser);
    runAs(ann, () => service.get());
    configure({ strict: true });
    requestUser = 'bob';
    expect(runAs(bob, () => service.get())).toBe('bob');
  });

  describe('every data field tells users apart', () => {
    const PAIRS: [unknown, unknown][] = [
      [1, 2],
      [1, '1'],
      [null, undefined],
      [false, 0],
      [{ id: 1 }, { id: 2 }],
      [
        [1, 2],
        [2, 1],
      ],
      [new Set([1]), new Set([2])],
      [new Date(1), new Date(2)],
      [1n, 2n],
    ];

    test.each(PAIRS)('%p from %p, in a cache and in a batch', async (one, other) => {
      const users = [one, other].map((orgId) => user({ orgId }));
      expect(entriesFor([...users, ...users.map((each) => ({ ...each }))])).toBe(2);
      const orgs = new Orgs();
      expect(await finish(Promise.all(users.map((each) => runAs(each, () => orgs.find(1)))))).toEqual([one, other]);
    });

    test('by name too', () => {
      expect(entriesFor([user({ orgId: 1 }), user({ teamId: 1 }), user({ orgId: 1, teamId: 1 })])).toBe(3);
    });

    test('also when it is changed in place, at any depth', () => {
      const principal = { id: 'u', orgId: 1, org: { id: 1 } };
      const service = cached(() => [principal.orgId, principal.org.id]);
      const read = () => runAs(principal, () => service.get());
      read();
      principal.orgId = 2;
      expect(read()).toEqual([2, 1]);
      principal.org.id = 2;
      expect(read()).toEqual([2, 2]);
    });

    test('of an instance of a class', () => {
      class User {
        readonly id = 'u';
        constructor(readonly orgId: number) {}
      }
      expect(entriesFor([new User(1), new User(2), new User(1)])).toBe(2);
    });

    test('of a class that keeps it behind a getter', () => {
      class User {
        readonly id = 'u';
        readonly #orgId: number;
        constructor(orgId: number) {
          this.#orgId = orgId;
        }
        get orgId() {
          return this.#orgId;
        }
      }
      expect(entriesFor([new User(1), new User(2)])).toBe(2);
    });

    test('by content, in any order, and without its functions', () => {
      const equal = [user({ a: 1, org: { x: 1, y: 2 }, can() {} }), user({ org: { y: 2, x: 1 }, can() {}, a: 1 })];
      expect(entriesFor(equal)).toBe(1);
    });

    test('one that cannot be compared is shared with nobody, and `onError` hears of `principalKey` once', () => {
      const cyclic = (orgId: number) => {
        const org = { orgId, self: {} };
        return user({ org: (org.self = org) });
      };
      expect(entriesFor([cyclic(1), cyclic(2), cyclic(3)])).toBe(3);
      expect(heard().map(({ message }) => message)).toEqual([expect.stringContaining('principalKey')]);
    });
  });

  describe('`principalKey`', () => {
    test('picks what tells users apart', async () => {
      configure({ principalKey: (principal) => [principal.id, (principal as { orgId?: number }).orgId] });
      const users = [1, 1, 2].map((orgId, requestId) => user({ orgId, requestId }));
      expect(entriesFor(users)).toBe(2);
      const orgs = new Orgs();
      expect(await finish(Promise.all(users.map((each) => runAs(each, () => orgs.find(1)))))).toEqual([1, 1, 2]);
      expect(orgs).toHaveStats('find', { executions: 2 });
    });

    test("can't be mistaken for an anonymous caller", () => {
      configure({ principalKey: ({ id }) => id });
      expect(entriesFor([{ id: 'anonymous' }, undefined])).toBe(2);
    });

    test("doesn't let a user keep what a role that they have lost gave them", async () => {
      configure({ principalKey: ({ id }) => id });
      class Admin {
        @Guarded({ roles: ['admin'] })
        async secret() {
          return 'secret';
        }
      }
      const outer = cached(() => new Admin().secret());
      await runAs(ann, () => outer.get());
      expect(await outcome(runAs({ ...ann, roles: [] }, () => outer.get()))).toBe('FORBIDDEN');
    });

    test.each<[string, () => unknown]>([
      ['returns undefined', () => undefined],
      ['is async', async () => 'same'],
      [
        'throws',
        () => {
          throw new Error('no such field');
        },
      ],
    ])('that %s shares nothing', (_, principalKey) => {
      configure({ principalKey });
      expect(entriesFor([ann, bob])).toBe(2);
      heard();
    });
  });

  describe('a key', () => {
    class Query {}
    const expectRefusal = (call: () => unknown, fix: RegExp) => {
      expect(call).toThrow(CacheKeyError);
      expect(call).toThrow(/Service\.get/);
      expect(call).toThrow(fix);
    };

    test.each<[string, unknown]>([
      ['an instance', new Query()],
      ['a function', () => 1],
      ['an instance in an object', { filter: [new Query()] }],
      ['an instance in a Map', new Map([[1, new Query()]])],
      ['a signal', { signal: new AbortController().signal }],
    ])('is refused for %s, with the fix', (_, argument) => {
      const service = cached(() => 1);
      expectRefusal(() => service.get(argument), /`key`/);
      expect(service.runs).toBe(0);
    });

    test('may go by identity when that is asked for', () => {
      const service = cached(() => 1, { key: (query) => byIdentity(query) });
      const [query, plain] = [new Query(), {}];
      for (const argument of [query, query, new Query(), plain, plain, {}]) service.get(argument);
      expect(service.runs).toBe(4);
    });

    test('is refused when `key` returns undefined, and not when it returns null', () => {
      const service = cached(() => 1, { key: (query) => query.id });
      expectRefusal(() => service.get({ ID: 1 }), /undefined.*return null/);
      expect(service.get({ id: null })).toBe(1);
    });

    test('is refused by a rejection on an async method', async () => {
      class Service {
        @Cached
        async get(_query: Query) {}
      }
      await expect(new Service().get(new Query())).rejects.toThrow(CacheKeyError);
    });
  });

  describe.each(['status', 'statusCode'])('an error whose `%s` is', (field) => {
    async function failing(code: number, options: object = { staleIfError: '1h' }) {
      let failure: Error | undefined;
      const service = cached(async () => (failure ? sleep(10).then(() => Promise.reject(failure)) : 'secret'), {
        ttl: 10,
        ...options,
      });
      await service.get();
      await advance(20);
      failure = Object.assign(new Error('failed'), { [field]: code });
      return { read: () => outcome(service.get()), failWith: (error: Error) => (failure = error) };
    }

    test.each([400, 401, 403, 404, 410, 499])('%i is the answer, for a joiner too', async (code) => {
      const { read } = await failing(code);
      expect(await finish(Promise.all([read(), read()]))).toEqual(['failed', 'failed']);
    });

    test.each([399, 408, 429, 500, 503])('%i is hidden by the stale value', async (code) => {
      const { read } = await failing(code);
      expect([await finish(read()), heard().length]).toEqual(['secret', 1]);
    });

    test("403 doesn't leave the stale value for a later outage", async () => {
      const { read, failWith } = await failing(403);
      await finish(read());
      failWith(new Error('down'));
      expect(await finish(read())).toBe('down');
    });

    test.each([
      { staleWhileRevalidate: '1h' },
      { staleWhileRevalidate: '1h', refreshPause: '1m' },
      { staleIfError: '1h', staleIfSlow: 1 },
    ])('403 ends the stale value, when it comes behind a call under %p', async (options) => {
      const { read } = await failing(403, options);
      await finish(read());
      await settle();
      expect([heard().length, await finish(read())]).toEqual([1, 'failed']);
    });
  });
});

describe.each(EVERY_MODE)("%s, `per: 'tenant'`", (_, settings) => {
  useSettings(settings);
  const perTenant = { per: 'tenant' } as const;
  const [boss, clerk, rival] = [
    { id: 'boss', tenant: 'acme', roles: ['admin'] },
    { id: 'clerk', tenant: 'acme', roles: [] },
    { id: 'rival', tenant: 'zeta', roles: ['admin'] },
  ];

  test('shares within a tenant, in flight too, although the body looks', async () => {
    const service = cached(async () => (await sleep(5), currentPrincipal()!.tenant), perTenant);
    const read = () => finish(Promise.all([boss, clerk, rival].map((each) => runAs(each, () => service.get()))));
    expect([await read(), await read(), service.runs]).toEqual([['acme', 'acme', 'zeta'], ['acme', 'acme', 'zeta'], 2]);
  });

  test('gives a principal with no tenant their own entries', () => {
    const loners = [ann, bob, { id: 'acme' }, { id: 'x', tenant: '' }, { id: 'y', tenant: '' }, undefined];
    expect(entriesFor([...loners, boss, ...loners], perTenant)).toBe(7);
  });

  test('tells the tenant 1 from the tenant "1", and takes 0 for one', () => {
    const tenants = [1, '1', 0, 0].map((tenant, id) => ({ id, tenant }));
    expect(entriesFor(tenants, perTenant)).toBe(3);
  });

  test('is evicted for every tenant', async () => {
    const service = cached(whoAsks, perTenant);
    for (const each of [boss, rival]) runAs(each, () => service.get());
    await service.evict();
    expect(registry.stats(service, 'get').size).toBe(0);
  });

  test.each([{ roles: ['admin'] }, { allow: ({ id }: Principal) => id === 'boss' }])(
    "doesn't give a colleague what an inner guard with %p refuses them",
    async (guard) => {
      class Payroll {
        @Guarded(guard)
        async total() {
          return 'secret';
        }
      }
      const service = cached(async () => [await new Payroll().total(), await sleep(5)][0], perTenant);
      const read = (each: Principal) => outcome(runAs(each, () => service.get()));
      expect(await finish(Promise.all([read(boss), read(clerk)]))).toEqual(['secret', 'FORBIDDEN']);
      expect([await finish(read(boss)), await finish(read(clerk))]).toEqual(['secret', 'FORBIDDEN']);
    },
  );
});
