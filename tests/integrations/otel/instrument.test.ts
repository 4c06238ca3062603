import { metrics } from '@opentelemetry/api';
import { AggregationTemporality, MeterProvider, MetricReader, type ViewOptions } from '@opentelemetry/sdk-metrics';
import { Cached, configure, defineAspect, Guarded, proxy, registry } from 'proxyweave';
import { instrument } from 'proxyweave/otel';
import { createPool } from 'proxyweave/pool';
import { verification } from '../../../src/context/verification';

class PullReader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

function startSdk(temporality = AggregationTemporality.CUMULATIVE, views: ViewOptions[] = []) {
  const reader = new PullReader({ aggregationTemporalitySelector: () => temporality });
  const provider = new MeterProvider({ readers: [reader], views });
  /** One member's points, by metric name and, where there is one, by stat. */
  async function collect(member: string) {
    const { resourceMetrics, errors } = await reader.collect();
    expect(errors).toEqual([]);
    const points: Record<string, unknown> = {};
    for (const { descriptor, dataPoints } of resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics)) {
      for (const { attributes, value } of dataPoints) {
        const name = [descriptor.name, attributes['proxyweave.stat']].join(' ').trim();
        if (attributes['proxyweave.member'] === member) points[name] = value;
      }
    }
    return points;
  }
  return { provider, meter: provider.getMeter('test'), collect };
}

class Users {
  @Guarded({ anonymous: true, allow: (_, id) => id >= 0 })
  @Cached({ scope: 'class', max: 2 })
  find(id: number) {
    if (id === 13) throw new Error('unlucky');
    return id;
  }
}

const onError = jest.fn();
beforeEach(() => configure({ onError: onError.mockClear() }));
afterEach(() => metrics.disable());

test('publishes the counters and the size of a member', async () => {
  const { meter, collect } = startSdk();
  instrument({ meter });
  const users = new Users();
  for (const id of [1, 1, 1, 2, 3]) users.find(id);
  for (const id of [13, -1]) expect(() => users.find(id)).toThrow();
  expect(await collect('Users.find')).toEqual({
    'proxyweave.calls': 7,
    'proxyweave.executions': 4,
    'proxyweave.errors': 1,
    'proxyweave.denied': 1,
    'proxyweave.hits': 2,
    'proxyweave.misses': 4,
    'proxyweave.joined': 0,
    'proxyweave.evictions': 1,
    'proxyweave.level size': 2,
  });
});

test('publishes the figures of pools and custom aspects that appear later', async () => {
  const { meter, collect } = startSdk();
  instrument({ meter });
  await collect('db.use');
  const pool = createPool({ name: 'db', create: () => ({}), max: 1, maxWaiting: 0 });
  const lease = await pool.acquire();
  await expect(pool.use(() => {})).rejects.toThrow('full');
  expect(await collect('db.use')).toMatchObject({ 'proxyweave.events refused': 1, 'proxyweave.level inUse': 1 });
  lease.release();
  expect(await collect('db.use')).toMatchObject({ 'proxyweave.events refused': 1, 'proxyweave.level inUse': 0 });

  const Alert = defineAspect({ name: 'Alert', wrap: (_, site) => (self) => site.counter('pages sent')(self) });
  const alarm = proxy({ ring() {} }, { ring: [Alert] });
  alarm.ring();
  expect(await collect('Object.ring')).toMatchObject({ 'proxyweave.events pages sent': 1 });
  await pool.close();
});

test('members with one name add up', async () => {
  const { meter, collect } = startSdk();
  instrument({ meter });
  const twins = [1, 2].map(() => proxy({ load() {} }, { load: [Cached({ name: 'twin' })] }));
  for (const twin of twins) twin.load();
  expect(await collect('twin')).toMatchObject({ 'proxyweave.calls': twins.length });
});

test.each([
  ['cumulative', AggregationTemporality.CUMULATIVE, [3, 4, 4]],
  ['delta', AggregationTemporality.DELTA, [3, 1, 0]],
])('%s counters survive a reset of the registry', async (_, temporality, expected) => {
  const { meter, collect } = startSdk(temporality);
  instrument({ meter });
  const calls = async () => (await collect('Users.find'))['proxyweave.calls'] ?? 0;
  for (const id of [1, 2, 3]) new Users().find(id);
  const first = await calls();
  registry.reset();
  new Users().find(1);
  expect([first, await calls(), await calls()]).toEqual(expected);
});

test('a second call adds nothing, and the function that it returns stops the readings', async () => {
  const { meter, collect } = startSdk(AggregationTemporality.DELTA);
  const stop = instrument({ meter });
  expect(instrument({ meter })).toBe(stop);
  new Users().find(1);
  expect(await collect('Users.find')).toMatchObject({ 'proxyweave.calls': 1 });
  stop();
  new Users().find(1);
  expect(await collect('Users.find')).toEqual({});
});

test('uses the global provider, and says so if there is none yet', async () => {
  instrument();
  expect(onError.mock.calls).toMatchObject([[{ code: 'NO_METER_PROVIDER' }, { name: 'instrument()' }]]);
  const { provider, collect } = startSdk();
  metrics.setGlobalMeterProvider(provider);
  instrument();
  new Users().find(1);
  expect(await collect('Users.find')).toMatchObject({ 'proxyweave.calls': 1 });
  expect(onError).toHaveBeenCalledTimes(1);
});

test('a broken gauge is reported, and the other members are still published', async () => {
  const { meter, collect } = startSdk();
  const error = new Error('no reading');
  const gauges = jest.fn().mockImplementationOnce(() => {
    throw error;
  });
  const Gauged = defineAspect({ name: 'Gauged', wrap: (next, site) => (site.expose({ gauges }), next) });
  const members = proxy({ first() {}, second() {} }, { first: [Gauged], second: [Gauged] });
  instrument({ meter });
  members.second();
  expect(await collect('Object.second')).toMatchObject({ 'proxyweave.calls': 1 });
  expect(onError.mock.calls).toEqual([[error, { name: 'Object.first' }]]);
});

test('a counter never falls over a reset, a stop and a new start', async () => {
  const { meter, collect } = startSdk();
  const stop = instrument({ meter });
  for (const id of [1, 2, 3]) new Users().find(id);
  expect(await collect('Users.find')).toMatchObject({ 'proxyweave.calls': 3 });
  registry.reset();
  stop();
  instrument({ meter });
  new Users().find(1);
  expect(await collect('Users.find')).toMatchObject({ 'proxyweave.calls': 4 });
});

test('the counters of `verify` are published once it is turned on', async () => {
  let price = 1;
  const prices = proxy({ get: () => price }, { get: [Cached] });
  const { meter, collect } = startSdk();
  instrument({ meter });
  prices.get();
  const before = await collect('Object.get');
  expect(before).toMatchObject({ 'proxyweave.calls': 1 });
  expect(Object.keys(before).join()).not.toMatch(/verified|mismatches/);
  configure({ verify: true });
  // The setup file would fail this test for the mismatch that it is about.
  const listeners = jest.replaceProperty(verification, 'listeners', new Set());
  try {
    for (price of [1, 2]) {
      prices.get();
      await Promise.all(verification.running);
    }
    expect(await collect('Object.get')).toMatchObject({
      'proxyweave.executions': 1,
      'proxyweave.events verified': 2,
      'proxyweave.events mismatches': 1,
    });
  } finally {
    listeners.restore();
    configure({ verify: undefined });
  }
});

describe('with more members than the SDK has series', () => {
  const Gauged = defineAspect({
    name: 'Gauged',
    wrap(next, site) {
      const count = site.counter('odd');
      let last = 0;
      site.expose({ gauges: () => ({ last }) });
      return (self, args) => ((last = args[0] as number) % 2 === 1 && count(self), next(self, args));
    },
  });
  const names = Array.from({ length: 2100 }, (_, i) => `m${i}`);
  const body = (n: number) => {
    if (n === 13) throw new Error('unlucky');
  };
  // Made late, or the tests above would have to collect all of these too.
  let wide: Record<string, typeof body>;
  beforeAll(() => {
    const each = <T>(value: T) => Object.fromEntries(names.map((name) => [name, value]));
    wide = proxy(each(body), each([Gauged]));
  }, 60_000);

  test('idle members leave the series to those that are called', async () => {
    const { meter, collect } = startSdk();
    instrument({ meter });
    expect(await collect('Object.m0')).toEqual({});
    for (const n of [1, 2, 3]) wide.m2099!(n);
    expect(await collect('Object.m2099')).toMatchObject({
      'proxyweave.calls': 3,
      'proxyweave.errors': 0,
      'proxyweave.events odd': 2,
      'proxyweave.level last': 3,
    });
  }, 60_000);

  test("busy members' zeros leave room for a rare event, and a view makes room for all calls", async () => {
    const views = [{ instrumentName: 'proxyweave.calls', aggregationCardinalityLimit: 5000 }];
    const { meter, collect } = startSdk(undefined, views);
    instrument({ meter });
    for (const name of names) wide[name]!(0);
    await collect('Object.m2099');
    expect(() => wide.m2099!(13)).toThrow('unlucky');
    expect(await collect('Object.m2099')).toMatchObject({
      'proxyweave.calls': 2,
      'proxyweave.errors': 1,
      'proxyweave.events odd': 1,
      'proxyweave.level last': 13,
    });
  }, 60_000);
});

test('refuses what is not a meter', () => {
  expect(() => instrument({ meter: startSdk().provider as never })).toThrow("provider.getMeter('name')");
  expect(() => instrument({ metre: 1 } as never)).toThrow("there is no option 'metre'");
});
