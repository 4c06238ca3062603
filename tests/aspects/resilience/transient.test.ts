import { NotFoundException } from '@nestjs/common';
import axios from 'axios';
import { AccessDeniedError } from 'proxyweave';
import {
  CircuitBreaker,
  CircuitOpenError,
  isTransient,
  RateLimitError,
  Retry,
  TimeoutError,
} from 'proxyweave/resilience';
import { useServers } from '../../values/support';
import { outcome } from './support';

const serve = useServers();

function clientWith(when: ((error: unknown) => boolean) | undefined, delay = 0) {
  class Client {
    runs = 0;
    @Retry({ attempts: 2, delay, when })
    @CircuitBreaker({ failures: 2, when })
    async call(work: () => unknown, _signal?: AbortSignal) {
      this.runs++;
      return work();
    }
  }
  return new Client();
}

test.each([
  [404, isTransient, 1, 'ok'],
  [400, isTransient, 1, 'ok'],
  [408, isTransient, 2, 'CIRCUIT_OPEN'],
  [429, isTransient, 2, 'CIRCUIT_OPEN'],
  [503, isTransient, 2, 'CIRCUIT_OPEN'],
  [404, undefined, 2, 'CIRCUIT_OPEN'],
])('status %d under %p runs %d times, and the next caller gets %s', async (status, when, runs, next) => {
  const { url } = await serve((_, response) => response.writeHead(status).end());
  const client = clientWith(when);
  await expect(client.call(() => axios.get(url, { proxy: false }))).rejects.toMatchObject({ status });
  expect([client.runs, await outcome(client.call(() => 'ok'))]).toEqual([runs, next]);
});

test.each<[unknown, boolean]>([
  [new Error('connection reset'), true],
  [new TimeoutError('slow'), true],
  [undefined, true],
  [{ status: 'failed' }, true],
  [new NotFoundException(), false],
  [{ statusCode: 410 }, false],
  [{ response: new Response(null, { status: 422 }) }, false],
  [{ response: { statusCode: 404 } }, false],
  [{ $metadata: { httpStatusCode: 403 } }, false],
  [new AccessDeniedError('FORBIDDEN', 'no'), false],
  [new RateLimitError('no', 1), false],
  [new CircuitOpenError('no', 1), false],
])('by itself, it takes %p for %p', (error, expected) => {
  expect(isTransient(error)).toBe(expected);
});

test.each([
  ['given as `when`', isTransient],
  ['called from a `when`', (error: unknown) => isTransient(error)],
])("%s, it spares the caller's own abort, and no other", async (_, when) => {
  const client = clientWith(when);
  const signal = AbortSignal.abort();
  const abort = () => signal.throwIfAborted();
  await outcome(client.call(abort, signal));
  await outcome(client.call(abort, signal));
  expect([client.runs, await client.call(() => 'ok')]).toEqual([2, 'ok']);
  await outcome(client.call(abort));
  expect(await outcome(client.call(() => 'ok'))).toBe('CIRCUIT_OPEN');
});

test("a caller's abort cuts its wait short", async () => {
  const caller = new AbortController();
  const work = () => {
    caller.signal.throwIfAborted();
    setImmediate(() => caller.abort(new Error('left')));
    throw new Error('connection reset');
  };
  expect(await outcome(clientWith(isTransient, 3_600_000).call(work, caller.signal))).toBe('left');
});
