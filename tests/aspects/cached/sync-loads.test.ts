import type * as Proxyweave from 'proxyweave';

// A sync miss takes a shorter way until the program first needs a context, so each test starts with a new package.
let library: typeof Proxyweave;
beforeEach(() => {
  jest.resetModules();
  library = jest.requireActual('proxyweave');
});

function cached(body: (id: number) => unknown, options = {}) {
  class Service {
    runs = 0;
    get(id: number) {
      this.runs++;
      return body(id);
    }
  }
  return new (library.weave(Service, { get: [library.Cached(options)] }))();
}

test('a failure is thrown, counted and not kept', () => {
  const service = cached((id) => {
    if (service.runs === 1) throw new Error('down');
    return id;
  });
  expect(() => service.get(1)).toThrow('down');
  expect([service.get(1), service.get(1)]).toEqual([1, 1]);
  expect(library.registry.stats(service, 'get')).toMatchObject({ misses: 2, errors: 1, hits: 1, size: 1 });
});

test.each([
  ['its own key', [1], 2],
  ['another key', [2], 1],
  ['the whole cache', undefined, 2],
])('a body that evicts %s', (_, args, runs) => {
  const service: ReturnType<typeof cached> = cached(() => void library.registry.evict(service, 'get', args));
  service.get(1);
  service.get(1);
  expect(service.runs).toBe(runs);
});

test("the program's first look at the principal makes the inner and the outer result personal", () => {
  const inner = cached((id) => (id === 0 ? 'nobody asked' : library.currentPrincipal()?.id));
  const outer = cached((id) => inner.get(id));
  expect([outer.get(0), outer.get(1)]).toEqual(['nobody asked', undefined]);
  expect(library.runAs({ id: 'ann' }, () => [outer.get(0), outer.get(1)])).toEqual(['nobody asked', 'ann']);
  expect([outer.get(1), outer.runs]).toEqual([undefined, 3]);
});

test('a promise is shared, and its later look counts', async () => {
  const service = cached(() => Promise.resolve().then(() => library.currentPrincipal()?.id));
  expect(await Promise.all([service.get(1), service.get(1)])).toEqual([undefined, undefined]);
  expect(await library.runAs({ id: 'ann' }, () => service.get(1))).toBe('ann');
  expect(service.runs).toBe(2);
});

test('recursion runs each key once', () => {
  const fibonacci: ReturnType<typeof cached> = cached(
    (n) => (n < 2 ? n : Number(fibonacci.get(n - 2)) + Number(fibonacci.get(n - 1))),
    { max: 100 },
  );
  expect([fibonacci.get(50), fibonacci.runs]).toEqual([12_586_269_025, 51]);
});

test('a body that calls itself with the same key gets a run of its own, and the outer result is kept', () => {
  const service: ReturnType<typeof cached> = cached((id) => (service.runs === 1 ? [service.get(id)] : 'inner'));
  expect([service.get(1), service.get(1), service.runs]).toEqual([['inner'], ['inner'], 2]);
});

test('an iterator that has finished is made again', () => {
  library.configure({ onError: () => {} });
  const service = cached(() => [1, 2].values());
  const read = () => [...(service.get(1) as Iterable<number>)];
  expect([read(), read()].flat()).toEqual([1, 2, 1, 2]);
});
