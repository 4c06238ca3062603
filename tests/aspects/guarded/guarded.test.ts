import { AccessDeniedError, Cached, Guarded, type GuardedOptions, ProxyweaveError, runAs } from 'proxyweave';
import { admin, forbidden, guest, thrownBy, unauthenticated, untyped } from '../../weaver/scenery';

function guardedBy(options: GuardedOptions<object, unknown[], unknown>) {
  class Service {
    owner = 'ada';
    @Guarded(options)
    now(..._args: unknown[]) {
      return 'value';
    }
    @Guarded(options)
    async later(..._args: unknown[]) {
      return 'value';
    }
  }
  return new Service();
}

test('with no options, any principal passes and an anonymous caller gets a 401', () => {
  const service = guardedBy({});
  expect(runAs({ id: 0 }, () => service.now())).toBe('value');
  const error = thrownBy(() => service.now());
  expect(error).toBeInstanceOf(AccessDeniedError);
  expect(error).toBeInstanceOf(ProxyweaveError);
  expect(error).toMatchObject({ name: 'AccessDeniedError', code: 'UNAUTHENTICATED', statusCode: 401 });
  expect(error.message).toMatch(/Service\.now.*runAs/);
  expect(service).toHaveStats('now', { calls: 2, executions: 1, denied: 1, errors: 0 });
});

test.each([
  [{ roles: ['a', 'b'] }, { roles: ['x', 'b'] }, true],
  [{ roles: ['a', 'b'] }, { roles: ['A', 'ab'] }, false],
  [{ roles: ['a'] }, { permissions: ['a'] }, false],
  [{ permissions: ['a', 'b'] }, { permissions: ['b', 'c', 'a'] }, true],
  [{ permissions: ['a', 'b'] }, { permissions: ['a'] }, false],
  [{ permissions: ['a'] }, {}, false],
  [{ roles: ['a'], permissions: ['p'] }, { roles: ['a'], permissions: ['p'] }, true],
  [{ roles: ['a'], permissions: ['p'] }, { roles: ['a'] }, false],
  [{ roles: ['a'], allow: () => true }, { roles: ['b'] }, false],
  [{ roles: ['a'], allow: () => false }, { roles: ['a'] }, false],
])('%j and a principal with %j: admitted is %s', (options, held, admitted) => {
  const call = () => runAs({ id: 1, ...held }, () => guardedBy(options).now());
  if (admitted) expect(call()).toBe('value');
  else expect(call).toThrow(forbidden);
});

test.each([
  { id: 1, roles: 'admin' },
  { id: 1, roles: ['admin', 1] },
  { id: 1, roles: ['admin'], permissions: 'all' },
  { id: 1, roles: new Set(['admin']) },
  { id: 1, tenant: {} },
  { roles: ['admin'] },
  { id: '', roles: ['admin'] },
  { id: NaN },
  Promise.resolve(admin),
  'admin',
  false,
])('the malformed principal %p is forbidden', (principal) => {
  for (const options of [{}, { roles: ['admin'] }, { anonymous: true as const, allow: () => true }]) {
    expect(() => runAs(untyped(principal), () => guardedBy(options).now())).toThrow(forbidden);
  }
});

describe('allow', () => {
  test('gets the principal and the arguments, with `this` the instance', () => {
    const allow = jest.fn(() => true);
    const service = guardedBy({ allow });
    runAs(admin, () => service.now(1, 2));
    expect(allow.mock.calls).toEqual([[admin, 1, 2]]);
    expect(allow.mock.contexts[0]).toBe(service);
  });

  test.each([false, undefined, null, 1, 'true', {}])('refuses on %p', async (verdict) => {
    expect(() => runAs(admin, () => guardedBy({ allow: () => untyped(verdict) }).now())).toThrow(forbidden);
    const service = guardedBy({ allow: async () => untyped(verdict) });
    await expect(runAs(admin, () => service.later())).rejects.toEqual(forbidden);
    expect(service).toHaveStats('later', { executions: 0, denied: 1 });
  });

  test('refuses when it throws or rejects, and gives the cause', async () => {
    const cause = new Error('database down');
    const throwing = guardedBy({
      allow() {
        throw cause;
      },
    });
    expect(thrownBy(() => runAs(admin, () => throwing.now()))).toMatchObject({ code: 'FORBIDDEN', cause });
    const rejecting = guardedBy({ allow: () => Promise.reject(cause) });
    await expect(runAs(admin, () => rejecting.later())).rejects.toMatchObject({ code: 'FORBIDDEN', cause });
  });

  test('may be async on an async method alone', async () => {
    const service = guardedBy({ allow: async () => true });
    expect(await runAs(admin, () => service.later())).toBe('value');
    expect(() => runAs(admin, () => service.now())).toThrow('promise on a sync member');
    expect(service).toHaveStats('now', { executions: 0 });
  });

  test("isn't asked about an anonymous caller unless `anonymous` says so", () => {
    const allow = jest.fn((_principal: unknown, page: unknown) => page === 'public');
    expect(() => guardedBy({ allow }).now('public')).toThrow(unauthenticated);
    expect(allow).not.toHaveBeenCalled();
    const open = guardedBy({ allow, anonymous: true });
    expect(open.now('public')).toBe('value');
    expect(() => open.now('private')).toThrow(unauthenticated);
    expect(() => guardedBy({ allow, anonymous: true, roles: ['a'] }).now('public')).toThrow(unauthenticated);
  });

  test("doesn't turn the body's error into a refusal", async () => {
    const error = new Error('body');
    class Service {
      @Guarded({ allow: async () => true, result: () => true })
      async fail() {
        throw error;
      }
    }
    await expect(runAs(admin, () => new Service().fail())).rejects.toBe(error);
    expect(Service).toHaveStats('fail', { denied: 0, errors: 1 });
  });

  test('gets the new value from a setter', () => {
    class Thermostat {
      degrees = 0;
      @Guarded({ allow: (_, value?: number) => value === undefined || value < 30 })
      set target(value: number) {
        this.degrees = value;
      }
    }
    const thermostat = new Thermostat();
    runAs(admin, () => (thermostat.target = 20));
    expect(() => runAs(admin, () => (thermostat.target = 40))).toThrow(forbidden);
    expect(thermostat.degrees).toBe(20);
  });
});

describe('result', () => {
  class Documents {
    @Guarded({ result: (principal, document) => document.owner === principal.id })
    @Cached
    now() {
      return { owner: 'ada' };
    }
    @Guarded({ result: async (principal, document) => document.owner === principal.id })
    @Cached
    async later() {
      return { owner: 'ada' };
    }
    @Guarded({ result: (principal, document) => document.owner === principal.id })
    unmarked() {
      return Promise.resolve({ owner: 'ada' });
    }
  }

  test('is checked on cache hits too', async () => {
    const documents = new Documents();
    expect(runAs(admin, () => documents.now())).toEqual({ owner: 'ada' });
    expect(() => runAs(guest, () => documents.now())).toThrow(forbidden);
    expect(documents).toHaveStats('now', { executions: 1, hits: 1, denied: 1 });
  });

  test('judges each caller who shares a load', async () => {
    const documents = new Documents();
    const outcomes = await Promise.allSettled([guest, admin].map((caller) => runAs(caller, () => documents.later())));
    expect(outcomes).toMatchObject([{ reason: { code: 'FORBIDDEN' } }, { value: { owner: 'ada' } }]);
    expect(documents).toHaveStats('later', { executions: 1 });
  });

  test("judges the value of a promise, even where the method isn't async", async () => {
    await expect(runAs(admin, () => new Documents().unmarked())).resolves.toEqual({ owner: 'ada' });
    await expect(runAs(guest, () => new Documents().unmarked())).rejects.toEqual(forbidden);
  });

  test('fails closed', () => {
    for (const result of [() => untyped('yes'), async () => true, () => untyped(null).owner]) {
      expect(() => runAs(admin, () => guardedBy({ result }).now())).toThrow(forbidden);
    }
  });
});
