import { Cached, DeclarationError, registry, runAs } from 'proxyweave';
import { advance, cached, EVERY_MODE, range, useSettings } from '../../context/support';

const text = (length: number) => 'x'.repeat(length);
const sizeOf = (service: ReturnType<typeof cached>) => registry.stats(service, 'get').size;

describe.each(EVERY_MODE)('%s', (_, settings) => {
  const heard = useSettings(settings);

  test.each<[string, () => unknown]>([
    ['text', () => text(100)],
    ['promised text', async () => text(100)],
    ['a Buffer', () => Buffer.alloc(100)],
    ['an ArrayBuffer', () => new ArrayBuffer(100)],
    ['a typed array', () => new Float32Array(25)],
  ])('ten of fifty pages of 100 fit in 1,000, as %s', async (_, page) => {
    const service = cached(page, { maxSize: 1000 });
    for (const id of range(50)) await service.get(id);
    expect(registry.stats(service, 'get')).toMatchObject({ size: 10, evictions: 40 });
  });

  test('`sizeOf` gets the result, the arguments and the instance', async () => {
    const measure = jest.fn((rows: unknown[]) => rows.length);
    const service = cached(async (length) => range(length), { maxSize: 10, sizeOf: measure });
    for (const length of [4, 5, 6]) await service.get(length);
    expect([measure.mock.calls[0], measure.mock.contexts[0]]).toEqual([[range(4), 4], service]);
    expect(
      [4, 5, 6].filter((length) => registry.has(service, 'get', [length])).reduce((a, b) => a + b),
    ).toBeLessThanOrEqual(10);
  });

  test('what is held never exceeds it, whatever comes and goes, and what leaves frees its room', async () => {
    let seed = 1;
    const random = (below: number) => (seed = (seed * 48_271) % 0x7fffffff) % below;
    const lengths = new Map<number, number>();
    const service = cached((id) => text(lengths.set(id, random(400)).get(id)!), { maxSize: 1000, ttl: 50, max: 8 });
    for (let step = 0; step < 1500; step++) {
      const [id, action] = [random(30), random(10)];
      if (action === 0) await service.evict(id);
      else if (action === 1) await registry.refresh(service, 'get', [id]);
      else if (action === 2) jest.advanceTimersByTime(10);
      else service.get(id);
      const held = [...lengths].filter(([id]) => registry.has(service, 'get', [id]));
      if (held.length > 8 || held.reduce((sum, [, length]) => sum + length, 0) > 1000)
        throw new Error(`Over at ${step}`);
    }
    await registry.evict(service);
    for (const id of range(2)) service.get(`last ${id}`);
    expect(sizeOf(service)).toBe(2);
  });

  test('a result larger than the whole is returned, to joiners too, and pushes nothing out', async () => {
    const service = cached(async (length) => text(length), { maxSize: 1000 });
    await service.get(10);
    expect(await Promise.all([service.get(1001), service.get(1001)])).toEqual([text(1001), text(1001)]);
    expect([sizeOf(service), registry.has(service, 'get', [10]), service.runs]).toEqual([1, true, 2]);
    await service.get(1000);
    expect([sizeOf(service), registry.has(service, 'get', [1000])]).toEqual([1, true]);
  });

  test('a stale value goes when its successor is too large', async () => {
    let length = 10;
    const service = cached(() => text(length), { maxSize: 100, ttl: 10, staleWhileRevalidate: '1h' });
    service.get();
    await advance(20);
    length = 200;
    expect([service.get().length, service.get().length]).toEqual([10, 200]);
  });

  test("each principal's entry counts", () => {
    const service = cached(() => text(100), { maxSize: 300, per: 'principal' });
    for (const id of range(10)) runAs({ id }, () => service.get());
    expect(sizeOf(service)).toBe(3);
  });

  test('an entry that is used again outlasts a scan', () => {
    const service = cached(() => text(100), { maxSize: 1000 });
    for (const id of range(200)) [service.get('often'), service.get(id)].join();
    expect(service.runs).toBe(201);
  });

  test('`max` still bounds results of no size', () => {
    const service = cached(() => undefined, { maxSize: 10 });
    for (const id of range(1100)) service.get(id);
    expect(sizeOf(service)).toBe(1000);
  });

  test.each([undefined, () => NaN, () => -1, () => '5' as never, () => JSON.parse('{')])(
    'a result that %p cannot measure is returned and not kept, and `onError` hears',
    (measure) => {
      const service = cached(() => ({ id: 1 }), { maxSize: 10, sizeOf: measure });
      expect([service.get(), sizeOf(service), heard().length]).toEqual([{ id: 1 }, 0, 1]);
    },
  );
});

test.each([
  { maxSize: 0 },
  { maxSize: NaN },
  { maxSize: '1kb' },
  { sizeOf: () => 1 },
  { maxSize: 1, sizeOf: async () => 1 },
])('%p fails when the class is defined', (options) => {
  const define = () => {
    class Pages {
      @Cached(options as object)
      get() {}
    }
    return Pages;
  };
  expect(define).toThrow(DeclarationError);
  expect(define).toThrow(/`(maxSize|sizeOf)`/);
});
