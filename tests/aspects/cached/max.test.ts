import fc from 'fast-check';
import { registry, runAs } from 'proxyweave';
import { cachedOver, slowService, useSandbox } from './support';

useSandbox();

const range = (count: number, from = 0) => Array.from({ length: count }, (_, at) => from + at);

/** The share of hits among some calls. */
function hitRateOver(service: { get(key: unknown): unknown }, keys: unknown[]) {
  const { hits } = registry.stats(service, 'get');
  for (const key of keys) service.get(key);
  return (registry.stats(service, 'get').hits - hits) / keys.length;
}

test.each([
  [undefined, 1000],
  [1, 1],
  [7, 7],
  [Infinity, 1500],
])('max: %p keeps %d of 1,500 keys', (max, size) => {
  const service = cachedOver({ max });
  for (const key of range(1500)) service.get(key);
  expect(service).toHaveStats('get', { size, evictions: 1500 - size });
});

test('a working set of exactly max keys always hits', () => {
  const service = cachedOver({ max: 50 });
  expect(range(3).map(() => hitRateOver(service, range(50)))).toEqual([0, 1, 1]);
});

test('keys in use outlast a scan of keys that are used once', () => {
  const service = cachedOver({ max: 100 });
  for (let round = 0; round < 3; round++) hitRateOver(service, range(50));
  hitRateOver(service, range(2000, 1000));
  expect(hitRateOver(service, range(50))).toBe(1);
});

test('a new working set displaces one that is no longer used', () => {
  const service = cachedOver({ max: 100 });
  for (let round = 0; round < 20; round++) hitRateOver(service, range(100));
  for (let round = 0; round < 10; round++) hitRateOver(service, range(80, 1000));
  expect(hitRateOver(service, range(80, 1000))).toBeGreaterThan(0.95);
});

/** The share of hits in twenty laps of a loop. */
function hitRateInLoop(service: { get(...args: unknown[]): unknown }, calls: unknown[][]) {
  const { hits } = registry.stats(service, 'get');
  for (let lap = 0; lap < 20; lap++) for (const args of calls) service.get(...args);
  return (registry.stats(service, 'get').hits - hits) / calls.length / 20;
}

test.each([
  [1011, 1000, 0.8],
  [1500, 1000, 0.5],
  [3000, 1000, 0.25],
  [55, 50, 0.6],
])('a loop over %d keys through a cache of %d keeps most of its entries', (length, max, least) => {
  const calls = range(length).map((id) => [id]);
  expect(hitRateInLoop(cachedOver({ max }), calls)).toBeGreaterThan(least);
});

test.each<[string, (id: number) => unknown[]]>([
  ['text', (id) => [`user:${id}:profile`]],
  ['long text that differs at its start', (id) => [`${id}${'x'.repeat(500)}`]],
  ['numbers past 32 bits', (id) => [id * 2 ** 32]],
  ['two arguments', (id) => [id % 10, `page ${Math.floor(id / 10)}`]],
  ['objects', (id) => [{ id, fields: ['name'] }]],
])('a loop that follows other traffic hits, with %s as keys', (_, argsOf) => {
  const service = cachedOver({ max: 100 });
  for (const id of range(300, 1000)) for (let call = 0; call < 3; call++) service.get(...argsOf(id));
  expect(hitRateInLoop(service, range(120).map(argsOf))).toBeGreaterThan(0.4);
});

test('a loop leaves room for the keys in use beside it', () => {
  const service = cachedOver({ max: 100 });
  const mixed = range(150).flatMap((id) => [id, 1000 + (id % 30)]);
  for (let lap = 0; lap < 10; lap++) hitRateOver(service, mixed);
  expect(hitRateOver(service, mixed)).toBeGreaterThan(0.65);
  expect(hitRateOver(service, range(30, 1000))).toBe(1);
});

test('keys that are used only twice, some way apart, come to hit', () => {
  const service = cachedOver({ max: 100 });
  const twice = (from: number) => range(1000, from).flatMap((id) => [id + 25, id]);
  hitRateOver(service, twice(0));
  expect(hitRateOver(service, twice(1000))).toBeGreaterThan(0.45);
});

test('a working set that nearly fills the cache, and moves on, hits almost as it would by recency', () => {
  const service = cachedOver({ max: 200 });
  const rates = range(8).map((turn) =>
    hitRateOver(
      service,
      range(10).flatMap(() => range(180, 1000 * turn)),
    ),
  );
  expect(Math.min(...rates.slice(4))).toBeGreaterThan(0.85);
});

test('expired entries make room without counting as evictions', () => {
  const service = cachedOver({ max: 10, ttl: 100 });
  hitRateOver(service, [...range(10), ...range(10)]);
  jest.advanceTimersByTime(100);
  hitRateOver(service, range(10, 100));
  expect(service).toHaveStats('get', { size: 10, evictions: 0 });
  expect(hitRateOver(service, range(10, 100))).toBe(1);
});

test("each principal's entry counts", () => {
  const service = cachedOver({ max: 5, per: 'principal' });
  for (const id of range(20, 1)) runAs({ id }, () => service.get());
  expect(service).toHaveStats('get', { size: 5, evictions: 15 });
});

test('loads in flight take no room, and are shared however many there are', async () => {
  const { service, loads } = slowService({ max: 2 });
  const callers = [...range(10), ...range(10)].map((key) => service.get(key));
  expect(service).toHaveStats('get', { size: 0, executions: 10 });
  loads.forEach((load, key) => load.resolve(key));
  expect(await Promise.all(callers)).toEqual([...range(10), ...range(10)]);
  expect(service).toHaveStats('get', { size: 2, evictions: 8 });
});

test('whatever the traffic, the latest result is kept, and every value is either held or counted as evicted', () => {
  const key = fc.oneof(fc.tuple(fc.nat(20)), fc.tuple(fc.nat(3), fc.nat(3)), fc.tuple(fc.tuple(fc.nat(5))));
  const step = fc.tuple(fc.constantFrom('get', 'get', 'get', 'evict'), key);
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 12 }), fc.array(step, { maxLength: 80, size: 'max' }), (max, steps) => {
      const service = cachedOver({ max }, (...args) => JSON.stringify(args));
      for (const [action, args] of steps) {
        if (action === 'evict') {
          void registry.evict(service, 'get', args);
          continue;
        }
        const result = service.get(...args);
        const { size, executions, evictions } = registry.stats(service, 'get');
        service.get(...args);
        const seen = [result, size! <= max, size! + evictions, registry.stats(service, 'get').executions];
        expect(seen).toEqual([JSON.stringify(args), true, executions, executions]);
      }
    }),
    { seed: 3, numRuns: 40 },
  );
});
