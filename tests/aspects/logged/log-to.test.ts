import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Writable } from 'node:stream';
import { ConsoleLogger, Logger as NestLogger } from '@nestjs/common';
import axios from 'axios';
import pino from 'pino';
import { Logged, type Logger, type LogLevel, logTo } from 'proxyweave';
import winston from 'winston';

const TOKEN = 'opensesame';
const server = createServer((_request, response) => void response.writeHead(500).end());
let url: string;
const lines: string[] = [];

beforeAll(async () => {
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
});
afterAll(() => void server.close().closeAllConnections());
beforeEach(() => void (lines.length = 0));
afterEach(() => void jest.restoreAllMocks());

const sink = () => new Writable({ write: (chunk, _encoding, done) => (lines.push(String(chunk)), done()) });
const request = (validateStatus?: () => boolean) =>
  axios.get(url, {
    headers: { Authorization: `Bearer ${TOKEN}` },
    proxy: false,
    ...(validateStatus && { validateStatus }),
  });

function nest(json: boolean) {
  for (const stream of [process.stdout, process.stderr]) {
    jest.spyOn(stream, 'write').mockImplementation((text) => lines.push(String(text)) > 0);
  }
  NestLogger.overrideLogger(new ConsoleLogger({ json, colors: false }));
  return logTo(new NestLogger('app'));
}

/** The one entry that a call writes. */
async function entryOf(logger: Logger, body: () => unknown, level?: LogLevel) {
  class Api {
    @Logged({ logger, level, args: true, result: true })
    async call(_id: number) {
      return body();
    }
  }
  await new Api().call(7).catch(() => {});
  expect(lines).toHaveLength(1);
  return lines.pop()!;
}

const toPino = () => logTo(pino({ level: 'debug', base: null, timestamp: false }, sink()));
const toWinston = () =>
  logTo(winston.createLogger({ level: 'debug', transports: [new winston.transports.Stream({ stream: sink() })] }));

describe.each<[string, () => Logger, RegExp[]]>([
  ['pino', toPino, [/"level":20/, /"level":30/, /"level":40/, /"level":50/]],
  ['winston', toWinston, [/"debug"/, /"info"/, /"warn"/, /"error"/]],
  ['NestJS', () => nest(false), [/DEBUG/, /LOG/, /WARN/, /ERROR/]],
  ['NestJS as JSON', () => nest(true), [/"debug"/, /"log"/, /"warn"/, /"error"/]],
])('%s', (_name, make, levels) => {
  test('gets the member and its fields, at each level', async () => {
    for (const [at, level] of (['debug', 'info', 'warn', 'error'] as const).entries()) {
      const entry = await entryOf(make(), () => 'tea', level);
      for (const part of [levels[at]!, 'Api.call', 'returned', 'tea', 'durationMs']) expect(entry).toMatch(part);
    }
  });

  test("gets a failed request's message, code and stack, and not its token", async () => {
    const entry = await entryOf(make(), request);
    for (const part of ['AxiosError', 'status code 500', 'ERR_BAD_RESPONSE', 'at ']) expect(entry).toContain(part);
    expect(entry).not.toContain(TOKEN);
  });

  test("nor when it is another error's cause", async () => {
    const entry = await entryOf(make(), () =>
      request().catch((cause) => Promise.reject(new Error('no rates', { cause }))),
    );
    for (const part of ['no rates', 'status code 500']) expect(entry).toContain(part);
    expect(entry).not.toContain(TOKEN);
  });

  test('nor when the response is the result', async () => {
    const entry = await entryOf(make(), () => request(() => true));
    expect(entry).toContain('Internal Server Error');
    expect(entry).not.toContain(TOKEN);
  });
});

test.each<[unknown, object]>([
  ['down', { message: 'down' }],
  [undefined, { message: 'undefined' }],
  [
    { code: 7, headers: { key: TOKEN } },
    { code: 7, message: 'an object' },
  ],
  [
    { message: `no postgres://app:${TOKEN}@db`, cause: 'refused' },
    { message: 'no postgres://app:[REDACTED]@db', cause: { message: 'refused' } },
  ],
])('a thrown %j is reduced too', async (thrown, error) => {
  expect(JSON.parse(await entryOf(toWinston(), () => Promise.reject(thrown))).error).toEqual(error);
});

test('a circle of causes ends, and the error is left as it was', async () => {
  const error = Object.freeze(Object.assign(new Error('outer'), { cause: { message: 'inner', cause: {} } }));
  error.cause.cause = error;
  expect(JSON.parse(await entryOf(toWinston(), () => Promise.reject(error))).error).toEqual({
    name: 'Error',
    message: 'outer',
    stack: error.stack,
    cause: { message: 'inner' },
  });
});

test("pino gets an error as `err`, with the error's name as its type", async () => {
  expect(JSON.parse(await entryOf(toPino(), () => Promise.reject(new RangeError('far'))))).toMatchObject({
    msg: 'Api.call',
    args: [7],
    err: { type: 'RangeError', message: 'far' },
  });
});

test.each([undefined, {}, pino, 'pino'])('%p is no logger', (given) => {
  expect(() => logTo(given as never)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
});

test.each([
  ['warn', 'warning'],
  ['info', 'info'],
] as const)("winston with syslog's levels gets %s as %s", async (level, written) => {
  const transports = [new winston.transports.Stream({ stream: sink() })];
  const logger = logTo(winston.createLogger({ levels: winston.config.syslog.levels, transports }));
  expect(JSON.parse(await entryOf(logger, () => 'tea', level))).toMatchObject({ level: written, result: 'tea' });
});

describe.each<[string, () => Logger | undefined]>([
  ['the default logger', () => void jest.spyOn(console, 'log').mockImplementation((line) => lines.push(line))],
  ['pino', toPino],
  ['winston', toWinston],
])('`redact` reaches the error in %s', (_name, make) => {
  const message = 'rejected: {"ssn":"078-05","city":"Oslo"} iban=NO93';

  test.each<[string, () => unknown]>([
    ['an error', () => new Error(message)],
    ['a string', () => 'ssn=078-05 iban=NO93'],
    ['a cause', () => new Error('ssn=078-05', { cause: new Error(message) })],
  ])('%s', (_what, thrown) => {
    @Logged({ redact: 'iban' })
    class People {
      @Logged({ logger: make(), redact: 'ssn' })
      add() {
        throw thrown();
      }
    }
    expect(() => new People().add()).toThrow('078-05');
    expect(lines).toEqual([expect.stringContaining('[REDACTED]')]);
    expect(lines[0]).not.toMatch(/078-05|NO93/);
  });

  test("and in the record of a caller that doesn't catch it", () => {
    const logger = make();
    class People {
      @Logged({ logger, redact: ['ssn', 'iban'] })
      add() {
        throw new Error(message);
      }
      @Logged({ logger })
      signUp() {
        this.add();
      }
    }
    expect(() => new People().signUp()).toThrow(message);
    expect(lines).toEqual(Array(2).fill(expect.stringContaining('Oslo')));
    expect(lines.join()).not.toMatch(/078-05|NO93/);
  });
});

describe('the reasons of an AggregateError', () => {
  const fail = () => Promise.any([Promise.reject(new Error('refused')), Promise.reject(new Error(`token=${TOKEN}`))]);

  test('reach a logger, masked', async () => {
    const line = await entryOf(toPino(), fail);
    expect(JSON.parse(line).err.errors).toMatchObject([{ message: 'refused' }, { message: 'token=[REDACTED]' }]);
    expect(line).not.toContain(TOKEN);
  });

  test('are in the default line', async () => {
    jest.spyOn(console, 'log').mockImplementation((line) => void lines.push(line));
    expect(await entryOf(undefined as never, fail)).toContain(
      'All promises were rejected (Error: refused; Error: token=[REDACTED]',
    );
  });
});
