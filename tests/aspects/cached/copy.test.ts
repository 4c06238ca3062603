import fc from 'fast-check';
import { runInNewContext } from 'node:vm';
import { isLoaded, lazy } from 'proxyweave';
import { cachedOver, outcomeOf, slowService, useSandbox } from './support';

const reported = useSandbox();

/** What a cache with `copy: true` hands out for a result. */
const copyOf = <T>(value: T) => cachedOver({ copy: true }, () => value).get();

describe('who gets a copy', () => {
  test('three readers each edit their result, and a fourth gets the original', () => {
    const service = cachedOver({ copy: true }, () => ({ items: ['tea'] }));
    for (let reader = 0; reader < 3; reader++) service.get().items.push('edit');
    expect(service.get()).toEqual({ items: ['tea'] });
    expect(service).toHaveStats('get', { executions: 1 });
  });

  test('the starter, the joiners, and the readers of a stale value', async () => {
    const { service, answer } = slowService({ copy: true, ttl: 10, staleWhileRevalidate: 10, staleIfError: 50 });
    const edit = async () => ((await service.get()) as string[]).push('edit');
    const lengths = [edit(), edit(), edit()];
    await answer(['tea']);
    lengths.push(edit());
    jest.advanceTimersByTime(10);
    lengths.push(edit());
    jest.advanceTimersByTime(10);
    lengths.push(edit());
    await answer(new Error('down'));
    lengths.push(edit());
    await answer(new Error('down'));
    expect(await Promise.all(lengths)).toEqual(Array(7).fill(2));
  });

  test("the body's later changes don't reach the cache", () => {
    const state = { count: 1 };
    const service = cachedOver({ copy: true }, () => state);
    service.get();
    state.count++;
    expect(service.get()).toEqual({ count: 1 });
  });

  test.each([undefined, false])('nobody, with copy: %p', (copy) => {
    const service = cachedOver({ copy }, () => ({}));
    expect(service.get()).toBe(service.get());
  });
});

describe('copy: true', () => {
  test('gives equal data that shares no object', () => {
    const objectsIn = (value: unknown): unknown[] => {
      if (typeof value !== 'object' || value === null) return [];
      const inner = value instanceof Map || value instanceof Set ? [...value] : Object.values(value);
      return [value, ...inner.flatMap(objectsIn)];
    };
    const kinds = { withMap: true, withSet: true, withDate: true, withTypedArray: true, withBigInt: true };
    fc.assert(
      fc.property(fc.anything({ ...kinds, withNullPrototype: true, withSparseArray: true }), (value) => {
        const copy = copyOf(value);
        expect(fc.stringify(copy)).toBe(fc.stringify(value));
        const originals = new Set(objectsIn(value));
        expect(objectsIn(copy).filter((object) => originals.has(object))).toEqual([]);
      }),
      { seed: 16, numRuns: 200 },
    );
  });

  test.each([
    Buffer.from('bytes'),
    new Uint16Array([1, 2, 3]).subarray(1),
    new DataView(new Uint8Array([1, 2]).buffer),
    new Uint8Array([1, 2]).buffer,
    /a+/giu,
    new URL('https://example.com/a?b=c'),
    new URLSearchParams('a=1&a=2'),
    runInNewContext('new Map([[1, [new Date(5)]]])'),
  ])('keeps the type and content of %p', (value: object) => {
    const copy = copyOf(value);
    expect(copy).not.toBe(value);
    expect(Object.getPrototypeOf(copy)).toBe(Object.getPrototypeOf(value));
    expect(copy).toEqual(value);
    expect(String(copy)).toBe(String(value));
  });

  test('keeps prototypes, symbol keys, cycles and shared parts', () => {
    const mark = Symbol('mark');
    class Team extends Map<string, unknown> {
      [mark] = { level: 1 };
    }
    class User {
      team = new Team();
      formerTeam = this.team;
      greet() {
        return 'hello';
      }
    }
    const user = new User();
    user.team.set('lead', user);
    const copy = copyOf(user);
    expect(copy.greet()).toBe('hello');
    expect(copy.team).toBeInstanceOf(Team);
    expect(copy.team.get('lead')).toBe(copy);
    expect(copy.formerTeam).toBe(copy.team);
    expect(copy.team[mark]).toEqual({ level: 1 });
    expect(copy.team[mark]).not.toBe(user.team[mark]);
  });

  test('keeps a `__proto__` key as data', () => {
    const copy = copyOf(JSON.parse('{"__proto__":{"admin":true}}'));
    expect(copy.admin).toBeUndefined();
    expect(JSON.stringify(copy)).toBe('{"__proto__":{"admin":true}}');
  });

  test('copies data of any depth', () => {
    type Link = { next?: Link };
    let list: Link = {};
    for (let i = 0; i < 20_000; i++) list = { next: list };
    let length = 0;
    for (let [copy, link] = [copyOf(list), list]; copy.next && copy !== link; length++) {
      [copy, link] = [copy.next, link.next!];
    }
    expect(length).toBe(20_000);
  });

  test('shares what has no copy: functions, errors, promises and objects of the platform', () => {
    const parts = [() => 1, new Error('kept'), Promise.resolve(), new WeakMap(), new AbortController()];
    copyOf(parts).forEach((part, at) => expect(part).toBe(parts[at]));
  });

  test("can't copy #private fields", () => {
    class Money {
      #cents = 5;
      get cents() {
        return this.#cents;
      }
    }
    expect(() => copyOf(new Money()).cents).toThrow(/private member/);
  });
});

describe('copy: a function', () => {
  test('gets the awaited result, and makes every copy', async () => {
    const item = {};
    const service = cachedOver({ copy: (list) => [...list] }, async () => [item]);
    (await service.get()).pop();
    expect((await service.get())[0]).toBe(item);
  });

  test('that throws fails the call, once, and nothing is kept', async () => {
    const error = new Error('no copy');
    const copy = () => {
      throw error;
    };
    const sync = cachedOver({ copy });
    expect(() => sync.get()).toThrow(error);
    expect(await outcomeOf(cachedOver({ copy }, async () => 1).get())).toBe(error);
    expect(sync).toHaveStats('get', { size: 0 });
    expect(reported).toEqual([]);
  });
});

test('a stand-in in a result is shared, and stays unbuilt', () => {
  const client = lazy(() => new URL('https://example.com/'));
  expect((copyOf({ client }) as { client: URL }).client === client).toBe(true);
  expect(isLoaded(client)).toBe(false);
});

describe('fields that are not enumerable', () => {
  test.each([{}, [1], new Map(), new (class Page {})()])('are shared, and stay hidden, on %p', (holder) => {
    const mark = Symbol('mark');
    const meta = { total: 5 };
    const copy = copyOf(Object.defineProperties(holder, { meta: { value: meta }, [mark]: { value: meta } }));
    for (const key of ['meta', mark]) {
      expect(Object.getOwnPropertyDescriptor(copy, key)).toMatchObject({ value: meta, enumerable: false });
      expect(Reflect.get(copy, key)).toBe(meta);
    }
  });

  test("an instance in one is left out, since it may be an ORM's whole session", () => {
    const session = new (class Session {})();
    expect(Reflect.ownKeys(copyOf(Object.defineProperty({ id: 1 }, 'session', { value: session })))).toEqual(['id']);
  });

  test('a hidden getter stays one, and is not run by the copying', () => {
    const get = jest.fn(function (this: { items: number[] }) {
      return this.items.length;
    });
    const copy = copyOf(Object.defineProperty({ items: [1] }, 'count', { get }));
    expect(get).not.toHaveBeenCalled();
    copy.items.push(2);
    expect(Reflect.get(copy, 'count')).toBe(2);
  });
});

describe('an object with a tag of its own', () => {
  test('is copied if it is a Headers', () => {
    const service = cachedOver({ copy: true }, () => new Headers({ a: '1' }));
    service.get().set('a', '2');
    expect(service.get().get('a')).toBe('1');
  });

  test('is otherwise shared, since a copy might not work', () => {
    class Money {
      #cents = 5;
      get [Symbol.toStringTag]() {
        return `Money of ${this.#cents}`;
      }
    }
    class Day extends Date {
      readonly [Symbol.toStringTag] = 'Day';
    }
    const parts = [
      new Money(),
      new Day(),
      new Blob([]),
      new EventTarget(),
      new Request('http://localhost/'),
      [].values(),
    ];
    copyOf(parts).forEach((part, at) => expect(part === parts[at]).toBe(true));
  });
});
