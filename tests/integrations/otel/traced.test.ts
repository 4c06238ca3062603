import { SpanStatusCode, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { Cached, configure, currentPrincipal, DeclarationError, Guarded, Logged, runAs } from 'proxyweave';
import { Traced } from 'proxyweave/otel';
import { createPool } from 'proxyweave/pool';

const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
const spans = () => exporter.getFinishedSpans();
const onError = jest.fn();

class Shop {
  #stock = 3;
  @Traced count() {
    return this.#stock;
  }
  @Traced() async checkout(_card: string) {
    await Promise.resolve();
    return this.count();
  }
  @Traced async failAfter(ms: number, error: unknown) {
    await new Promise((resolve) => setTimeout(resolve, ms));
    throw error;
  }
}

// The class is defined and used before the SDK starts, as in an application that imports it first.
const beforeStart = new Shop().count();
beforeAll(() => provider.register());
afterAll(() => provider.shutdown());
beforeEach(() => {
  exporter.reset();
  configure({ onError: onError.mockClear() });
});
afterEach(() => jest.useRealTimers());

test('a sync call stays sync, with an SDK or without', () => {
  expect([beforeStart, new Shop().count()]).toEqual([3, 3]);
  expect(spans()).toMatchObject([
    { name: 'Shop.count', instrumentationScope: { name: 'proxyweave' }, status: { code: SpanStatusCode.UNSET } },
  ]);
});

test('spans nest across awaits, and hold no argument or result', async () => {
  await new Shop().checkout('4111');
  const [inner, outer] = spans();
  expect(inner!.parentSpanContext?.spanId).toBe(outer!.spanContext().spanId);
  expect(outer!.attributes).toEqual({ 'proxyweave.member': 'Shop.checkout', 'proxyweave.outcome': 'returned' });
});

test('a rejection ends the span at its time, and reaches the caller unchanged', async () => {
  jest.useFakeTimers();
  const error = new RangeError('sold out');
  const outcome = new Shop().failAfter(40, error).catch((thrown) => thrown);
  await jest.advanceTimersByTimeAsync(39);
  expect(spans()).toEqual([]);
  await jest.advanceTimersByTimeAsync(1);
  expect(await outcome).toBe(error);
  expect(spans()).toMatchObject([
    {
      status: { code: SpanStatusCode.ERROR, message: 'sold out' },
      attributes: { 'proxyweave.outcome': 'threw', 'error.type': 'RangeError' },
      events: [{ name: 'exception', attributes: { 'exception.message': 'sold out' } }],
    },
  ]);
});

class NotFoundError extends Error {}
class NoSuchUserError extends NotFoundError {}
class BadAgeError extends RangeError {}
class Minified extends Error {
  override name = 'PaymentError';
}

test.each([
  ['NotFoundError', new NotFoundError('no')],
  ['NoSuchUserError', new NoSuchUserError('no')],
  ['BadAgeError', new BadAgeError('no')],
  ['NotFoundError', new (class extends NotFoundError {})('no')],
  ['PaymentError', new Minified('no')],
  ['AbortError', Object.assign(new Error('no'), { name: 'AbortError' })],
  ['Sent', { name: 'Sent', message: 'no' }],
  ['Error', new Error('no')],
])("an error's type is its class, or a name that it was given: %s", async (type, error) => {
  await expect(new Shop().failAfter(0, error)).rejects.toBe(error);
  expect(spans()).toMatchObject([
    {
      attributes: { 'error.type': type },
      events: [{ attributes: { 'exception.type': type, 'exception.message': 'no' } }],
    },
  ]);
  expect(spans()[0]!.events[0]!.attributes!['exception.stacktrace']).toBe((error as Error).stack);
});

test.each([undefined, 'text', Object.create(null)])('a thrown %p is recorded too', async (thrown) => {
  await expect(new Shop().failAfter(0, thrown)).rejects.toBe(thrown);
  expect(spans()).toMatchObject([{ status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': '_OTHER' } }]);
  expect(onError).not.toHaveBeenCalled();
});

test('it sees refusals and cache hits, and a logger finds its span active', async () => {
  const logged: unknown[] = [];
  class Users {
    @Logged({ logger: ({ cache }) => void logged.push([cache, trace.getActiveSpan()?.spanContext().spanId]) })
    @Guarded
    @Cached
    @Traced
    async logged() {}
    @Cached @Traced quiet() {}
  }
  const users = new Users();
  await runAs({ id: 1 }, () => users.logged().then(() => users.logged()));
  await expect(users.logged()).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  users.quiet();
  users.quiet();
  const outcomes = spans().map(({ attributes }) => attributes['proxyweave.cache'] ?? attributes['proxyweave.outcome']);
  expect(outcomes).toEqual(['miss', 'hit', 'denied', 'miss', 'hit']);
  expect(logged).toEqual(['miss', 'hit', undefined].map((cache, n) => [cache, spans()[n]!.spanContext().spanId]));
});

test('a call that waited for a pool goes on in its own trace', async () => {
  const pool = createPool({ create: () => new Shop(), max: 1 });
  class Front {
    @Traced async order() {
      await pool.proxy.count();
      return trace.getActiveSpan()!.spanContext().spanId;
    }
  }
  const parents = await Promise.all([new Front().order(), new Front().order()]);
  const children = spans().filter(({ name }) => name === 'Shop.count');
  expect(children.map((span) => span.parentSpanContext?.spanId)).toEqual(parents);
  await pool.close();
});

test('takes a name and attributes, on a class and on a member', () => {
  @Traced({ name: 'billing', attributes: { team: 'money' }, except: 'ping' })
  class Billing {
    @Traced({ name: 'charge card', attributes: (cents) => ({ cents }) })
    charge(_cents: number) {}
    refund() {}
    ping() {}
  }
  const billing = new Billing();
  billing.charge(250);
  billing.refund();
  billing.ping();
  expect(spans()).toMatchObject([
    { name: 'charge card', attributes: { cents: 250, 'proxyweave.member': 'Billing.charge' } },
    { name: 'billing.refund', attributes: { team: 'money' } },
  ]);
});

test("reading the principal for an attribute doesn't split the cache around the call", () => {
  class Catalogue {
    @Cached list() {
      return this.load();
    }
    @Traced({ attributes: () => ({ 'user.id': currentPrincipal()?.id }) })
    load() {}
  }
  const catalogue = new Catalogue();
  for (const id of ['A', 'B']) runAs({ id }, () => catalogue.list());
  expect(spans()).toMatchObject([{ attributes: { 'user.id': 'A' } }]);
});

test.each(['attributes', 'onStart', 'onEnd'])('a failure in %s never changes the call', (place) => {
  const error = new Error('telemetry broke');
  const failIn = (here: string) => () => {
    if (here === place) throw error;
    return {};
  };
  const idle = async () => {};
  const processor = { onStart: failIn('onStart'), onEnd: failIn('onEnd'), forceFlush: idle, shutdown: idle };
  const tracer = new NodeTracerProvider({ spanProcessors: [processor] }).getTracer('own');
  class Sums {
    @Traced({ tracer, attributes: failIn('attributes') })
    add(a: number, b: number) {
      return a + b;
    }
  }
  expect(new Sums().add(1, 2)).toBe(3);
  expect(onError.mock.calls).toEqual([[error, { name: 'Sums.add' }]]);
  expect(spans()).toEqual([]);
});

test.each([{ span: 'x' }, { name: '' }, { attributes: 'x' }, { tracer: {} }])('refuses the options %j', (options) => {
  expect(() => Traced(options as never)(class Sample {})).toThrow(DeclarationError);
});
