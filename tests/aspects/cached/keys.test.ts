import fc from 'fast-check';
import { parse } from 'node:querystring';
import { runInNewContext } from 'node:vm';
import { Cached, CacheKeyError, isLoaded, lazy, registry } from 'proxyweave';
import { cachedOver, slowService } from './support';

function share(a: unknown[], b: unknown[]) {
  const service = cachedOver();
  const first = service.get(...a);
  const second = service.get(...b);
  expect([service.get(...a), service.get(...b)]).toEqual([first, second]);
  return first === second;
}

class Point {
  x = 1;
}
class Page extends Array {}
class Stamp extends Date {}
const nine = [1, 2, 3, 4, 5, 6, 7, 8, 9];

describe('arguments', () => {
  // prettier-ignore
  test.each<[unknown[], unknown[]]>([
    [['tea', 'EUR'], ['tea', 'USD']],
    [['a,b', 'c'], ['a', 'b,c']],
    [[1], ['1']],
    [[1], [1n]],
    [[null], [undefined]],
    [[null], [NaN]],
    [[], [undefined]],
    [['a'], ['a', undefined]],
    [[0], [-0]],
    [['a', 0], ['a', -0]],
    [[[1, 2]], [1, 2]],
    [[{}], [[]]],
    [[{}], [{ a: undefined }]],
    [[{ [Symbol('a')]: 1 }], [{ [Symbol('a')]: 1 }]],
    [['__proto__'], ['constructor']],
    [[JSON.parse('{"__proto__":1}')], [{}]],
    [[{ toJSON: () => 1 }], [{ toJSON: () => 1 }]],
    [[new Set([1])], [new Set([2])]],
    [[new Set([{}])], [new Set([{}, {}])]],
    [[new Map([[1, 2]])], [new Set([1, 2])]],
    [[new Date(0)], [new Date(1)]],
    [[new Date(0)], [new Date(0).toISOString()]],
    [[/a/], [/a/i]],
    [[new URL('https://example.com/')], ['https://example.com/']],
    [[new Uint8Array([1])], [new Int8Array([1])]],
    [[Buffer.from([0xfe])], [Buffer.from([0xff])]],
    [['a'.match(/a/)], ['ba'.match(/a/)]],
    [[new Point()], [new Point()]],
    [[new Point()], [{ x: 1 }]],
    [[new Stamp(0)], [new Stamp(0)]],
    [[new Page()], [new Page()]],
    [[Point.prototype], [class Line {}.prototype]],
    [[() => 1], [() => 1]],
    [[Symbol('a')], [Symbol('a')]],
    [[...nine, 10], [...nine, 11]],
  ])('%p and %p differ', (a, b) => expect(share(a, b)).toBe(false));

  // prettier-ignore
  test.each<[unknown[], unknown[]]>([
    [[{ a: 1, b: 2 }], [{ b: 2, a: 1 }]],
    [[NaN], [NaN]],
    [[{ a: '1' }], [parse('a=1')]],
    [[{ a: [new Date(5), /x/g, new Set([1])] }], [runInNewContext('({ a: [new Date(5), /x/g, new Set([1])] })')]],
    [[new Set([1, 2])], [new Set([2, 1])]],
    [[new Map([[{ a: 1 }, 1], [{}, 2]])], [new Map([[{}, 2], [{ a: 1 }, 1]])]],
    [[new URL('https://example.com')], [new URL('https://example.com/')]],
    [[Buffer.from('xab').subarray(1)], [Buffer.from('ab')]],
    [[[Symbol.for('a')]], [[Symbol.for('a')]]],
    [[...nine], [...nine]],
  ])('%p and %p are one key', (a, b) => expect(share(a, b)).toBe(true));

  test('the same object, changed between two calls, misses', () => {
    const service = cachedOver();
    const filter = { tags: ['a'] };
    service.get(filter);
    filter.tags.push('b');
    expect([service.get(filter), service.get({ tags: ['a'] })]).toEqual([2, 1]);
  });

  test('content is taken at the time of the call', async () => {
    const { service, answer } = slowService();
    const filter = { page: 1 };
    void service.get(filter);
    filter.page = 2;
    await answer('first');
    expect(await service.get({ page: 1 })).toBe('first');
  });

  test('a class instance stays one key when it changes', () => {
    const service = cachedOver();
    const point = new Point();
    service.get(point);
    point.x++;
    expect(service.get(point)).toBe(1);
  });
});

describe('key', () => {
  test('picks what matters, by the same rules, with the instance as `this`', () => {
    class Shop {
      currency = 'EUR';
      @Cached({
        key(item) {
          return { id: item.id, currency: this.currency };
        },
      })
      price(item: { id: number }, requestId: string) {
        return `${item.id} ${this.currency} ${requestId}`;
      }
    }
    const shop = new Shop();
    expect([shop.price({ id: 1 }, 'a'), shop.price({ id: 1 }, 'b')]).toEqual(['1 EUR a', '1 EUR a']);
    shop.currency = 'USD';
    expect(shop.price({ id: 1 }, 'c')).toBe('1 USD c');
  });

  test('that throws fails the call before the body runs', () => {
    const service = cachedOver({ key: (user) => user.id });
    expect(() => service.get(undefined)).toThrow(TypeError);
    expect(service).toHaveStats('get', { executions: 0 });
  });
});

describe('limits', () => {
  const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);
  const cyclic = { id: 7, self: {} };
  cyclic.self = cyclic;
  const cyclicSet = new Set();
  cyclicSet.add(cyclicSet);

  test('64 levels and 100,000 values are accepted', () => {
    expect(share([nested(64)], [nested(64)])).toBe(true);
    expect(cachedOver().get(Array(99_999).fill(0))).toBe(1);
  });

  test.each([
    ['a cycle', cyclic, /cyclic/],
    ['a cycle through a Set', cyclicSet, /cyclic/],
    ['65 levels', nested(65), /64 levels/],
    ['100,001 values', Array(100_000).fill(0), /100,?000 values/],
    ['a huge sparse array', Array(2 ** 32 - 1), /100,?000 values/],
  ])('%s is refused, naming the member and the `key` option', (_name, argument, cause) => {
    const service = cachedOver();
    expect(() => service.get(argument)).toThrow(CacheKeyError);
    expect(() => service.get(argument)).toThrow(cause);
    expect(() => service.get(argument)).toThrow(/Service\.get.*`key` option/);
    expect(service).toHaveStats('get', { executions: 0, size: 0 });
  });

  test('the work ends at the limit, however large the argument unfolds', () => {
    let reads = 0;
    let tree: unknown = {
      get leaf() {
        return ++reads;
      },
    };
    for (let level = 0; level < 60; level++) tree = [tree, tree];
    expect(() => cachedOver().get(tree)).toThrow(CacheKeyError);
    expect(reads).toBeLessThanOrEqual(100_000);
  });

  test('an async method rejects', async () => {
    class Service {
      @Cached()
      async get(_argument: unknown) {}
    }
    await expect(new Service().get(cyclic)).rejects.toMatchObject({ code: 'INVALID_CACHE_KEY' });
  });

  test('`key` is the way out', () => {
    const service = cachedOver({ key: (node) => node.id });
    expect([service.get(cyclic), service.get(cyclic)]).toEqual([1, 1]);
  });
});

describe('two argument lists share an entry exactly when they are the same key', () => {
  // A recipe describes a value. The oracle compares recipes, and so never looks at what the cache sees.
  type Recipe =
    | { kind: 'atom'; at: number }
    | { kind: 'text' | 'regexp' | 'url' | 'buffer' | 'bytes'; text: string }
    | { kind: 'date'; at: number }
    | { kind: 'array'; parts: Recipe[] }
    | { kind: 'set'; parts: Recipe[] }
    | { kind: 'object' | 'map'; fields: [string, Recipe][] };

  // No two of these are the same key.
  const atoms = [
    ...[0, -0, 1, -1, NaN, Infinity, 0n, 1n, true, false, null, undefined],
    ...[Symbol('a'), Symbol('a'), Symbol.for('a'), Symbol.iterator, new Point(), new Point(), () => 1, () => 1],
  ];
  const fragments = ['1', 'a', ',', ':', ';', '"', '[', ']', '{', '}', 's1:', 'n1;', 'u', 'null', '__proto__'];
  const text = fc.string({ unit: fc.constantFrom(...fragments), maxLength: 2 });
  const { recipe } = fc.letrec<{ recipe: Recipe }>((tie) => ({
    recipe: fc.oneof(
      { maxDepth: 3 },
      fc.record({ kind: fc.constant('atom' as const), at: fc.nat(atoms.length - 1) }),
      fc.record({ kind: fc.constant('text' as const), text }),
      fc.record({ kind: fc.constantFrom('regexp', 'url', 'buffer', 'bytes'), text }),
      fc.record({ kind: fc.constant('date' as const), at: fc.nat(2) }),
      fc.record({ kind: fc.constant('array' as const), parts: fc.array(tie('recipe'), { maxLength: 3 }) }),
      fc.record({
        kind: fc.constant('set' as const),
        parts: fc.uniqueArray(tie('recipe'), { maxLength: 3, comparator: sameInSet }),
      }),
      fc.record({
        kind: fc.constantFrom('object', 'map'),
        fields: fc.uniqueArray(fc.tuple(text, tie('recipe')), { maxLength: 3, selector: ([name]) => name }),
      }),
    ),
  }));

  // A Set turns -0 into 0, so a recipe with -0 directly in one means the same as with 0.
  function inSet(part: Recipe): Recipe {
    return part.kind === 'atom' && part.at === 1 ? { kind: 'atom', at: 0 } : part;
  }

  function sameInSet(a: Recipe, b: Recipe) {
    return same(inSet(a), inSet(b));
  }

  function same(a: Recipe, b: Recipe): boolean {
    if (a.kind !== b.kind) return false;
    if ('at' in a) return a.at === (b as typeof a).at;
    if ('text' in a) return a.text === (b as typeof a).text;
    if ('fields' in a) {
      const other = new Map((b as typeof a).fields);
      return (
        a.fields.length === other.size && a.fields.every(([name, x]) => other.has(name) && same(x, other.get(name)!))
      );
    }
    const { parts } = b as typeof a;
    if (a.parts.length !== parts.length) return false;
    return a.parts.every((x, at) => (a.kind === 'array' ? same(x, parts[at]!) : parts.some((y) => sameInSet(x, y))));
  }

  const realms = [globalThis, runInNewContext('this') as typeof globalThis] as const;

  /** The twin is built in another realm, with every unordered part reversed. */
  function build(recipe: Recipe, twin: boolean): unknown {
    const realm = realms[twin ? 1 : 0];
    const ordered = <T>(items: T[]) => (twin ? items.reverse() : items);
    if ('at' in recipe) return recipe.kind === 'atom' ? atoms[recipe.at] : new realm.Date(recipe.at);
    if ('parts' in recipe) {
      const parts = recipe.parts.map((part) => build(part, twin));
      return recipe.kind === 'array' ? realm.Array.from(parts) : new realm.Set(ordered(parts));
    }
    if ('fields' in recipe) {
      const fields = ordered(recipe.fields.map(([name, part]) => [name, build(part, twin)] as const));
      return recipe.kind === 'map' ? new realm.Map(fields) : realm.Object.fromEntries(fields);
    }
    if (recipe.kind === 'regexp') return new realm.RegExp(recipe.text.replace(/\W/g, '\\$&'));
    if (recipe.kind === 'url') return new URL(`https://example.com/${encodeURIComponent(recipe.text)}`);
    if (recipe.kind === 'text') return recipe.text;
    return recipe.kind === 'buffer' ? Buffer.from(recipe.text) : new realm.Uint8Array(Buffer.from(recipe.text));
  }

  /** Lists that a careless key would take for this one: regrouped, cut, padded, reordered or of another kind. */
  function neighbours(parts: Recipe[]): Recipe[][] {
    const swaps: Record<string, string> = { object: 'map', map: 'object', set: 'array', text: 'url', buffer: 'bytes' };
    return [
      [{ kind: 'array', parts }],
      parts.flatMap((part) => ('parts' in part ? part.parts : [part])),
      parts.slice(1),
      [...parts, { kind: 'atom', at: atoms.indexOf(undefined) }],
      [...parts].reverse(),
      parts.map((part) => ({ ...part, kind: swaps[part.kind] ?? part.kind }) as Recipe),
    ];
  }

  const lists = fc
    .array(fc.oneof(fc.array(recipe, { maxLength: 2 }), fc.array(recipe, { maxLength: 10 })), { maxLength: 8 })
    .map((some) => some.flatMap((parts) => [parts, ...neighbours(parts)]));
  const sameList = (a: Recipe[], b: Recipe[]) => same({ kind: 'array', parts: a }, { kind: 'array', parts: b });
  const argsOf = (parts: Recipe[], twin: boolean) => parts.map((part) => build(part, twin));

  test.each([
    ['by default', {}],
    ['through `key`', { key: (...args: unknown[]) => args }],
  ])('%s', (_name, options) => {
    fc.assert(
      fc.property(lists, (all) => {
        const service = cachedOver(options);
        const results = all.map((parts) => service.get(...argsOf(parts, false)));
        const firstEqual = all.map((parts) => all.findIndex((other) => sameList(parts, other)));
        expect(results.map((result) => results.indexOf(result))).toEqual(firstEqual);
        expect(all.map((parts) => service.get(...argsOf(parts, true)))).toEqual(results);
      }),
      { seed: 9, numRuns: 120 },
    );
  });

  test('and an eviction by arguments drops that entry alone, with or without trailing undefined', () => {
    const isUndefined = (part?: Recipe) => part?.kind === 'atom' && atoms[part.at] === undefined;
    const trimmed = (parts: Recipe[]): Recipe[] => (isUndefined(parts.at(-1)) ? trimmed(parts.slice(0, -1)) : parts);
    fc.assert(
      fc.property(lists, fc.nat(), (all, pick) => {
        fc.pre(all.length > 0);
        const service = cachedOver();
        const evicted = all[pick % all.length]!;
        const before = all.map((parts) => service.get(...argsOf(parts, false)));
        void registry.evict(service, 'get', argsOf(evicted, true));
        const reloaded = all.map((parts, at) => service.get(...argsOf(parts, false)) !== before[at]);
        expect(reloaded).toEqual(all.map((parts) => sameList(trimmed(parts), trimmed(evicted))));
      }),
      { seed: 10, numRuns: 80 },
    );
  });
});

test('stand-ins go by identity, and keying builds none', () => {
  const [one, two] = [1, 2].map((value) => lazy(() => new Map([['x', value]])));
  expect([share([one], [two]), share([[one]], [[two]]), share([one], [one])]).toEqual([false, false, true]);
  expect(isLoaded(one!)).toBe(false);
});
