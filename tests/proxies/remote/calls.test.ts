import { AccessDeniedError, configure, currentPrincipal, Guarded, registry, runAs } from 'proxyweave';
import { Exposed, remote, RemoteError, serve } from 'proxyweave/remote';
import {
  CircuitOpenError,
  currentSignal,
  LockError,
  RateLimited,
  RateLimitError,
  Timeout,
  TimeoutError,
} from 'proxyweave/resilience';
import { call, connect, listen, post, rejection, reported } from './support';

@Exposed
class Service {
  constructor(private readonly work: () => unknown = () => {}) {}

  run() {
    return this.work();
  }
  async echo<T>(value: T) {
    return value;
  }
  async who() {
    await new Promise(setImmediate);
    return currentPrincipal()?.id;
  }
  @Guarded({ roles: ['admin'] })
  @RateLimited({ limit: 1, window: '1h' })
  admin() {
    return 'done';
  }
}

const throwing = (error: unknown) => new Service(() => Promise.reject(error));
const mix = () => ({
  date: new Date(0),
  big: 2n ** 70n,
  map: new Map([['k', new Set([1])]]),
  buffer: Buffer.from('hi'),
  bytes: Uint8Array.of(1),
  none: undefined,
  list: [undefined, NaN],
  query: { $date: 1 },
});

describe('values', () => {
  test('keep their types in both directions', async () => {
    const service = new Service();
    const echo = jest.spyOn(service, 'echo');
    const client = await connect(service);
    expect(await client.echo(mix())).toStrictEqual(mix());
    expect(echo.mock.calls).toStrictEqual([[mix()]]);
    expect([await client.echo(undefined), await client.echo(null)]).toStrictEqual([undefined, null]);
  });

  test('are plain JSON for any other client', async () => {
    expect((await post(await listen(serve(new Service(mix))), call('run'))).json.result).toStrictEqual({
      date: '1970-01-01T00:00:00.000Z',
      big: '1180591620717411303424',
      map: [['k', [1]]],
      buffer: 'aGk=',
      bytes: 'AQ==',
      list: [null, null],
      query: { $date: 1 },
    });
  });

  test('an instance arrives as its fields, or as what its toJSON gives', async () => {
    class Order {
      at = new Date(0);
    }
    class User {
      passwordHash = 'x';
      toJSON = () => ({ id: 1n });
    }
    const client = await connect(new Service(() => [new Order(), new User()]));
    expect(await client.run()).toStrictEqual([{ at: new Date(0) }, { id: 1n }]);
  });

  test("an argument that can't be sent is named, and nothing is sent", async () => {
    const service = new Service();
    const error = await rejection((await connect(service)).echo({ onDone() {} }));
    expect(error).toMatchObject({
      code: 'NOT_SERIALIZABLE',
      message: expect.stringMatching(/'echo'.*arguments\[0]\.onDone/),
    });
    expect(registry.stats(service, 'echo').calls).toBe(0);
  });

  test("a result that can't be sent fails alone, and onError hears why", async () => {
    const url = await listen(serve(new Service(() => ({ pattern: /a/ }))));
    const { json } = await post(url, [call('run'), call('echo', [1])]);
    expect(json).toMatchObject([{ error: { code: -32603 } }, { result: 1 }]);
    expect(reported).toMatchObject([
      { name: 'Service.run', error: { message: expect.stringMatching('result.pattern') } },
    ]);
  });
});

describe('the principal', () => {
  afterEach(() => configure({ principal: undefined }));

  test('is each caller’s own among interleaved calls', async () => {
    const client = await connect(
      new Service(),
      { authenticate: async ({ headers }) => ({ id: headers.authorization! }) },
      { headers: async () => ({ authorization: String(currentPrincipal()!.id), unset: undefined }) },
    );
    const ids = Array.from({ length: 50 }, (_, i) => `u${i}`);
    expect(await Promise.all(ids.map((id) => runAs({ id }, () => client.who())))).toEqual(ids);
  });

  test('and the signal are never those of the code that started the server', async () => {
    class Boot {
      @Timeout('1m')
      async start() {
        return listen(serve(new Service(() => [currentPrincipal(), currentSignal()])));
      }
    }
    configure({ principal: () => ({ id: 'system' }) });
    const url = await runAs({ id: 'root' }, () => new Boot().start());
    expect(await remote<Service>(url).run()).toStrictEqual([undefined, undefined]);
  });

  test('when authenticate throws, nothing runs and nothing is revealed', async () => {
    const [work, cause] = [jest.fn(), new Error('key 123 is wrong')];
    const client = await connect(new Service(work), { authenticate: () => Promise.reject(cause) });
    expect(await rejection(client.run())).toMatchObject({ code: 'UNAUTHENTICATED', message: 'Authentication failed.' });
    expect(work).not.toHaveBeenCalled();
    expect(reported).toEqual([{ error: cause, name: 'serve' }]);
  });

  test('authenticate may throw a refusal of its own', async () => {
    const authenticate = () => Promise.reject(new AccessDeniedError('FORBIDDEN', 'Suspended.'));
    const client = await connect(new Service(), { authenticate });
    expect(await rejection(client.run())).toMatchObject({ code: 'FORBIDDEN', message: 'Suspended.' });
  });
});

describe('errors', () => {
  test('guards and limits refuse a remote caller as they would a local one', async () => {
    const authenticate = ({ headers }: { headers: { authorization?: string } }) =>
      headers.authorization ? { id: 'u1', roles: [headers.authorization] } : null;
    const url = await listen(serve(new Service(), { authenticate }));
    const as = (authorization?: string) => remote<Service>(url, { headers: { authorization } }).admin();
    await expect(as()).rejects.toMatchObject({ statusCode: 401 });
    await expect(as('guest')).rejects.toMatchObject({ statusCode: 403 });
    await expect(as('admin')).resolves.toBe('done');
    expect((await rejection(as('admin'))).retryAfterMs).toBeGreaterThan(3_500_000);
    expect(registry.stats(Service, 'admin')).toMatchObject({ calls: 4, denied: 2, executions: 1 });
    expect(reported).toEqual([]);
  });

  test.each([
    new AccessDeniedError('FORBIDDEN', 'No.', { cause: new Error('private') }),
    new RateLimitError('Slow down.', 1500),
    new CircuitOpenError('Open.', 20),
    new TimeoutError('Late.'),
    new LockError('LOCK_QUEUE_FULL', 'Busy.'),
  ])('$name arrives as its own class, without its cause', async (refusal) => {
    const error = await rejection((await connect(throwing(refusal))).run());
    expect(error).toBeInstanceOf(refusal.constructor);
    expect([{ ...error }, error.message, error.cause]).toEqual([{ ...refusal }, refusal.message, undefined]);
  });

  test.each([
    new Error('password=hunter2'),
    Object.assign(new Error('posing'), { name: 'AccessDeniedError', code: 'FORBIDDEN', statusCode: 403 }),
    Object.assign(new Error('almost'), { expose: 'yes' }),
    'text',
    undefined,
  ])('%p reveals nothing, and goes to onError', async (thrown) => {
    const url = await listen(serve(throwing(thrown)));
    const { text } = await post(url, call('run'));
    expect(text).toBe('{"jsonrpc":"2.0","error":{"code":-32603,"message":"Internal error"},"id":1}');
    expect(reported).toEqual([{ error: thrown, name: 'Service.run' }]);
    await expect(remote<Service>(url).run()).rejects.toMatchObject({ code: 'REMOTE_INTERNAL', statusCode: 502 });
  });

  test('one marked as public brings its message, code, status and data, and no more', async () => {
    const facts = { code: 'SOLD_OUT', statusCode: 409, data: { until: new Date(0) } };
    const url = await listen(serve(throwing(Object.assign(new Error('Sold out.'), facts, { expose: true, sql: 'x' }))));
    const error = await rejection(remote<Service>(url).run());
    expect(error).toBeInstanceOf(RemoteError);
    expect(error).toMatchObject({ ...facts, message: 'Sold out.', rpcCode: -32000 });
    expect((await post(url, call('run'))).json.error).toEqual({
      code: -32000,
      message: 'Sold out.',
      data: { ...facts, data: { until: '1970-01-01T00:00:00.000Z' } },
    });
  });

  test("a public error whose data can't be sent is an internal one", async () => {
    const client = await connect(throwing(Object.assign(new Error('x'), { expose: true, data: Symbol() })));
    await expect(client.run()).rejects.toMatchObject({ code: 'REMOTE_INTERNAL' });
    expect(reported).toMatchObject([{ error: { code: 'NOT_SERIALIZABLE' } }, { error: { message: 'x' } }]);
  });
});
