import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { PassThrough, Readable, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createGunzip, gzipSync } from 'node:zlib';
import { StreamableFile } from '@nestjs/common';
import axios from 'axios';
import { Cached, configure, Evicts, registry } from 'proxyweave';
import winston from 'winston';
import { cachedOver } from '../aspects/cached/support';
import { drain, useReports, useServers } from './support';

const reports = useReports();
const serve = useServers();
const three = <Result>(call: () => Result) => Promise.all([call(), call(), call()]);

describe('a cached Response', () => {
  /** A cached `fetch` of a local server, whose handler is also given the number of the request. */
  async function fetching(answer: (response: import('node:http').ServerResponse, count: number) => void, options = {}) {
    const seen = { requests: 0 };
    const { url } = await serve((_, response) => answer(response, ++seen.requests));
    return { seen, url, service: cachedOver(options, () => fetch(url)) };
  }

  test.each([{}, { copy: true }])('is read by three callers at once, and by later ones, with %j', async (options) => {
    const { service, seen } = await fetching((response) => response.end('{"id":1}'), options);
    const read = async () => (await service.get()).json();
    expect([...(await three(read)), await read(), await read()]).toEqual(Array(5).fill({ id: 1 }));
    expect([seen.requests, reports]).toEqual([1, []]);
  });

  test('has its status, headers and address, also as a clone', async () => {
    const { service, url } = await fetching((response) =>
      response.writeHead(404, 'Gone away', { 'set-cookie': ['a=1', 'b=2'] }).end('no'),
    );
    (await service.get()).headers.delete('set-cookie');
    const hit = await service.get();
    for (const one of [hit.clone(), hit]) {
      expect(one).toBeInstanceOf(Response);
      expect([one.ok, one.status, one.statusText, one.url]).toEqual([false, 404, 'Gone away', url]);
      expect([one.headers.getSetCookie(), await one.text()]).toEqual([['a=1', 'b=2'], 'no']);
    }
  });

  test.each([204, 304])('may have no body, as with status %d', async (status) => {
    const { service, seen } = await fetching((response) => response.writeHead(status).end());
    expect([await three(async () => (await service.get()).text()), seen.requests]).toEqual([['', '', ''], 1]);
  });

  test("gives each reader bytes of their own, and one's cancelling stops no other", async () => {
    const { service, seen } = await fetching((response) => response.end('abc'));
    const [first, second, third] = await three(() => service.get());
    await first.body!.cancel();
    (await second.body!.getReader().read()).value!.fill(0);
    expect([await third.text(), await (await service.get()).text(), seen.requests]).toEqual(['abc', 'abc', 1]);
  });

  test('streams before its end has come, and is closed when its last reader cancels', async () => {
    let closed: Promise<unknown> | undefined;
    const { service, seen } = await fetching((response, count) => {
      closed ??= once(response, 'close');
      response[count === 1 ? 'write' : 'end']('part');
    });
    const reader = (await service.get()).body!.getReader();
    expect(Buffer.from((await reader.read()).value!).toString()).toBe('part');
    await reader.cancel();
    await closed;
    expect([await (await service.get()).text(), seen.requests]).toEqual(['part', 2]);
  });

  test('whose body breaks off fails its readers, and is fetched again', async () => {
    let cut = () => {};
    const { service } = await fetching((response, count) => {
      cut = () => void response.destroy();
      response[count === 1 ? 'write' : 'end']('whole');
    });
    const responses = await three(() => service.get());
    cut();
    for (const response of responses) await expect(response.text()).rejects.toThrow();
    expect([await (await service.get()).text(), reports]).toEqual(['whole', ['CACHE_READ_ONCE']]);
  });

  test('over 32 MiB is given in full, and not kept', async () => {
    const size = 33 << 20;
    const { service, seen } = await fetching((response, count) => response.end(Buffer.alloc(count === 1 ? size : 1)));
    const read = async () => (await (await service.get()).arrayBuffer()).byteLength;
    expect([await read(), await read(), seen.requests, reports]).toEqual([size, 1, 2, ['CACHE_READ_ONCE']]);
  });

  test('may come from a sync method, and is no mismatch under verify', async () => {
    configure({ verify: true });
    const service = cachedOver({}, () => new Response('abc'));
    const texts = await three(() => service.get().text());
    configure({ verify: undefined });
    expect([texts, reports]).toEqual([['abc', 'abc', 'abc'], []]);
  });
});

describe('a cached stream', () => {
  test.each<[string, () => unknown, (result: never) => unknown]>([
    ['of Node', () => Readable.from(['abc']), text],
    ['of the web', () => new Blob(['abc']).stream(), text],
    ['at the end of a pipeline', () => Readable.from([gzipSync('abc')]).pipe(createGunzip()), text],
    ['that has been written to its end', () => new PassThrough().end('abc'), text],
    ['at the end of a paused pipeline', () => Readable.from(['abc']).pipe(new PassThrough()).pause(), text],
    [
      "in a class's field",
      () => new StreamableFile(Buffer.from('abc')),
      (file: StreamableFile) => text(file.getStream()),
    ],
    [
      "in a record's Response",
      () => ({ response: new Response('abc') }),
      ({ response }: { response: Response }) => response.text(),
    ],
    ["as a record's body", () => ({ Body: Readable.from(['abc']) }), ({ Body }) => text(Body)],
  ])('%s goes to one caller, and onError hears once', async (_, make, read) => {
    const service = cachedOver({}, async () => make());
    const get = async () => read((await service.get()) as never);
    expect([...(await three(get)), await get()]).toEqual(Array(4).fill('abc'));
    expect(reports).toEqual(['CACHE_READ_ONCE']);
    expect(registry.has(service, 'get', [])).toBe(false);
  });

  test('of lines goes to one caller', async () => {
    const service = cachedOver({}, () => createInterface({ input: Readable.from(['a\nb']) }));
    const get = () => drain(service.get());
    expect([...(await three(get)), await get()]).toEqual(Array(4).fill(['a', 'b']));
    expect(reports).toEqual(['CACHE_READ_ONCE']);
  });

  test.each([
    [1, []],
    [2, ['CACHE_READ_ONCE']],
  ])('that is written later, and ends with %d holding it, reports %j', async (callers, told) => {
    const out = new PassThrough();
    const service = cachedOver({}, () => out);
    const reading = Promise.all(Array.from({ length: callers }, () => text(service.get())));
    out.end('abc');
    expect([(await reading).join(''), reports]).toEqual(['abc', told]);
  });

  test("that has been piped to its end is no more than a record's field", async () => {
    const service = cachedOver({}, async () => {
      const response = Readable.from(['abc']);
      await pipeline(response, new PassThrough().resume());
      return { response };
    });
    expect([(await service.get()) === (await service.get()), reports]).toEqual([true, []]);
  });

  test("in axios's response does too", async () => {
    const { url } = await serve((_, response) => response.end('abc'));
    const service = cachedOver({}, () => axios.get(url, { responseType: 'stream', proxy: false }));
    expect(await three(async () => String(await buffer((await service.get()).data)))).toEqual(['abc', 'abc', 'abc']);
  });
});

describe('a cached iterator', () => {
  async function* rows() {
    yield* [1, 2];
  }

  test.each<[string, () => unknown]>([
    ['an async generator', rows],
    ['a promise of one', async () => rows()],
    ["a Set's values", () => new Set([1, 2]).values()],
    ['a frozen one', () => Object.freeze([1, 2].values())],
  ])('gives all to two callers in turn: %s', async (_, make) => {
    const service = cachedOver({}, make);
    for (let call = 0; call < 3; call++) expect(await drain(await service.get())).toEqual([1, 2]);
    expect(reports).toEqual(['CACHE_READ_ONCE']);
  });

  test('runs again after a caller has left its loop early', async () => {
    const service = cachedOver({}, rows);
    for await (const row of service.get()) if (row === 1) break;
    expect(await drain(service.get())).toEqual([1, 2]);
  });

  test.each([[[1, 2]], [new Set([1, 2])]])("so does that of %p, which isn't told of it", (items) => {
    const service = cachedOver({}, () => items.values());
    const first = () => {
      const [item] = service.get();
      return item;
    };
    expect([first(), first(), first(), reports]).toEqual([1, 1, 1, ['CACHE_READ_ONCE']]);
  });

  test('is reported if two callers hold it, and each leaves its loop early', async () => {
    const service = cachedOver({}, async () => [1, 2, 3].values());
    const [[one], [other]] = await Promise.all([service.get(), service.get()]);
    expect([one, other, reports]).toEqual([1, 2, ['CACHE_READ_ONCE']]);
  });
});

describe('what everybody can go on using stays one object', () => {
  class Client {
    constructor(readonly stream: unknown) {}
  }
  const locked = (stream: ReadableStream) => (stream.getReader(), stream);

  test('a socket', async () => {
    const { port } = await serve(() => {});
    const service = cachedOver({}, () => connect(port, '127.0.0.1'));
    const socket = service.get();
    await once(socket, 'connect');
    expect([service.get() === socket, reports]).toEqual([true, []]);
    socket.destroy();
  });

  test.each<[string, () => unknown]>([
    ['a logger', () => winston.createLogger({ transports: [new winston.transports.Console()] })],
    ['a writable stream', () => new Writable()],
    ['a channel', () => new PassThrough()],
    ['a channel that a slow reader has paused', () => new PassThrough().on('data', () => {}).pause()],
    ['a prompt', () => createInterface({ input: new PassThrough(), output: new PassThrough() })],
    ['a logger with a `stream`', () => new Client(new Writable())],
    ['a client that reads its own `stream`', () => new Client(new Readable({ read() {} }).on('data', () => {}))],
    ['a client that pulls from its `stream`', () => new Client(new Readable({ read() {} }).on('readable', () => {}))],
    ['a client that reads its own web `stream`', () => new Client(locked(new ReadableStream()))],
    ['a record whose `response` has been read', () => ({ response: Readable.from([]).resume() })],
    ['a record whose `response` has no body', () => ({ response: new Response(null) })],
    ['a collection', () => new Set([1])],
    ['a page with a `next`', () => ({ data: [1], next: () => 2 })],
  ])('%s', (_, make) => {
    const service = cachedOver({}, make);
    expect([service.get() === service.get(), reports]).toEqual([true, []]);
  });

  test('an endless iterator that each caller takes one id from', () => {
    const service = cachedOver({}, () => {
      let id = 0;
      const ids: IterableIterator<number> = { next: () => ({ value: ++id }), [Symbol.iterator]: () => ids };
      return ids;
    });
    const [[one], [two]] = [service.get(), service.get()];
    const [three] = service.get();
    expect([one, two, three, reports]).toEqual([1, 2, 3, []]);
  });

  test('a channel that many loads return, with no pile of listeners', () => {
    const channel = new PassThrough();
    for (let load = 0; load < 20; load++) cachedOver({}, () => channel).get();
    expect(channel.listenerCount('end')).toBeLessThan(5);
  });

  test('an endless generator of ids', () => {
    const service = cachedOver({}, function () {
      return (function* () {
        for (let id = 1; ; id++) yield id;
      })();
    });
    expect([[1, 2, 3].map(() => service.get().next().value), reports]).toEqual([[1, 2, 3], []]);
  });
});

describe('@Evicts', () => {
  class Files {
    content = 'old';
    readonly log = new PassThrough();

    @Cached()
    read() {
      return this.content;
    }
    @Evicts({ method: 'read' })
    async upload() {
      return new Writable({ write: (chunk, _, done) => ((this.content = String(chunk)), done()) });
    }
    @Evicts({ method: 'read' })
    webUpload() {
      const land = async () => void (this.content = await Promise.resolve('new'));
      return new WritableStream({ close: land, abort: land });
    }
    @Evicts({ method: 'read' })
    note() {
      return this.log;
    }
  }

  test('acts again when an upload has been written', async () => {
    const files = new Files();
    const sink = await files.upload();
    files.read();
    await pipeline(Readable.from(['new']), sink);
    expect(files.read()).toBe('new');
  });

  test.each<[string, (sink: WritableStream) => Promise<unknown>]>([
    ['piped to', (sink) => new Blob(['new']).stream().pipeTo(sink)],
    ['closed', (sink) => sink.close()],
    ['closed by its writer', (sink) => sink.getWriter().close()],
    ['closed by its second writer', (sink) => (sink.getWriter().releaseLock(), sink.getWriter().close())],
    ['aborted', (sink) => sink.getWriter().abort()],
  ])('acts again when a web upload has been %s', async (_, end) => {
    const files = new Files();
    const ending = end(files.webUpload());
    expect(files.read()).toBe('old');
    await ending;
    expect(files.read()).toBe('new');
  });

  test('piles no listeners on a stream that it returns again and again', () => {
    const files = new Files();
    const listeners = files.note().listenerCount('close');
    for (let call = 0; call < 20; call++) files.note();
    expect(files.log.listenerCount('close')).toBe(listeners);
  });
});
