import { AccessDeniedError, configure, registry } from 'proxyweave';
import { CircuitBreaker, type CircuitBreakerOptions, CircuitOpenError, RateLimitError } from 'proxyweave/resilience';
import { deferred, outcome, outcomeNow, useFakeTimers } from './support';

useFakeTimers();
afterEach(() => configure({ onError: undefined }));

const up = () => 'up';
const down = () => Promise.reject(new Error('down'));
const skip = (ms: number) => jest.setSystemTime(Date.now() + ms);

function breaker(options: CircuitBreakerOptions<object, [() => unknown, unknown?]> = {}) {
  class Backend {
    @CircuitBreaker(options)
    async call(work: () => unknown, _host?: unknown) {
      return work();
    }
  }
  const call = (work: () => unknown, host?: unknown) => outcome(new Backend().call(work, host));
  return { Backend, call };
}

test('five failures in a row, on any instances, open it for 30 s', async () => {
  const { Backend, call } = breaker();
  for (const work of [down, down, down, down, up, down, down, down, down, down]) {
    expect(await call(work)).toBe(work === up ? 'up' : 'down');
  }
  skip(10_000);
  const refusal = new Backend().call(up);
  await expect(refusal).rejects.toBeInstanceOf(CircuitOpenError);
  await expect(refusal).rejects.toMatchObject({ statusCode: 503, retryAfterMs: 20_000 });
  expect(Backend).toHaveStats('call', { calls: 11, executions: 10, opened: 1, shortCircuited: 1 });
  registry.reset();
  expect(await call(up)).toBe('up');
});

test('past its rest, with no timer firing, the next call is the one trial', async () => {
  const { call } = breaker({ failures: 1 });
  await call(down);
  expect(jest.getTimerCount()).toBe(0);
  skip(29_999);
  expect(await call(up)).toBe('CIRCUIT_OPEN');
  skip(1);
  const reply = deferred<string>();
  const trial = call(() => reply.promise);
  expect(await call(up)).toBe('CIRCUIT_OPEN');
  reply.resolve('back');
  expect(await trial).toBe('back');
  expect(await Promise.all([call(up), call(up)])).toEqual(['up', 'up']);
});

test('one failed trial opens it for another rest, however long it lay idle', async () => {
  const { call } = breaker({ failures: 2, key: (_work, host) => host });
  await call(down);
  skip(86_400_000);
  await call(down);
  skip(86_400_000);
  expect([await call(down), await call(up)]).toEqual(['down', 'CIRCUIT_OPEN']);
  skip(30_000);
  expect(await call(up)).toBe('up');
});

test('a trial that hangs gives way to another after one more rest', async () => {
  const { call } = breaker({ failures: 1 });
  await call(down);
  skip(30_000);
  void call(() => deferred().promise);
  skip(30_000);
  expect([await call(up), await call(up)]).toEqual(['up', 'up']);
});

test('calls from before it opened neither close it nor lengthen its rest', async () => {
  const { call } = breaker({ failures: 1 });
  const [good, bad] = [deferred(), deferred()];
  const slow = [call(() => good.promise), call(() => bad.promise)];
  await call(down);
  skip(20_000);
  good.resolve();
  bad.reject(new Error('late'));
  await Promise.all(slow);
  expect(await call(up)).toBe('CIRCUIT_OPEN');
  skip(10_000);
  expect(await call(up)).toBe('up');
});

test('each key has its own circuit, and an open one outlasts a flood of others', async () => {
  const { call } = breaker({ failures: 1, key: (_work, host) => ({ host }) });
  for (let host = 0; host < 1500; host++) await call(down, host);
  jest.advanceTimersByTime(29_000);
  expect([await call(up, 0), await call(up, 'other')]).toEqual(['CIRCUIT_OPEN', 'up']);
  jest.advanceTimersByTime(31_000);
  expect(jest.getTimerCount()).toBe(0);
});

test('methods with one name share a circuit, and its trial may call them', async () => {
  const first = breaker({ failures: 1, name: 'db' });
  const second = breaker({ failures: 1, name: 'db' });
  await first.call(down);
  expect([await second.call(up), await breaker({ name: 'mail' }).call(up)]).toEqual(['CIRCUIT_OPEN', 'up']);
  skip(30_000);
  expect(await first.call(() => Promise.resolve().then(() => second.call(up)))).toBe('up');
  expect(await second.call(up)).toBe('up');
});

test("access and rate refusals don't count by default", async () => {
  const { call } = breaker({ failures: 1 });
  await call(() => Promise.reject(new AccessDeniedError('FORBIDDEN', 'no')));
  await call(() => Promise.reject(new RateLimitError('no', 1)));
  expect(await call(up)).toBe('up');
});

test('an error that `when` leaves out changes nothing, and passes the trial on', async () => {
  const { call } = breaker({ failures: 2, when: (error) => (error as Error).message === 'down' });
  const missing = () => Promise.reject(new Error('missing'));
  for (const work of [down, missing, missing, down]) expect(await call(work)).not.toBe('CIRCUIT_OPEN');
  expect(await call(up)).toBe('CIRCUIT_OPEN');
  skip(30_000);
  expect([await call(missing), await call(down), await call(up)]).toEqual(['missing', 'down', 'CIRCUIT_OPEN']);
});

test('a `when` that throws is reported, and the error counts', async () => {
  const onError = jest.fn();
  configure({ onError });
  const { call } = breaker({ failures: 1, when: () => JSON.parse('{') });
  expect([await call(down), await call(up)]).toEqual(['down', 'CIRCUIT_OPEN']);
  expect(onError).toHaveBeenCalledTimes(1);
});

test('a sync method stays sync', () => {
  class Parser {
    @CircuitBreaker
    parse(text: string) {
      if (text === '') throw new Error('empty');
      return text;
    }
  }
  const parse = (text: string) => outcomeNow(() => new Parser().parse(text));
  expect(['', '', '', '', '', 'a'].map(parse).slice(4)).toEqual(['empty', 'CIRCUIT_OPEN']);
  skip(30_000);
  expect(['a', 'b'].map(parse)).toEqual(['a', 'b']);
});

test('a thenable that rejects counts on an async method', async () => {
  class Query {
    @CircuitBreaker({ failures: 1, async: true })
    run() {
      return { then: (_yes: unknown, no: (error: Error) => void) => no(new Error('down')) } as Promise<never>;
    }
  }
  expect([await outcome(new Query().run()), await outcome(new Query().run())]).toEqual(['down', 'CIRCUIT_OPEN']);
});

test('a clock that is set back keeps a circuit open for no longer than one rest', async () => {
  const { call } = breaker({ failures: 1 });
  await call(() => Promise.reject(new Error('down')));
  skip(-3_600_000);
  expect(await call(() => 'ok')).toBe('CIRCUIT_OPEN');
  skip(30_000);
  expect(await call(() => 'ok')).toBe('ok');
});
