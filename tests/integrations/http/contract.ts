import { once } from 'node:events';
import { Agent, type Server } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { configure, registry } from 'proxyweave';
import { Accounts } from './accounts';
import { ask, begin } from './client';

export interface Running {
  server: Server;
  close(): unknown;
}

export const urlOf = (server: Server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

/** Starts a server before the tests of a suite, and stops it after them. */
export function serving(start: () => Promise<Running>) {
  const site = { url: '', server: undefined as unknown as Server };
  let running: Running;
  beforeAll(async () => {
    configure({ strict: false });
    running = await start();
    // On a busy machine, a connection would otherwise close just as a test reuses it.
    running.server.keepAliveTimeout = 0;
    Object.assign(site, { url: urlOf(running.server), server: running.server });
  }, 60_000);
  afterAll(async () => {
    running.server.closeAllConnections();
    await running.close();
  });
  return site;
}

/** A promise that resolves on the `count`th call of `step`. */
function countdown(count: number) {
  let step = () => {};
  const done = new Promise<void>((resolve) => (step = () => void (--count === 0 && resolve())));
  return { step, done };
}

/** What every integration must do, on a server that has each of `ROUTES` for GET and POST. */
export function servesEachUser(name: string, start: (accounts: Accounts) => Promise<Running>) {
  describe(name, () => {
    const accounts = new Accounts();
    const site = serving(() => start(accounts));

    test('answers 401 and 403 with the code alone, though the cache is warm', async () => {
      expect(await ask(`${site.url}/audit`, 'ada admin')).toEqual([200, { entries: 3 }]);
      expect(await ask(`${site.url}/audit`)).toEqual([401, { code: 'UNAUTHENTICATED' }]);
      expect(await ask(`${site.url}/audit`, 'bob')).toEqual([403, { code: 'FORBIDDEN' }]);
    });

    test('answers a limit and an open breaker with Retry-After', async () => {
      const headers = { 'retry-after': expect.stringMatching(/^3[56]\d\d$/) };
      for (const [route, status, code] of [
        ['search', 429, 'RATE_LIMITED'],
        ['flaky', 503, 'CIRCUIT_OPEN'],
      ]) {
        expect((await begin(`${site.url}/${route}`, 'ada').answer).headers['retry-after']).toBeUndefined();
        expect(await begin(`${site.url}/${route}`, 'ada').answer).toMatchObject({ status, headers, body: { code } });
      }
      expect(await ask(`${site.url}/search`, 'bob')).toEqual([200, { found: 0 }]);
    });

    test('answers 500 to a failed authentication, and to an error that has no status', async () => {
      for (const [route, user] of [
        ['whoami', 'unreadable'],
        ['whoami', 'silent'],
        ['broken', 'ada'],
      ]) {
        expect((await ask(`${site.url}/${route}`, user))[0]).toBe(500);
      }
    });

    /** 200 requests that are all open at once. In five: two GETs, one late body, and two that are given up. */
    async function crowd(agent: Agent, userAt: (index: number) => string) {
      const [arrived, called, released] = [countdown(200), countdown(160), countdown(1)];
      site.server.on('request', arrived.step);
      Object.assign(accounts, { gate: released.done, onProfile: called.step });
      const calls = Array.from({ length: 200 }, (_, index) => ({
        ...begin(`${site.url}/profile`, userAt(index), index % 5 < 2 ? 'POST' : 'GET', agent),
        user: userAt(index),
        leaves: ['in the body', 'never', 'in the load', 'never', 'never'][index % 5],
      }));
      await arrived.done;
      site.server.off('request', arrived.step);
      for (const call of calls.toReversed()) (call.leaves === 'in the body' ? call.abort : call.finish)();
      await called.done;
      for (const call of calls) if (call.leaves === 'in the load') call.abort();
      released.step();
      const staying = calls.filter(({ leaves }) => leaves === 'never');
      const answers = await Promise.all(staying.map(({ answer }) => answer));
      expect(answers.map(({ body }) => body)).toEqual(staying.map(({ user }) => ({ id: user })));
      return answers;
    }

    test.each([false, true])(
      'gives each of 200 users at once their own value, with slow and aborted requests among them (strict: %s)',
      async (strict) => {
        configure({ strict });
        const agent = new Agent({ keepAlive: true });
        try {
          await crowd(agent, (index) => `user-${index}`);
          // Now on each other's connections, and some on a warm cache.
          const again = await crowd(agent, (index) => `user-${(index + 1) % 200}`);
          expect(again.filter(({ reused }) => reused).length).toBeGreaterThan(50);
          expect(registry.stats(accounts, 'loadProfile')).toMatchObject({ calls: 320, executions: 200 });
          const nobody = await begin(`${site.url}/profile`, undefined, 'GET', agent).answer;
          expect(nobody).toMatchObject({ status: 401, reused: true });
        } finally {
          agent.destroy();
        }
      },
      60_000,
    );

    test('tells apart the users of requests that come in one packet', async () => {
      const socket = connect((site.server.address() as AddressInfo).port, '127.0.0.1');
      await once(socket, 'connect');
      const get = (header: string) => `GET /whoami HTTP/1.1\r\nHost: test\r\n${header}\r\n\r\n`;
      socket.write(['x-user: ada', 'x-other: 1', 'x-user: bob\r\nConnection: close'].map(get).join(''));
      expect((await text(socket)).match(/\{.*?\}/g)).toEqual(['{"id":"ada"}', '{"id":null}', '{"id":"bob"}']);
    });
  });
}

/** `start` must be the first server of its test file, since the warning is given once. */
export function warnsOnce(start: (accounts: Accounts) => Promise<Running>) {
  test('warns once if strict was never set, and not if it was set either way after set-up', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    configure({ strict: undefined });
    const { server, close } = await start(new Accounts());
    try {
      const counts = [];
      for (const strict of [true, false, undefined, undefined]) {
        configure({ strict });
        await ask(`${urlOf(server)}/whoami`, 'ada');
        counts.push(warn.mock.calls.length);
      }
      expect(counts).toEqual([0, 0, 1, 1]);
      expect(warn.mock.calls[0]![0]).toContain('configure({ strict: true })');
    } finally {
      warn.mockRestore();
      await close();
    }
  }, 60_000);
}
