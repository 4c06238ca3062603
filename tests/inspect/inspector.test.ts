import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Cached, Guarded, registry, runAs } from 'proxyweave';
import { inspect, inspector, type InspectorOptions } from 'proxyweave/inspect';
import { thrownBy, untyped } from '../weaver/scenery';
import { useConfigure } from './support';

const configure = useConfigure();
const servers: Server[] = [];
afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

async function serve(options: Partial<InspectorOptions> = {}) {
  const server = createServer(inspector({ authorize: () => true, ...options })).listen(0, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const get = (path = '/', init?: RequestInit) => fetch(origin + path, init);
  return {
    get,
    text: async (path?: string) => (await get(path)).text(),
    json: async (path?: string) => untyped(await (await get(path, { headers: { accept: 'application/json' } })).json()),
  };
}

class Books {
  @Cached({ max: 50 })
  find(_id: unknown) {
    return 'the value';
  }
  @Guarded()
  remove() {}
}

describe('authorize', () => {
  test.each([undefined, {}, { authorize: true }, { authorize: null }])('is required, so %j is refused', (options) => {
    expect(thrownBy(() => inspector(untyped(options)))).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(/authorize/),
    });
  });

  test.each([false, undefined, 1, 'true', {}, Promise.resolve('yes')])('admits nobody with %p', async (verdict) => {
    const { get } = await serve({ authorize: () => untyped(verdict) });
    for (const headers of [{}, { accept: 'application/json' }, { 'proxyweave-part': 'main' }]) {
      const response = await get('/', { headers: untyped(headers) });
      expect([response.status, await response.text()]).toEqual([403, 'Forbidden']);
    }
  });

  test('admits nobody if it throws or rejects, and tells onError', async () => {
    const errors: unknown[] = [];
    configure({ onError: (error) => errors.push(error) });
    const failure = new Error('no session');
    for (const authorize of [() => Promise.reject(failure), () => JSON.parse('{')]) {
      const response = await (await serve({ authorize })).get();
      expect([response.status, await response.text()]).toEqual([403, 'Forbidden']);
    }
    expect(errors).toMatchObject([failure, { name: 'SyntaxError' }]);
  });

  test('is asked about each request, and may take its time', async () => {
    const { get } = await serve({ authorize: async ({ headers }) => headers.cookie === 'staff' });
    const statusFor = async (cookie: string) => (await get('/', { headers: { cookie } })).status;
    expect([await statusFor('staff'), await statusFor('guest')]).toEqual([200, 403]);
  });
});

test('gives as JSON what inspect and the registry give', async () => {
  const { json } = await serve({ args: true });
  const books = new Books();
  for (const id of ['a', 'a', 'b']) books.find(id);
  const { process: about, members } = await json();
  const { entries, ...rest } = JSON.parse(JSON.stringify(inspect('Books.find')));
  expect(about.pid).toBe(process.pid);
  expect(members).toMatchObject([
    { ...rest, stats: registry.stats('Books.find'), entries: entries.map(({ args }: never) => ({ args })) },
    { name: 'Books.remove', aspects: ['Guarded'], stats: { calls: 0 } },
  ]);
  expect((await json('/?name=Books.remove')).members).toHaveLength(1);
});

test('shows text only if this very page was given `args`, and never a value', async () => {
  const [discreet, open] = [await serve(), await serve({ args: true })];
  new Books().find({ title: 'Dune' });
  const all = async ({ text, json }: typeof open) => (await text('/?name=Books.find')) + JSON.stringify(await json());
  expect(await all(open)).toContain('Dune');
  expect(await all(open)).not.toContain('the value');
  expect(await all(discreet)).toContain('[4 characters]');
  expect(await all(discreet)).not.toContain('Dune');
});

test('can only be read, is never stored, and allows only its own script', async () => {
  const { get } = await serve();
  expect((await get('/', { method: 'POST' })).status).toBe(405);
  const policies = [];
  for (const { headers } of [await get(), await get('/', { method: 'HEAD' })]) {
    expect(headers.get('cache-control')).toBe('no-store');
    policies.push(headers.get('content-security-policy'));
  }
  expect(policies[0]).toMatch(/^default-src 'none';.*script-src 'nonce-[\w-]{36}';/);
  expect(policies[0]).not.toBe(policies[1]);
});

test.each([
  '?name=nobody',
  '?sort=constructor',
  '?sort=-',
  '?search=%E0%A4%A',
  '?name=%22%3E%3Ci%3E&search=%22%3E%3Ci%3E',
])('answers the odd query %s', async (query) => {
  const response = await (await serve()).get(`/any/path${query}`);
  expect(response.status).toBe(200);
  expect(await response.text()).not.toContain('<i>');
});

test('draws caches that call each other in a circle', async () => {
  class Pair {
    @Cached()
    even(n: number): boolean {
      return n === 0 || this.odd(n - 1);
    }
    @Cached()
    odd(n: number): boolean {
      return n !== 0 && this.even(n - 1);
    }
  }
  const { text } = await serve();
  new Pair().even(4);
  expect((await text('/?name=Pair.odd')).match(/class="arrow/g)).toHaveLength(2);
});

test("advises on a token's field, on instances, on a busy writer and on a short ttl", async () => {
  class Spoilt {
    @Cached({ per: 'principal' })
    byToken() {}
    @Cached()
    byInstance() {}
    @Cached({ tags: 'all' })
    byWriter() {}
    @Cached({ ttl: 1 })
    byTime() {}
  }
  const { text } = await serve();
  configure({ strict: true });
  const spoilt = new Spoilt();
  jest.useFakeTimers();
  for (let iat = 0; iat < 30; iat++) {
    runAs(untyped({ id: 'ann', iat }), () => spoilt.byToken());
    void [new Spoilt().byInstance(), spoilt.byWriter(), spoilt.byTime(), registry.evictTags('all')];
    jest.advanceTimersByTime(1);
  }
  jest.useRealTimers();
  expect(await text('/?name=Spoilt.byToken')).toContain('<code>principal.iat</code> splits');
  expect(await text('/?name=Spoilt.byInstance')).toContain('Each instance loads for itself');
  expect(await text('/?name=Spoilt.byWriter')).toContain('Lately: registry.evictTags()');
  expect(await text('/?name=Spoilt.byTime')).toContain('Entries expire');
});
