import { type CurrentLoad, currentLoad, inTransaction, registry, runAs, weave } from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import { ann, cached, deferred, EVERY_MODE, type Options, useSettings } from './support';

/** How often the body runs for two calls in turn. */
async function runsOfTwo(service: { get(): unknown; runs: number }) {
  await service.get();
  await service.get();
  return service.runs;
}

describe.each(EVERY_MODE)('currentLoad() %s', (_, settings) => {
  const heard = useSettings(settings);

  test('is undefined outside a load, and one object for each load', async () => {
    const seen: (CurrentLoad | undefined)[] = [];
    const service = cached(async () => {
      seen.push(currentLoad());
      await Promise.resolve();
      seen.push(currentLoad());
    });
    expect(currentLoad()).toBeUndefined();
    await Promise.all([service.get(1), service.get(2)]);
    expect(seen.map((load) => seen.indexOf(load))).toEqual([0, 1, 0, 1]);
    expect([seen[0]!.name, seen[0]!.follows]).toEqual(['Service.get', Boolean(settings.follow ?? settings.strict)]);
  });

  test('tags the entry from any context, and does nothing once the load has ended', async () => {
    const gate = deferred();
    let load!: CurrentLoad;
    const service = cached(() => ((load = currentLoad()!), gate.promise));
    const result = service.get();
    load.addTags('early');
    gate.resolve();
    await result;
    load.addTags('late');
    load.dontKeep('too late');
    await registry.evictTags('late');
    expect(registry.has(service, 'get')).toBe(true);
    await registry.evictTags(['early'], { reason: 'a test' });
    expect(registry.has(service, 'get')).toBe(false);
  });

  test('dontKeep sends joiners to load for themselves', async () => {
    let count = 0;
    const service = cached(async () => (currentLoad()!.dontKeep('partial'), ++count));
    expect(await Promise.all([service.get(), service.get(), service.get()])).toEqual([1, 2, 3]);
    expect(registry.has(service, 'get')).toBe(false);
  });

  test('dontKeep reaches the loads around, but for one that has opted out', async () => {
    const inner = cached(async () => currentLoad()!.dontKeep('partial'));
    const middle = cached(() => inner.get());
    expect(await runsOfTwo(cached(() => middle.get()))).toBe(2);
    expect(await runsOfTwo(cached(() => middle.get(), { follow: false }))).toBe(1);
  });

  test("unless: 'ttl' excepts the caches that have one, also around a hit", async () => {
    const read = () => currentLoad()!.dontKeep('it read the clock', { unless: 'ttl' });
    const inner = cached(read, { ttl: '1m' });
    expect([await runsOfTwo(cached(read)), await runsOfTwo(inner)]).toEqual([2, 1]);
    expect(await runsOfTwo(cached(() => inner.get()))).toBe(2);
    expect(await runsOfTwo(cached(() => inner.get(), { ttl: '1m' }))).toBe(1);
  });

  test("unless: 'perCaller' excepts a `per`, and a principal under strict; onError hears of the others once", async () => {
    const make = (options?: Options) =>
      cached(() => currentLoad()!.dontKeep('it read a session', { unless: 'perCaller' }), options);
    expect(await runsOfTwo(make({ per: 'everyone' }))).toBe(1);
    expect(await runsOfTwo(make())).toBe(2);
    expect(heard()).toEqual([expect.objectContaining({ code: 'CACHE_NOT_KEPT' })]);
    expect(await runAs(ann, () => runsOfTwo(make()))).toBe(settings.strict ? 1 : 2);
    expect(heard()).toHaveLength(settings.strict ? 0 : 1);
  });

  test('dontKeep from a promise in the result drops the entry, unless its exception holds', async () => {
    currentLoad();
    const gate = deferred();
    const body = () => ({ late: gate.promise.then(() => currentLoad()!.dontKeep('the clock', { unless: 'ttl' })) });
    const services = [cached(body), cached(body, { ttl: '1m' })];
    const results = services.map((service) => service.get().late);
    gate.resolve(undefined);
    await Promise.all(results);
    expect(services.map((service) => registry.has(service, 'get'))).toEqual([false, true]);
  });

  test('in a batch, it stands for the loads that wait for the batch', async () => {
    class Rows {
      async one(id: number) {
        return id;
      }
      async many(ids: number[]) {
        currentLoad()?.addTags('rows');
        return ids;
      }
    }
    const rows = new (weave(Rows, { one: [Batched({ via: 'many' })] }))();
    const [page, charge] = [{}, { follow: false }].map((options) => cached(() => rows.one(1), options));
    await Promise.all([page!.get(), charge!.get(), rows.one(2)]);
    await registry.evictTags('rows');
    expect([registry.has(page!, 'get'), registry.has(charge!, 'get')]).toEqual([false, true]);
  });

  test('bad arguments are refused', () => {
    const using = (use: (load: CurrentLoad) => void) => () => cached(() => use(currentLoad()!)).get();
    expect(using((load) => load.addTags(1 as never))).toThrow('takes strings');
    expect(using((load) => load.dontKeep(undefined as never))).toThrow('needs its reason');
    expect(using((load) => load.dontKeep('why', { unless: 'x' as never }))).toThrow("Make it 'ttl' or 'perCaller'");
  });

  test('an uncommitted eviction hides an entry from the transaction alone', async () => {
    const service = cached(() => 1, { tags: 'rows' });
    const write = () => registry.evictTags(['rows'], { reason: 'an update', uncommitted: true });
    service.get();
    await write();
    await inTransaction(async () => {
      service.get();
      expect(service.runs).toBe(1);
      await write();
      service.get();
    });
    service.get();
    expect(service.runs).toBe(2);
  });
});
