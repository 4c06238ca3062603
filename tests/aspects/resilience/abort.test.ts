import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as wait } from 'node:timers/promises';
import axios from 'axios';
import { isLoaded, lazy } from 'proxyweave';
import { CircuitBreaker, Retry } from 'proxyweave/resilience';
import { advance, outcome } from './support';

// It never answers.
const server = createServer();
let url: string;
beforeAll(async () => {
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
});
afterAll(() => void server.close().closeAllConnections());
afterEach(() => void jest.useRealTimers());

type Body = (signal: AbortSignal) => Promise<unknown>;

/** Aborts one call, and tells how often it was tried and whether the next finds the circuit open. */
async function abortOne(
  body: Body,
  reason: unknown,
  pass = (signal: AbortSignal): unknown => signal,
  when?: () => boolean,
) {
  const controller = new AbortController();
  let runs = 0;
  class Service {
    @Retry({ attempts: 2, delay: 0, when })
    async retried(_id: number, _options: unknown) {
      runs++;
      return body(controller.signal);
    }
    @CircuitBreaker({ failures: 1, when })
    async broken(options: unknown) {
      return options === undefined ? 'closed' : body(controller.signal);
    }
  }
  const service = new Service();
  const calls = Promise.allSettled([
    service.retried(1, pass(controller.signal)),
    service.broken(pass(controller.signal)),
  ]);
  controller.abort(reason);
  expect((await calls).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  return [runs, await outcome(service.broken(undefined))];
}

const IGNORED = [1, 'closed'];
const COUNTED = [2, 'CIRCUIT_OPEN'];
const timer: Body = (signal) => wait(60_000, undefined, { signal });

describe.each<[string, Body]>([
  ['fetch', (signal) => fetch(url, { signal })],
  ['axios', (signal) => axios.get(url, { signal, proxy: false })],
  ["Node's timers", timer],
  ...[{}, null].map((cause): [string, Body] => [
    `a client whose AbortError has the cause ${JSON.stringify(cause)}, as got's has`,
    (signal) =>
      timer(signal).catch(() => Promise.reject(Object.assign(new Error('aborted', { cause }), { name: 'AbortError' }))),
  ]),
  [
    'a body that wraps the error',
    (signal) => timer(signal).catch((cause) => Promise.reject(new Error('failed', { cause }))),
  ],
])('through %s', (_name, body) => {
  test.each([undefined, new Error('user left'), 'user left', { left: true }])(
    "a caller's abort with %p isn't a failure",
    async (reason) => {
      expect(await abortOne(body, reason)).toEqual(IGNORED);
    },
  );

  test('a signal that timed out is one', async () => {
    expect(await abortOne(body, new DOMException('slow', 'TimeoutError'))).toEqual(COUNTED);
  });
});

test.each<[string, (signal: AbortSignal) => unknown]>([
  ['{ signal }', (signal) => ({ signal })],
  ['{ abortSignal }', (abortSignal) => ({ abortSignal })],
  ['{ request: { signal } }', (signal) => ({ request: { signal } })],
  ['an instance', (signal) => Object.assign(new (class Options {})(), { signal })],
  ['a Request', (signal) => new Request(url, { signal })],
])('the signal is found in %s', async (_name, pass) => {
  expect(await abortOne(timer, undefined, pass)).toEqual(IGNORED);
});

test('an abort from inside the body is a failure', async () => {
  expect(await abortOne(timer, undefined, () => new AbortController().signal)).toEqual(COUNTED);
  expect(await abortOne(() => timer(AbortSignal.abort('its own')), undefined)).toEqual(COUNTED);
});

test('so is another error after the caller has aborted', async () => {
  expect(await abortOne(() => Promise.reject(new Error('down')), undefined)).toEqual(COUNTED);
});

test('`when` has the last word', async () => {
  expect(await abortOne(timer, undefined, undefined, () => true)).toEqual(COUNTED);
});

test('looking for a signal runs no getter and builds no stand-in', async () => {
  const get = jest.fn();
  const standIn = lazy(() => ({}));
  const options = Object.defineProperty({ standIn }, 'total', { get, enumerable: true });
  expect(await abortOne(timer, undefined, () => options)).toEqual(COUNTED);
  expect([get.mock.calls.length, isLoaded(standIn)]).toEqual([0, false]);
});

test("a caller who aborts doesn't sit out the wait between attempts", async () => {
  jest.useFakeTimers();
  class Service {
    @Retry({ attempts: 5, delay: '1h' })
    async get(signal: AbortSignal) {
      signal.throwIfAborted();
      throw new Error('down');
    }
  }
  const controller = new AbortController();
  const result = outcome(new Service().get(controller.signal));
  await advance(10);
  controller.abort(new Error('user left'));
  expect(await result).toBe('user left');
  expect(jest.getTimerCount()).toBe(0);
});
