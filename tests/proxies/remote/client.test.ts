import { getEventListeners, once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { inspect } from 'node:util';
import { isReadonly, toRaw } from '@vue/reactivity';
import { Server } from 'jayson';
import { Cached, proxy, registry } from 'proxyweave';
import { Exposed, type Remote, remote, RemoteError } from 'proxyweave/remote';
import { currentSignal, Retry, Timeout, TimeoutError } from 'proxyweave/resilience';
import { connect, deferred, listen, rejection } from './support';

interface Api {
  find(id?: unknown): string;
}

const useFakeTimers = () => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });

/** A server that takes a request and never answers. */
async function silentServer() {
  const [arrived, closed] = [deferred(), deferred()];
  const url = await listen((_request, response) => {
    response.on('close', closed.resolve);
    arrived.resolve();
  });
  return { url, arrived: arrived.promise, closed: closed.promise };
}

test('a refused connection names the method and the server, but no secret in the URL', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  await once(server.close(), 'close');
  const error = await rejection(remote<Api>(`http://me:secret@${host}/secret?secret`).find());
  expect(error).toBeInstanceOf(RemoteError);
  expect(error).toMatchObject({ code: 'REMOTE_UNREACHABLE', statusCode: 502, cause: { code: 'ECONNREFUSED' } });
  expect(error.message).toMatch(`'find' at http://${host} failed (ECONNREFUSED)`);
  expect(inspect(error)).not.toMatch('secret');
});

test('a reply that is cut off is a failed connection', async () => {
  const url = await listen((_request, response) => response.write('{"jsonrpc"', () => response.destroy()));
  await expect(remote<Api>(url).find()).rejects.toMatchObject({ code: 'REMOTE_UNREACHABLE' });
});

test.each([
  [undefined, 30_000],
  ['30d', 30 * 864e5],
] as const)('with the timeout %s, a silent server is left after %d ms', async (timeout, ms) => {
  const { url, arrived, closed } = await silentServer();
  useFakeTimers();
  const settled = jest.fn();
  const outcome = rejection(remote<Api>(url, { timeout }).find()).finally(settled);
  await arrived;
  await jest.advanceTimersByTimeAsync(ms - 1);
  expect(settled).not.toHaveBeenCalled();
  jest.advanceTimersByTime(1);
  expect(await outcome).toBeInstanceOf(TimeoutError);
  expect((await outcome).message).toMatch(`'find' at ${url} gave no answer in ${ms} ms`);
  await closed;
});

test('the timeout covers a headers function that hangs', async () => {
  const { url } = await silentServer();
  useFakeTimers();
  const outcome = rejection(remote<Api>(url, { timeout: 10, headers: () => new Promise(() => {}) }).find());
  jest.advanceTimersByTime(10);
  expect(await outcome).toBeInstanceOf(TimeoutError);
});

test('an enclosing @Timeout ends the call, and stops the next from being sent', async () => {
  const { url, arrived, closed } = await silentServer();
  const headers = jest.fn(() => ({}));
  const api = remote<Api>(url, { headers });
  const inner = deferred<unknown[]>();
  class Caller {
    @Timeout('1s')
    async load() {
      inner.resolve([await rejection(api.find()), await rejection(api.find())]);
    }
  }
  useFakeTimers();
  const outcome = rejection(new Caller().load());
  await arrived;
  jest.advanceTimersByTime(1000);
  for (const error of await inner.promise) expect(error).toBe(await outcome);
  await closed;
  expect(headers).toHaveBeenCalledTimes(1);
  expect(jest.getTimerCount()).toBe(0);
});

test.each([
  [502, '<h1>Bad Gateway</h1>'],
  [302, ''],
  [204, ''],
  [200, 'null'],
  [200, '{"result":1,"id":1}'],
  [200, '{"jsonrpc":"2.0","id":1}'],
  [200, '{"jsonrpc":"2.0","result":1,"id":2}'],
  [200, '{"jsonrpc":"2.0","error":"no","id":1}'],
  [200, '{"jsonrpc":"2.0","result":1,"error":{"code":1,"message":""},"id":1}'],
])('HTTP %d with %j is not a reply', async (status, body) => {
  const url = await listen((_request, response) => response.writeHead(status).end(body));
  const error = await rejection(remote<Api>(url).find());
  expect(error).toMatchObject({ code: 'REMOTE_BAD_REPLY', message: expect.stringMatching(`HTTP ${status}.*JSON-RPC`) });
});

test('a reply with a corrupt value is refused', async () => {
  const body = '{"jsonrpc":"2.0","result":{"$bytes":2e9},"id":1}';
  const url = await listen((_request, response) => response.setHeader('proxyweave-codec', '1').end(body));
  await expect(remote<Api>(url).find()).rejects.toMatchObject({ code: 'REMOTE_BAD_REPLY' });
});

test("each end's body limit is named", async () => {
  const service = proxy({ find: (_id?: unknown) => 'x'.repeat(500) }, { find: [Exposed()] });
  const api = await connect(service, { maxBodyBytes: 200 }, { maxBodyBytes: 400 });
  await expect(api.find()).rejects.toThrow("the client's `maxBodyBytes`");
  const error = await rejection(api.find('x'.repeat(5e6)));
  expect(error).toMatchObject({
    code: 'REMOTE_BAD_REQUEST',
    message: expect.stringMatching("server's `maxBodyBytes`"),
  });
});

test('it can call jayson, whose values and error codes are its own', async () => {
  const data = { code: 'FORBIDDEN' };
  const server = new Server({
    find: ([id]: unknown[], done: (error: unknown, result?: unknown) => void) =>
      id ? done(null, { $date: id }) : done({ code: -32001, message: 'No id', data }),
  });
  const api = remote<Api>(await listen(server.http().listeners('request')[0] as never));
  expect(await api.find(7)).toEqual({ $date: 7 });
  await expect(api.find(0)).rejects.toMatchObject({ code: 'REMOTE_ERROR', rpcCode: -32001, message: 'No id', data });
});

test('awaiting, printing or injecting a client sends nothing', async () => {
  const headers = jest.fn(() => ({}));
  const api = remote<Api>((await silentServer()).url, { headers });
  expect(await Promise.resolve(api)).toBe(api);
  expect([JSON.stringify(api), String(api), inspect(api)]).toEqual(['{}', '[object Object]', 'RemoteClient {}']);
  expect(Reflect.get(api, 'onModuleInit')).toBeUndefined();
  expect(headers).not.toHaveBeenCalled();
});

test("Vue's questions about a client aren't taken for methods", async () => {
  const api = remote<Api>((await silentServer()).url);
  expect([toRaw(api) === api, isReadonly(api)]).toEqual([true, false]);
});

test('two clients are two cache keys', async () => {
  const serving = (name: string) => connect(proxy({ find: () => name }, { find: [Exposed()] }));
  const reader = proxy({ read: (api: Remote<Api>) => api.find() }, { read: [Cached()] });
  expect([await reader.read(await serving('eu')), await reader.read(await serving('us'))]).toEqual(['eu', 'us']);
});

test('many calls under one timeout share a listener, so Node warns of no leak', async () => {
  const api = await connect(proxy({ find: () => 'found' }, { find: [Exposed()] }));
  class Report {
    @Timeout('1m')
    async build() {
      const calls = Array.from({ length: 20 }, () => api.find());
      const listeners = getEventListeners(currentSignal()!, 'abort').length;
      await Promise.all(calls);
      return listeners;
    }
  }
  expect(await new Report().build()).toBe(1);
});

test('proxy() puts aspects on a client', async () => {
  const find = jest
    .fn<string, []>()
    .mockImplementationOnce(() => JSON.parse(''))
    .mockReturnValue('found');
  const client = await connect(proxy({ find: () => find() }, { find: [Exposed()] }));
  const api = proxy(client, { find: [Retry({ delay: 0 })] });
  expect(await api.find()).toBe('found');
  expect(registry.stats(api, 'find')).toMatchObject({ calls: 1, executions: 2 });
});

test.each([
  ['whole http or https URL', () => remote('/rpc')],
  ['whole http or https URL', () => remote('localhost:8080')],
  ["`timeout` is 'soon'", () => remote('http://localhost', { timeout: 'soon' as never })],
  ['a plain object', () => remote('http://localhost', { headers: new Headers() as never })],
  ["the header 'x-user'", () => remote('http://localhost', { headers: { 'x-user': 'a\r\nx-admin: 1' } })],
])('bad arguments fail at once: %s', (message, create) => {
  expect(create).toThrow(message);
});

// Checked by the compiler.
export function types(api: Remote<{ size: number; sync(id: string): Date; same<T>(value: T): Promise<T> }>) {
  const results: [Promise<Date>, Promise<number>] = [api.sync('a'), api.same(1)];
  // @ts-expect-error The argument has the wrong type.
  void api.sync(1);
  // @ts-expect-error A field isn't a method.
  void api.size;
  return results;
}
