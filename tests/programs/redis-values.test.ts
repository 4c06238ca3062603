import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Cached, configure, registry, weave } from 'proxyweave';
import { RateLimited } from 'proxyweave/resilience';
import { OnSubscribe } from 'proxyweave/rxjs';
import { defer, lastValueFrom, type Observable, of, toArray } from 'rxjs';
import { outcome } from '../aspects/resilience/support';
import { describeWithRedis, eventually } from '../support/redis';
import { drain } from '../values/support';
import { useStore } from './workers/limits-workers';

jest.setTimeout(60_000);

let serial = 0;

/** A method that is cached in Redis under a name of its own. */
function storedOver(body: () => unknown, options: object, ...others: unknown[]) {
  class Service {
    get() {
      return body();
    }
  }
  const cached = Cached({ store: 'main', name: `values${serial++}`, ttl: '1h', ...options } as never);
  return new (weave(Service, { get: [cached, ...others] as never[] }))();
}

describeWithRedis('values in Redis', () => {
  useStore();

  describe.each([
    ['the default serializer', {}],
    ['JSON', { serializer: JSON }],
  ])('with %s', (_, options) => {
    test.each([[[]], [['a']], [['@emitted']], [[[1, 2]]], [[1, 2]]])(
      "an Observable's values %j are replayed to a process that has forgotten them",
      async (values) => {
        const subscribe = jest.fn(() => of(...values));
        const service = storedOver(() => defer(subscribe), options, OnSubscribe());
        const read = () => lastValueFrom((service.get() as Observable<unknown>).pipe(toArray()));
        await read();
        registry.reset();
        expect([await read(), subscribe.mock.calls.length]).toEqual([values, 1]);
      },
    );

    test.each<[string, () => unknown, (result: never) => Promise<unknown>]>([
      ['a Response', () => new Response('ab'), (response: Response) => response.text()],
      ['a stream', () => Readable.from(['ab']), text],
      ["a record's stream", () => ({ body: Readable.from(['ab']) }), ({ body }) => text(body)],
      ['an iterator', () => ['a', 'b'].values(), async (letters) => (await drain(letters)).join('')],
    ])('%s is not stored, so every process can read it', async (_kind, make, read) => {
      const service = storedOver(make, options);
      const get = async () => read((await service.get()) as never);
      const here = [await get(), await get()];
      registry.reset();
      expect([...here, await get()]).toEqual(['ab', 'ab', 'ab']);
    });
  });

  test('a run of verify uses no quota there', async () => {
    class Rates {
      @Cached()
      async latest() {
        return this.fetch();
      }
      @RateLimited({ limit: 2, window: '1h', name: 'rates', store: 'main' })
      async fetch() {
        return 1;
      }
    }
    const rates = new Rates();
    configure({ verify: true });
    try {
      await rates.latest();
      await rates.latest();
      await eventually(() => expect(registry.stats(rates, 'latest')).toMatchObject({ verified: 1 }));
    } finally {
      configure({ verify: undefined });
    }
    expect([await outcome(rates.fetch()), await outcome(rates.fetch())]).toEqual([1, 'RATE_LIMITED']);
  });
});
