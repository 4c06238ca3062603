import fc from 'fast-check';
import { Cached, configure, currentPrincipal, Guarded, type Principal, registry, runAs } from 'proxyweave';
import { RateLimited, RateLimitError } from 'proxyweave/resilience';
import { outcome, outcomeNow, useFakeTimers } from './support';

useFakeTimers();
afterEach(() => configure({ principal: undefined }));

class Api {
  @RateLimited({ limit: 2, window: '1m' })
  ping() {
    return 'pong';
  }

  @RateLimited({ limit: 1, window: '1m', key: (key) => key })
  keyed(_key: unknown) {
    return 'ok';
  }

  @RateLimited({ limit: 1, window: '1m', per: 'principal' })
  async search() {
    return 'found';
  }
}

const api = new Api();
const ping = () => outcomeNow(() => api.ping());
const keyed = (key: unknown) => outcomeNow(() => api.keyed(key));
const searchAs = (principal: unknown) => runAs(principal as Principal, () => outcome(api.search()));

test('a sync method throws past the limit, and says when the window ends', () => {
  expect([api.ping(), new Api().ping()]).toEqual(['pong', 'pong']);
  jest.advanceTimersByTime(15_000);
  expect(() => api.ping()).toThrow(RateLimitError);
  expect(() => api.ping()).toThrow(expect.objectContaining({ statusCode: 429, retryAfterMs: 45_000 }));
  expect(Api).toHaveStats('ping', { calls: 4, executions: 2, limited: 2 });
  expect(api).toHaveStats('ping', { calls: 3, limited: 2 });
});

test("the window runs from the first call, and refusals don't lengthen it", () => {
  jest.advanceTimersByTime(50_000);
  ping();
  jest.advanceTimersByTime(59_999);
  expect([ping(), ping()]).toEqual(['pong', 'RATE_LIMITED']);
  jest.advanceTimersByTime(1);
  expect([ping(), ping(), ping()]).toEqual(['pong', 'pong', 'RATE_LIMITED']);
});

test('a clock that is set back neither reopens a window nor locks callers out for longer than one', () => {
  keyed('a');
  jest.setSystemTime(Date.now() - 86_400_000);
  expect(keyed('a')).toBe('RATE_LIMITED');
  jest.advanceTimersByTime(60_000);
  expect(keyed('a')).toBe('ok');
});

test('keys go by type and content, and text cannot pose as an object', () => {
  const keys = () => [1, '1', null, undefined, ['a,b'], ['a', 'b'], { a: 1 }, '\0{1:an1;}', '{1:an1;}', ''];
  expect(keys().map(keyed)).toEqual(keys().map(() => 'ok'));
  expect(keys().map(keyed)).toEqual(keys().map(() => 'RATE_LIMITED'));
});

test('a key that is a promise is refused, since it would never match', () => {
  expect(() => api.keyed(Promise.resolve(1))).toThrow(/Api\.keyed: `key` returned a promise/);
});

test('a flood of other keys frees nobody early, over a window longer than a timer can wait', () => {
  class Mail {
    @RateLimited({ limit: 1, window: '30d', key: (to) => to })
    send(_to: number) {}
  }
  const mail = new Mail();
  for (let to = 0; to < 3000; to++) mail.send(to);
  expect(jest.getTimerCount()).toBe(1);
  jest.advanceTimersByTime(29 * 86_400_000);
  expect(() => mail.send(0)).toThrow(RateLimitError);
  jest.advanceTimersByTime(86_400_000);
  expect(jest.getTimerCount()).toBe(0);
  mail.send(0);
});

test('a principal has one quota for each id and tenant, whatever its roles', async () => {
  const callers = [{ id: 'a' }, { id: 'b' }, { id: 'a', tenant: 't' }, undefined, { id: 'anonymous' }];
  for (const caller of callers) expect(await searchAs(caller)).toBe('found');
  for (const caller of [...callers, { id: 'a', roles: ['new'] }, { id: {} }]) {
    expect(await searchAs(caller)).toBe('RATE_LIMITED');
  }
});

test("a caller whose principal can't be read is counted as anonymous", async () => {
  configure({
    principal() {
      throw new Error('no request');
    },
  });
  expect([await outcome(api.search()), await outcome(api.search())]).toEqual(['found', 'RATE_LIMITED']);
});

test('a cache around a per-principal limit shares an admitted result, and never a refused one', async () => {
  class Page {
    @Cached()
    async render(_path: string) {
      return api.search().catch(() => 'slow down');
    }
  }
  const page = new Page();
  const renderAs = (id: string, path: string) => runAs({ id }, () => page.render(path));
  expect([await renderAs('a', '/1'), await renderAs('b', '/1')]).toEqual(['found', 'found']);
  expect(page).toHaveStats('render', { executions: 1 });
  expect([await renderAs('a', '/2'), await renderAs('b', '/2')]).toEqual(['slow down', 'found']);
});

test('a denied call uses no quota, and a cache hit does', () => {
  class Reports {
    @Cached()
    @RateLimited({ limit: 2, window: '1m' })
    @Guarded()
    read() {
      return currentPrincipal()?.id;
    }
  }
  const reports = new Reports();
  const read = () => outcomeNow(() => reports.read());
  expect([read(), read()]).toEqual(['UNAUTHENTICATED', 'UNAUTHENTICATED']);
  expect(runAs({ id: 'a' }, () => [read(), read(), read()])).toEqual(['a', 'a', 'RATE_LIMITED']);
});

test("methods with one name share a count, in which a key can't pose as a principal", () => {
  class Client {
    @RateLimited({ limit: 1, window: '1m', name: 'acme', key: (id) => id })
    get(_id: string) {}

    @RateLimited({ limit: 1, window: 60_000, name: 'acme', key: (id) => id })
    put(_id: string) {}

    @RateLimited({ limit: 1, window: '1m', name: 'other', key: (id) => id })
    other(_id: string) {}

    @RateLimited({ limit: 1, window: '1m', name: 'acme', per: 'principal' })
    mine() {}
  }
  new Client().get('a');
  new Client().other('a');
  runAs({ id: 'a' }, () => new Client().mine());
  expect(() => new Client().put('a')).toThrow(RateLimitError);
});

test('`key` and `per` together count each pair', () => {
  class Votes {
    @RateLimited({ limit: 1, window: '1m', per: 'principal', key: (poll) => poll })
    cast(_poll: string) {
      return 'ok';
    }
  }
  const cast = ([id, poll]: string) => runAs({ id: id! }, () => outcomeNow(() => new Votes().cast(poll!)));
  expect(['ax', 'ay', 'bx', 'xa', 'ax'].map(cast)).toEqual(['ok', 'ok', 'ok', 'ok', 'RATE_LIMITED']);
});

test('two limits on one method both hold', () => {
  class Feed {
    @RateLimited({ limit: 1, window: '1s', name: 'feed' })
    @RateLimited({ limit: 2, window: '1h', name: 'feed' })
    poll() {}
  }
  const feed = new Feed();
  feed.poll();
  expect(() => feed.poll()).toThrow(/1 in 1000 ms/);
  jest.advanceTimersByTime(1000);
  feed.poll();
  jest.advanceTimersByTime(1000);
  expect(() => feed.poll()).toThrow(/2 in 3600000 ms/);
});

test('on a class each method has a count of its own, and a reset forgets them', () => {
  @RateLimited({ limit: 1, window: '1m' })
  class Both {
    a() {}
    b() {}
  }
  const both = new Both();
  both.a();
  both.b();
  expect(() => both.a()).toThrow(RateLimitError);
  registry.reset();
  both.a();
});

test('any run of calls and clock moves agrees with a plain model', () => {
  const steps = fc.array(fc.record({ key: fc.nat(3), ms: fc.nat(40_000) }), { maxLength: 40 });
  fc.assert(
    fc.property(steps, (run) => {
      registry.reset();
      const ends = new Map<number, number>();
      for (const { key, ms } of run) {
        jest.advanceTimersByTime(ms);
        const admitted = Date.now() >= (ends.get(key) ?? 0);
        if (admitted) ends.set(key, Date.now() + 60_000);
        expect(keyed(key)).toBe(admitted ? 'ok' : 'RATE_LIMITED');
      }
    }),
    { seed: 4, numRuns: 50 },
  );
});
