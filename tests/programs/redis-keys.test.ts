import { ObjectId } from 'bson';
import { byIdentity, Cached, keyBy, registry } from 'proxyweave';
import { RateLimited } from 'proxyweave/resilience';
import { outcome } from '../aspects/resilience/support';
import { describeWithRedis } from '../support/redis';
import { useStore } from './workers/limits-workers';

jest.setTimeout(60_000);

class Money {
  constructor(readonly cents: number) {}
}
class Weight {
  constructor(readonly grams: number) {}
}
keyBy(Money, ({ cents }) => cents);
keyBy(Weight, ({ grams }) => grams);

let runs = 0;

class Api {
  @Cached({ ttl: '1h', name: 'find', store: 'main' })
  async find(_key: unknown) {
    return ++runs;
  }

  @RateLimited({ limit: 1, window: '1h', key: (key) => key, name: 'api', store: 'main' })
  async call(_key: unknown) {
    return 'ok';
  }
}

describeWithRedis('keys in Redis', () => {
  useStore();
  const api = new Api();

  test.each<[string, () => unknown, unknown]>([
    ['an ObjectId', () => ({ ids: [new ObjectId('a'.repeat(24))] }), { ids: ['a'.repeat(24)] }],
    ['a class with a rule', () => new Money(5), new Weight(5)],
    ['a long key', () => 'x'.repeat(5000), `${'x'.repeat(4999)}y`],
  ])('%s is matched by a process that has forgotten it', async (_name, make, other) => {
    const first = await api.find(make());
    await api.call(make());
    registry.reset();
    expect([await api.find(make()), await api.find(other)]).toEqual([first, first + 1]);
    expect([await outcome(api.call(make())), await outcome(api.call(other))]).toEqual(['RATE_LIMITED', 'ok']);
  });

  test('a second class of one name is refused, and the first goes on', async () => {
    const [One, Two] = [0, 1].map(() => class Id {});
    for (const Class of [One!, Two!]) keyBy(Class, () => 1);
    const first = await api.find(new One!());
    await expect(api.find(new Two!())).rejects.toThrow(/two that are called Id.*name of its own/);
    expect(await api.find(new One!())).toBe(first);
  });

  test('identity is refused, even when it is asked for', async () => {
    await expect(api.call(byIdentity({}))).rejects.toThrow(/other processes have no way to match byIdentity/);
  });
});
