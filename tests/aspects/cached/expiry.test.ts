import { cachedOver, useSandbox } from './support';

useSandbox();

describe('expired values', () => {
  test('leave as new ones arrive, from the first', () => {
    const left: unknown[] = [];
    const service = cachedOver({ ttl: 10, onRemove: (value) => left.push(value) });
    for (let id = 1; id <= 5; id++) {
      service.get(id);
      expect(left).toHaveLength(id - 1);
      jest.advanceTimersByTime(10);
    }
  });

  test('leave at the next arrival after a burst', () => {
    const causes: string[] = [];
    const service = cachedOver({ ttl: 10, onRemove: (_, cause) => causes.push(cause) });
    for (let id = 0; id < 500; id++) service.get(id);
    jest.advanceTimersByTime(10);
    service.get('next');
    expect(causes).toEqual(Array(500).fill('expired'));
  });

  test('leave from among many that live longer', () => {
    let left = 0;
    const service = cachedOver({ ttl: (_, id) => (id < 500 ? '1h' : 10), onRemove: () => left++ });
    for (let id = 0; id < 520; id++) {
      service.get(id);
      if (id >= 500) jest.advanceTimersByTime(10);
    }
    expect(left).toBe(19);
  });
});

describe('a system clock that is set back', () => {
  const setBack = (ms: number) => jest.setSystemTime(Date.now() - ms);

  test.each([0, 25])('by an hour prolongs no entry, when read %d ms later', (later) => {
    const service = cachedOver({ ttl: 20 });
    expect(service.get()).toBe(1);
    setBack(3_600_000);
    jest.advanceTimersByTime(later);
    expect([service.get(), service.get()]).toEqual([2, 2]);
    jest.advanceTimersByTime(20);
    expect(service.get()).toBe(3);
  });

  test('prolongs no stale value', () => {
    const service = cachedOver({ ttl: 20, staleWhileRevalidate: '1m' });
    service.get();
    setBack(3_600_000);
    expect(service.get()).toBe(2);
  });

  test('by a moment empties no cache', () => {
    const service = cachedOver({ ttl: '1h' });
    service.get();
    setBack(50);
    expect(service.get()).toBe(1);
  });
});
