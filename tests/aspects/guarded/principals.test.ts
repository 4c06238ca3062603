import { Cached, configure, currentPrincipal, Guarded, Logged, registry, runAs } from 'proxyweave';
import { admin, guest, thrownBy, unauthenticated, untyped } from '../../weaver/scenery';

afterEach(() => configure({ principal: undefined }));

class Service {
  @Guarded
  who() {
    return currentPrincipal()!.id;
  }
}

test('runAs carries each principal across awaits and timers, and no further', async () => {
  const ids = Array.from({ length: 20 }, (_, id) => id);
  const seen = ids.map((id) =>
    runAs({ id }, async () => {
      for (let turns = id % 3; turns >= 0; turns--) await new Promise(setImmediate);
      return new Service().who();
    }),
  );
  expect(currentPrincipal()).toBeUndefined();
  expect(await Promise.all(seen)).toEqual(ids);
});

test('runAs nests, and gives the outer principal back after a throw', () => {
  runAs(admin, () => {
    expect(runAs(guest, currentPrincipal)).toBe(guest);
    expect(() => runAs(undefined, () => new Service().who())).toThrow(unauthenticated);
    expect(runAs(null, currentPrincipal)).toBeUndefined();
    expect(currentPrincipal()).toBe(admin);
  });
});

test('runAs needs a function', () => {
  expect(() => runAs(admin, untyped(Promise.resolve()))).toThrow('needs a function');
});

test('the configured principal is read on each call, and runAs outranks it', () => {
  let user: typeof admin | null = admin;
  configure({ principal: () => user });
  expect(new Service().who()).toBe('ada');
  expect(runAs(guest, () => new Service().who())).toBe('gus');
  expect(() => runAs(undefined, () => new Service().who())).toThrow(unauthenticated);
  user = null;
  expect(() => new Service().who()).toThrow(unauthenticated);
});

test("a principal that can't be read is refused", () => {
  const cause = new Error('no request');
  configure({
    principal() {
      throw cause;
    },
  });
  expect(thrownBy(() => new Service().who())).toMatchObject({ code: 'UNAUTHENTICATED', cause });
});

test('configure merges, and applies nothing from a bad call', () => {
  configure({ principal: () => admin });
  configure({ caching: undefined });
  expect(() => configure(untyped({ principal: () => guest, loger: () => {} }))).toThrow("no option 'loger'");
  expect(() => configure(untyped({ principal: guest }))).toThrow('Make it a function');
  expect(currentPrincipal()).toBe(admin);
});

test('after an async policy, the body runs as the principal who was judged', async () => {
  class Slow {
    @Guarded({ allow: async () => true })
    async who() {
      return currentPrincipal()!.id;
    }
  }
  let user = admin;
  configure({ principal: () => user });
  const pending = new Slow().who();
  user = guest;
  expect(await pending).toBe('ada');
});

test('the configured function may use a cached and logged member', () => {
  const logger = jest.fn();
  @Logged({ logger })
  class Sessions {
    @Cached
    who(token: string) {
      return { id: token };
    }
  }
  const sessions = new Sessions();
  configure({ principal: () => sessions.who('ada') });
  expect(currentPrincipal()).toEqual({ id: 'ada' });
  expect(registry.stats(sessions, 'who')).toMatchObject({ calls: 1, executions: 1, size: 1 });
  expect(logger).toHaveBeenCalledTimes(1);
});

test('a configured function that is async refuses, and says why', () => {
  configure({ principal: (() => Promise.reject(new Error('no session'))) as never });
  expect(thrownBy(() => new Service().who())).toMatchObject({
    code: 'UNAUTHENTICATED',
    cause: { message: expect.stringContaining('Make it sync') },
  });
});
