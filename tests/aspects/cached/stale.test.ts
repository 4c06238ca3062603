import { AccessDeniedError, registry } from 'proxyweave';
import { cachedOver, outcomeOf, settle, slowService, useSandbox } from './support';

const reported = useSandbox();
const down = new Error('down');

describe('staleWhileRevalidate', () => {
  const options = { ttl: 100, staleWhileRevalidate: 50 };

  test('serves the old value at once, and the refreshed one gets a whole ttl', async () => {
    const { service, loads, answer, warm } = slowService(options);
    await warm('old');
    jest.advanceTimersByTime(149);
    expect([await service.get(), await service.get()]).toEqual(['old', 'old']);
    await answer('new');
    jest.advanceTimersByTime(99);
    expect(await service.get()).toBe('new');
    expect(loads).toHaveLength(2);
    expect(service).toHaveStats('get', { calls: 4, hits: 3, misses: 1, executions: 2 });
  });

  test('past the window, a caller waits for the refresh that is running', async () => {
    const { service, loads, answer, warm } = slowService(options);
    await warm('old');
    jest.advanceTimersByTime(100);
    await service.get();
    jest.advanceTimersByTime(50);
    const late = service.get();
    await answer('new');
    expect(await late).toBe('new');
    expect(loads).toHaveLength(2);
  });

  test('a failed refresh goes to onError, and the next call tries again', async () => {
    const { service, answer, warm } = slowService(options);
    await warm('old');
    jest.advanceTimersByTime(100);
    await service.get();
    await answer(down);
    expect(reported).toEqual([{ error: down, name: 'Service.get' }]);
    expect(await warm('new')).toBe('old');
    expect(await service.get()).toBe('new');
  });

  test('a sync method refreshes during the call, and its failure goes to onError', () => {
    const body = jest.fn().mockReturnValueOnce('old');
    body.mockImplementationOnce(() => {
      throw down;
    });
    const service = cachedOver(options, body.mockReturnValue('new'));
    service.get();
    jest.advanceTimersByTime(100);
    expect([service.get(), service.get(), service.get()]).toEqual(['old', 'old', 'new']);
    expect(reported).toEqual([{ error: down, name: 'Service.get' }]);
  });

  test('an eviction drops the stale value and its refresh', async () => {
    const { service, answer, warm } = slowService(options);
    await warm('old');
    jest.advanceTimersByTime(100);
    await service.get();
    await registry.evict(service, 'get');
    await answer('from before the eviction');
    expect(await warm('new')).toBe('new');
  });

  test('a refresh that `when` rejects drops the old value', async () => {
    const { warm } = slowService({ ...options, when: (value) => value !== null });
    await warm('old');
    jest.advanceTimersByTime(100);
    expect(await warm(null)).toBe('old');
    expect(await warm('new')).toBe('new');
  });

  test('with ttl 0, every call refreshes', async () => {
    const { warm } = slowService({ ttl: 0, staleWhileRevalidate: '1m' });
    expect([await warm(1), await warm(2), await warm(3)]).toEqual([1, 1, 2]);
  });

  test.each([{}, { per: 'everyone' as const }, { key: (query: { page: number }) => query.page }])(
    "a caller who reuses an argument after its call has returned can't spoil the refresh: %p",
    async (more) => {
      const service = cachedOver({ ...options, ...more }, async (query: { page: number }) => {
        await settle();
        return `page ${query.page}`;
      });
      await service.get({ page: 1 });
      jest.advanceTimersByTime(100);
      const query = { page: 1 };
      expect(await service.get(query)).toBe('page 1');
      query.page++;
      jest.advanceTimersByTime(50);
      expect(await service.get({ page: 1 })).toBe('page 1');
      expect(await service.get({ page: 1 })).toBe('page 1');
    },
  );

  test('a refresh replaces the tags', async () => {
    let tag = 'before';
    const { service, warm } = slowService({ ...options, tags: () => tag });
    await warm('old');
    jest.advanceTimersByTime(100);
    tag = 'after';
    await warm('new');
    await registry.evictTags('before');
    expect(service).toHaveStats('get', { size: 1 });
    await registry.evictTags('after');
    expect(service).toHaveStats('get', { size: 0 });
  });
});

describe('staleIfError', () => {
  const options = { ttl: 100, staleIfError: 50, tags: 'rates' };

  async function expired() {
    const slow = slowService(options);
    await slow.warm('old');
    jest.advanceTimersByTime(100);
    return slow;
  }

  test('waits for the load, and prefers its result', async () => {
    const { warm } = await expired();
    expect(await warm('new')).toBe('new');
  });

  test('gives every waiting caller the old value, and onError the failure once', async () => {
    const { service, answer } = await expired();
    const callers = [service.get(), service.get()];
    jest.advanceTimersByTime(49);
    await answer(down);
    expect(await Promise.all(callers)).toEqual(['old', 'old']);
    expect(reported).toEqual([{ error: down, name: 'Service.get' }]);
    expect(service).toHaveStats('get', { errors: 1 });
  });

  test("serving the old value doesn't extend its life, which is judged when the load fails", async () => {
    const { service, answer, warm } = await expired();
    expect(await warm(down)).toBe('old');
    const late = outcomeOf(service.get());
    jest.advanceTimersByTime(50);
    await answer(down);
    expect(await late).toBe(down);
  });

  test('works on a sync method', () => {
    const body = jest.fn((): string => {
      throw down;
    });
    const service = cachedOver(options, body.mockReturnValueOnce('old'));
    service.get();
    jest.advanceTimersByTime(149);
    expect(service.get()).toBe('old');
    jest.advanceTimersByTime(1);
    expect(() => service.get()).toThrow(down);
  });

  test('a refusal is passed on, and ends the old value', async () => {
    const { service, answer } = await expired();
    for (const error of [new AccessDeniedError('FORBIDDEN', 'no'), down]) {
      const call = outcomeOf(service.get());
      await answer(error);
      expect(await call).toBe(error);
    }
  });

  describe.each<[string, (service: { get(): unknown }) => unknown]>([
    ['key', (service) => registry.evict(service, 'get', [])],
    ['member', (service) => registry.evict(service, 'get')],
    ['class', (service) => registry.evict(service.constructor)],
    ['tag', () => registry.evictTags('rates')],
  ])('a value evicted by %s never comes back', (_way, evict) => {
    test.each(['before', 'during'])('%s the failing load', async (moment) => {
      const { service, answer } = await expired();
      if (moment === 'before') evict(service);
      const call = outcomeOf(service.get());
      if (moment === 'during') evict(service);
      await answer(down);
      expect(await call).toBe(down);
    });
  });

  test('takes over where staleWhileRevalidate ends', async () => {
    const { warm } = slowService({ ttl: 100, staleWhileRevalidate: 10, staleIfError: 50 });
    await warm('old');
    jest.advanceTimersByTime(105);
    expect(await warm(down)).toBe('old');
    jest.advanceTimersByTime(10);
    expect([await warm(down), await warm('new')]).toEqual(['old', 'new']);
    expect(reported).toHaveLength(2);
  });
});
