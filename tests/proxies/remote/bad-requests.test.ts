import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { gzipSync } from 'node:zlib';
import express from 'express';
import fc from 'fast-check';
import { currentPrincipal, runAs } from 'proxyweave';
import { Exposed, remote, serve } from 'proxyweave/remote';
import { call, deferred, listen, post, reported } from './support';

class Mirror {
  calls = 0;
  field = () => 'field';

  @Exposed
  echo(value?: unknown) {
    this.calls++;
    return value;
  }
  @Exposed
  who() {
    return currentPrincipal()?.id;
  }
  hidden() {
    this.calls++;
  }
  get accessor() {
    return this.calls++;
  }
}

const MIB = 1024 * 1024;
const TYPED = { 'proxyweave-codec': '1' };
const JSON_TYPE = { 'content-type': 'application/json' };
const nested = (depth: number) =>
  `{"jsonrpc":"2.0","method":"echo","id":1,"params":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
const sized = (bytes: number) => JSON.stringify(call('echo', ['x'])).padEnd(bytes);

let service: Mirror;
let url: string;
beforeEach(async () => {
  url = await listen(serve((service = new Mirror())));
});

async function expectStillServing() {
  expect((await post(url, call('echo', ['alive']))).json.result).toBe('alive');
  expect(reported).toEqual([]);
}

test.each([
  ...['hidden', 'field', 'accessor', 'calls', '', 'rpc.discover', 'echo.call', 'constructor.constructor'],
  ...Object.getOwnPropertyNames(Object.prototype),
])('the method %j is not found', async (method) => {
  expect((await post(url, call(method, []))).json.error).toEqual({ code: -32601, message: 'Method not found' });
  expect(service.calls).toBe(0);
});

test.each(['GET', 'PUT', 'DELETE', 'OPTIONS'])('%s gets 405', async (method) => {
  const response = await fetch(url, { method });
  expect([response.status, response.headers.get('allow')]).toEqual([405, 'POST']);
  expect(await response.json()).toMatchObject({ error: { code: -32600, data: 'Use POST.' }, id: null });
});

test.each<Record<string, string>>([
  { 'content-type': 'text/plain' },
  { 'content-type': 'application/x-www-form-urlencoded' },
  { 'content-type': 'text/plain; application/json' },
  { 'content-type': 'application/jsonp' },
  { 'content-type': 'application/json; charset=latin1' },
  { 'content-encoding': 'gzip' },
  { 'proxyweave-codec': '2' },
])('%j gets 415', async (headers) => {
  expect(await post(url, call('echo'), headers)).toMatchObject({ status: 415, json: { error: { code: -32600 } } });
  expect(service.calls).toBe(0);
});

test('a charset, capitals and a byte-order mark are accepted; an empty body and broken UTF-8 are not', async () => {
  const body = JSON.stringify(call('echo', ['é']));
  const headers = { 'content-type': 'Application/JSON; charset="UTF-8"' };
  expect((await post(url, `\ufeff${body}`, headers)).json.result).toBe('é');
  expect((await post(url, Buffer.from(body, 'latin1'))).json.error.code).toBe(-32700);
  expect((await post(url, '')).json.error.code).toBe(-32700);
});

describe('limits', () => {
  test('a body may have 1 MiB, or maxBodyBytes', async () => {
    expect((await post(url, sized(MIB))).status).toBe(200);
    expect(await post(url, sized(MIB + 1))).toMatchObject({ status: 413, json: { error: { code: -32600 } } });
    expect((await post(await listen(serve(service, { maxBodyBytes: 99 })), sized(100))).status).toBe(413);
    await expectStillServing();
  });

  test.each([
    ['announced', { 'content-length': 1e12 }, 1],
    ['streamed', {}, MIB + 1],
  ])('too large a body, %s, is refused before it ends, and the sender is cut off later', async (_, headers, bytes) => {
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    const upload = request(url, { method: 'POST', headers: { ...JSON_TYPE, ...headers } }).on('error', () => {});
    upload.write(Buffer.alloc(bytes, ' '));
    const [response] = (await once(upload, 'response')) as [IncomingMessage];
    expect(response.statusCode).toBe(413);
    const closed = new Promise((resolve) => response.socket.on('close', resolve));
    jest.advanceTimersByTime(5000);
    await closed;
    await expectStillServing();
  });

  test('a body may be nested 64 deep, and brackets in strings do not count', async () => {
    expect((await post(url, nested(64))).json).toHaveProperty('result');
    for (const depth of [65, 400_000]) expect((await post(url, nested(depth))).json.error.data).toMatch('64 deep');
    const text = `\\"${'['.repeat(100)}`;
    expect((await post(url, call('echo', [text]))).json.result).toBe(text);
  });

  test('a batch may have 100 requests, and none of a larger one runs', async () => {
    expect((await post(url, Array(101).fill(call('echo')))).json.error.data).toMatch('more than 100');
    expect(service.calls).toBe(0);
    expect((await post(url, Array(100).fill(call('echo')))).json).toHaveLength(100);
  });

  test('a call may have 1,000 arguments', async () => {
    expect((await post(url, call('echo', Array(1000).fill(0)))).json.result).toBe(0);
    expect((await post(url, call('echo', Array(1001).fill(0)))).json.error.code).toBe(-32602);
  });
});

test('a client that leaves in the middle of its body runs nothing', async () => {
  const [arrived, left] = [deferred(), deferred()];
  const handler = serve(service);
  url = await listen((incoming, response) => {
    handler(incoming.on('close', left.resolve), response);
    arrived.resolve();
  });
  const upload = request(url, { method: 'POST', headers: JSON_TYPE }).on('error', () => {});
  upload.write(JSON.stringify(call('echo')));
  await arrived.promise;
  upload.destroy();
  await left.promise;
  await expectStillServing();
  expect(service.calls).toBe(1);
});

test('tags mean nothing without the header, and a bad one is an invalid parameter with it', async () => {
  const body = call('echo', [{ $bytes: 2e9 }]);
  expect((await post(url, body)).json.result).toEqual({ $bytes: 2e9 });
  expect((await post(url, body, TYPED)).json.error.code).toBe(-32602);
});

test('no malformed request crashes the server or changes a prototype', async () => {
  const watched = [Object, Array, Function, Map, Set, Date, Mirror].flatMap((type) => [type, type.prototype]);
  const snapshot = () =>
    watched.map((it) =>
      [Object.getPrototypeOf(it), Object.getOwnPropertyDescriptors(it)].flatMap((part, i) =>
        i === 0 ? [part] : Reflect.ownKeys(part).flatMap((key) => [key, part[key].value]),
      ),
    );
  const before = snapshot().flat();

  const key = fc.constantFrom(
    ...'__proto__ constructor prototype then toJSON $map $set $object $bare $date'.split(' '),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.jsonValue({ maxDepth: 1 }),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.array(fc.tuple(key, tie('value')), { maxLength: 2 }).map(Object.fromEntries),
    ),
  }));
  const mostly = (usual: unknown) =>
    fc.oneof({ arbitrary: fc.constant(usual), weight: 5 }, { arbitrary: fc.oneof(key, value), weight: 1 });
  const entry = fc.record({ jsonrpc: mostly('2.0'), method: mostly('echo'), params: value, id: mostly(1) });
  const text = fc.oneof(entry, fc.array(entry), value).map((json) => JSON.stringify(json));
  const damaged = fc
    .tuple(text, fc.nat(80), fc.string())
    .map(([all, at, junk]) => all.slice(0, at) + junk + all.slice(at + 1));

  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(fc.oneof(text, text, damaged, fc.uint8Array()), fc.boolean(), async (body, typed) => {
      const { status, json } = await post(url, body, typed ? TYPED : {});
      expect([200, 204]).toContain(status);
      for (const reply of [json ?? []].flat()) {
        expect(Object.keys(reply)).toEqual(['jsonrpc', reply.error ? 'error' : 'result', 'id']);
        seen.add(reply.error?.code ?? 'result');
      }
    }),
    { seed: 7, numRuns: 300 },
  );

  expect(seen).toEqual(new Set(['result', -32700, -32600, -32601, -32602]));
  const after = snapshot().flat();
  expect(after.filter((part, i) => !Object.is(part, before[i]))).toEqual([]);
  expect(after).toHaveLength(before.length);
  expect(Object.getPrototypeOf(service)).toBe(Mirror.prototype);
  await expectStillServing();
}, 30_000);

describe.each([
  ['express.json()', express.json({ limit: '9mb' })],
  ['express.raw()', express.raw({ type: '*/*', limit: '9mb' })],
  ['express.text()', express.text({ type: '*/*', limit: '9mb' })],
  ['a parser of another type', express.urlencoded()],
])('behind %s', (_, parser) => {
  test('calls work, and the limits hold', async () => {
    url = `${await listen(express().use(parser).use('/rpc', serve(service)))}/rpc`;
    expect(await remote<Mirror>(url).echo(new Set([1n]))).toEqual(new Set([1n]));
    expect((await post(url, call('echo', ['x'.repeat(MIB)]))).status).toBe(413);
    for (const depth of [65, 100_000]) expect((await post(url, nested(depth))).json.error.data).toMatch('64 deep');
    await expectStillServing();
  });
});

test('behind Express, a compressed body and the principal from middleware get through', async () => {
  const app = express()
    .use(express.json())
    .use((_request, _response, next) => runAs({ id: 'u1' }, next))
    .post('/', serve(service, { authenticate: () => currentPrincipal() }));
  const body = gzipSync(JSON.stringify(call('who')));
  expect((await post(await listen(app), body, { 'content-encoding': 'gzip' })).json.result).toBe('u1');
});

test('a body that middleware used up is an error, not a wait', async () => {
  const handler = serve(service);
  url = await listen((incoming, response) => incoming.resume().on('end', () => handler(incoming, response)));
  expect((await post(url, call('echo'))).status).toBe(500);
  expect(String(reported[0]!.error)).toMatch('Mount serve() earlier');
});
