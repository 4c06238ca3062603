import { byIdentity, CacheKeyError, configure, keyBy } from 'proxyweave';
import { cachedOver } from '../aspects/cached/support';

afterEach(() => configure({ strict: undefined }));

function errorOf(call: () => unknown) {
  try {
    call();
  } catch (error) {
    expect(error).toBeInstanceOf(CacheKeyError);
    return (error as Error).message;
  }
  throw new Error('The call was not refused.');
}

describe('under strict, a cache refuses', () => {
  class Money {
    constructor(readonly cents: number) {}
  }

  test.each<[string, unknown, RegExp]>([
    ['an instance', new Money(1), /Service\.get .*instance of Money.*`key` option.*keyBy\(Money, .*byIdentity\(\)/],
    ['one inside a record', { prices: [new Money(1)] }, /instance of Money/],
    ['a function', () => {}, /a function.*`key` option.*byIdentity\(\)/],
    ['a signal', new AbortController().signal, /AbortSignal.*`key` option that picks what matters, such as an id\. /],
  ])('%s, also one that it has an entry for', (_, argument, message) => {
    const service = cachedOver();
    expect([service.get(argument), service.get(argument)]).toEqual([1, 1]);
    configure({ strict: true });
    expect(errorOf(() => service.get(argument))).toMatch(message);
  });

  test('an instance until each of the fixes is made', () => {
    configure({ strict: true });
    class Price extends Money {}
    const [one, equal] = [new Price(1), new Price(1)];
    const results = (service: { get(price: Price): unknown }) => [one, one, equal].map((price) => service.get(price));
    expect(results(cachedOver({ key: (price) => price.cents }))).toEqual([1, 1, 1]);
    expect(results(cachedOver({ key: byIdentity }))).toEqual([1, 1, 2]);
    keyBy(Price, (price) => price.cents);
    expect(results(cachedOver())).toEqual([1, 1, 1]);
  });

  test('a `key` that returns undefined, and takes null', () => {
    const service = cachedOver({ key: (user) => user.id });
    expect(service.get({})).toBe(1);
    configure({ strict: true });
    expect(errorOf(() => service.get({}))).toMatch(/Service\.get .*`key` returned undefined.*return null/);
    expect([service.get({ id: null }), service.get({ id: null })]).toEqual([2, 2]);
  });
});

describe.each([false, true])('with strict %s, a node that has a parent link', (strict) => {
  beforeEach(() => configure({ strict }));
  const root = { children: [] as object[] };
  const node = { parent: root };
  root.children.push(node);

  test('is refused with the advice to add a `key`', () => {
    expect(errorOf(() => cachedOver().get(node))).toMatch(/an argument is cyclic.*Give it a `key` option/);
  });

  test('is refused from a `key` with the advice to use byIdentity, which works', () => {
    const message = errorOf(() => cachedOver({ key: (first) => first }).get(node));
    expect(message).toMatch(/what its `key` returned is cyclic.*byIdentity\(\)/);
    expect(message).not.toContain('Give it a `key`');
    const service = cachedOver({ key: (first) => byIdentity(first) });
    expect([service.get(node), service.get(node), service.get({ parent: root })]).toEqual([1, 1, 2]);
  });
});
