import { once } from 'node:events';
import { Agent, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { gzipSync } from 'node:zlib';
import express from 'express';
import { Server } from 'jayson';
import { Guarded } from 'proxyweave';
import { Exposed, remote, serve } from 'proxyweave/remote';
import { call, connect, listen, post, rejection, reported } from './support';

class Mirror {
  calls = 0;
  @Exposed echo(value: unknown = 'default') {
    this.calls++;
    return value;
  }
  @Exposed @Guarded secret() {}
}

describe('middleware that decodes the body', () => {
  const text = 'é€😀'.repeat(30_000);
  const behind = (encoding: BufferEncoding, wait: (request: IncomingMessage) => unknown, maxBodyBytes?: number) =>
    listen(
      express()
        .use(async (request, _response, next) => {
          await wait(request.setEncoding(encoding));
          next();
        })
        .use(serve(new Mirror(), { maxBodyBytes })),
    );
  const arrival = (request: IncomingMessage) => once(request, 'readable');

  test.each(['utf8', 'utf-8', 'latin1', 'hex', 'base64', 'base64url', 'ascii', 'utf16le'] as const)(
    'as %s changes no answer',
    async (encoding) => {
      const handler = serve(new Mirror());
      const url = await listen((request, response) => handler(request.setEncoding(encoding), response));
      expect(await remote<Mirror>(url).echo(text)).toBe(text);
      expect(reported).toEqual([]);
    },
  );

  test('may wait before it passes the request on', async () => {
    expect(await remote<Mirror>(await behind('utf8', arrival)).echo(text)).toBe(text);
  });

  test('is refused if it may have lost bytes', async () => {
    expect((await post(await behind('ascii', arrival), call('echo', ['é']))).status).toBe(500);
    expect(String(reported[0]!.error)).toMatch('decoded the body as ascii');
  });

  test('leaves the limit in bytes', async () => {
    const body = new Blob([JSON.stringify(call('echo', ['€'.repeat(100)]))]).stream();
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body, duplex: 'half' } as const;
    expect((await fetch(await behind('utf8', arrival, 200), request)).status).toBe(413);
  });
});

describe('a closed connection', () => {
  test('that was kept alive is named, the call is not sent again, and the next one works', async () => {
    const service = new Mirror();
    let socket!: Socket;
    const authenticate = (request: IncomingMessage) => void (socket = request.socket);
    const api = await connect(service, { authenticate }, { agent: new Agent({ keepAlive: true }) });
    await api.echo();
    await new Promise(setImmediate);
    socket.destroy();
    const error = await rejection(api.echo());
    expect(error).toMatchObject({ code: 'REMOTE_UNREACHABLE', statusCode: 502 });
    expect(error.message).toMatch('closed a kept-alive socket');
    expect([service.calls, await api.echo(1)]).toEqual([1, 1]);
  });

  test.each([
    ['without a reply', ''],
    ['in the middle of the reply', 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{'],
    ["isn't valid HTTP", '-ERR unknown command\r\n'],
  ])('says how far the call came: %s', async (message, bytes) => {
    const url = await listen((request) => request.socket.end(bytes));
    const error = await rejection(remote<Mirror>(url).echo());
    expect(error).toMatchObject({ code: 'REMOTE_UNREACHABLE', message: expect.stringMatching(message) });
  });
});

describe("a gateway's own answer", () => {
  const answering = async (status: number, headers = {}, body: string | Buffer = '<h1>No</h1>') =>
    rejection(remote<Mirror>(await listen((_, response) => response.writeHead(status, headers).end(body))).echo());

  test.each([
    [401, 'refused the credentials'],
    [403, 'refused the credentials'],
    [404, 'Check the URL'],
    [308, "Redirects aren't followed"],
    [413, 'too large'],
    [429, 'too many requests'],
    [500, 'Check its log'],
    [503, 'unavailable'],
    [504, 'ran out of time'],
  ])('%d gives its status and its cause', async (httpStatus, advice) => {
    const error = await answering(httpStatus);
    expect(error).toMatchObject({ code: 'REMOTE_BAD_REPLY', statusCode: 502, httpStatus });
    expect(error.message).toMatch(new RegExp(`HTTP ${httpStatus}.*${advice}`));
  });

  test('a switch of protocol is an error, not a wait', async () => {
    const error = await answering(101, { connection: 'upgrade', upgrade: 'websocket' });
    expect(error).toMatchObject({ code: 'REMOTE_BAD_REPLY', httpStatus: 101 });
  });

  test('Retry-After is read as seconds or as a date', async () => {
    jest.useFakeTimers({ now: 0, doNotFake: ['nextTick', 'setImmediate'] });
    const waits = [];
    for (const value of ['7', new Date(9000).toUTCString(), new Date(-9000).toUTCString(), 'soon', '-1']) {
      waits.push((await answering(429, { 'retry-after': value })).retryAfterMs);
    }
    expect(waits).toEqual([7000, 9000, 0, undefined, undefined]);
  });

  test('a JSON-RPC error keeps the status that it came with', async () => {
    const body = '{"jsonrpc":"2.0","error":{"code":5,"message":"Slow down"},"id":1}';
    const error = await answering(429, { 'retry-after': '1' }, body);
    expect(error).toMatchObject({ code: 'REMOTE_ERROR', message: 'Slow down', httpStatus: 429, retryAfterMs: 1000 });
  });

  const reply = '{"jsonrpc":"2.0","result":1,"id":1}';

  test("no compression is asked for, even if the caller's own request allowed some", async () => {
    const url = await listen(({ headers }, response) =>
      headers['accept-encoding'] === 'identity'
        ? response.end(reply)
        : response.setHeader('content-encoding', 'gzip').end(gzipSync(reply)),
    );
    expect(await remote<Mirror>(url).echo()).toBe(1);
    expect(await remote<Mirror>(url, { headers: { 'Accept-Encoding': 'gzip' } }).echo()).toBe(1);
  });

  test('compression that comes all the same is named', async () => {
    const error = await answering(200, { 'content-encoding': 'gzip' }, gzipSync(reply));
    expect(error).toMatchObject({ code: 'REMOTE_BAD_REPLY', message: expect.stringMatching("compressed with 'gzip'") });
  });
});

describe('plainJson', () => {
  test("sends arguments to another project's server as JSON has them", async () => {
    const server = new Server({ find: (args: unknown[], done: (...outcome: unknown[]) => void) => done(null, args) });
    const url = await listen(server.http().listeners('request')[0] as never);
    const api = remote<{ find(...args: unknown[]): unknown }>(url, { plainJson: true });
    const query = { age: { $gt: 5 }, $or: [{ $date: 1 }], left: undefined };
    const bare = Object.assign(Object.create(null), { a: 1 });
    const args = [{ $gt: 5 }, query, bare, new Date(0), undefined, NaN];
    expect(await api.find(...args, undefined)).toEqual(JSON.parse(JSON.stringify(args)));
  });

  test('works with serve too, whose refusals then arrive as data', async () => {
    const api = await connect(new Mirror(), {}, { plainJson: true });
    expect([await api.echo({ $date: 5 }), await api.echo(undefined)]).toEqual([{ $date: 5 }, 'default']);
    await expect(api.secret()).rejects.toMatchObject({ code: 'REMOTE_ERROR', data: { code: 'UNAUTHENTICATED' } });
  });
});
