import { ObjectId, UUID } from 'bson';
import { Types } from 'mongoose';
import { byIdentity, Cached, CacheKeyError, configure, isLoaded, keyBy, lazy, registry } from 'proxyweave';
import { Batched, CircuitBreaker, Locked, RateLimited } from 'proxyweave/resilience';
import { outcome, outcomeNow } from '../aspects/resilience/support';

afterEach(() => configure({ strict: undefined, onError: undefined }));

function counter(key?: (value: unknown) => unknown) {
  class Service {
    runs = 0;
    @Cached({ key, per: 'everyone' })
    get(_value: unknown) {
      return ++this.runs;
    }
  }
  return new Service();
}

function share(a: unknown, b: unknown, key?: (value: unknown) => unknown) {
  const service = counter(key);
  return service.get(a) === service.get(b);
}

class Money {
  #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
keyBy(Money, (money) => money.cents);

const HEX = '64b7f0c2a1b2c3d4e5f60718';
const OTHER = '64b7f0c2a1b2c3d4e5f60719';

describe.each<[string, (which: 0 | 1) => object]>([
  ["bson's ObjectIds", (which) => new ObjectId([HEX, OTHER][which])],
  ["Mongoose's ObjectIds", (which) => new Types.ObjectId([HEX, OTHER][which])],
  ['instances of a class with a rule', (which) => new Money(which)],
  [
    'objects that hold them',
    (which) => ({ in: [new Set([new Map([[new Money(0), new ObjectId([HEX, OTHER][which])]])])] }),
  ],
])('equal %s are one key', (_name, make) => {
  describe.each([false, true])('with strict %s', (strict) => {
    beforeEach(() => configure({ strict }));

    test('in a cache and its evictions', async () => {
      const service = counter();
      expect([0, 0, 1].map((which) => service.get(make(which as 0)))).toEqual([1, 1, 2]);
      await registry.evict(service, 'get', [make(0)]);
      expect([service.get(make(0)), service.get(make(1))]).toEqual([3, 2]);
    });

    test('in a lock, a quota and a circuit', async () => {
      class Service {
        @Locked({ key: (id) => id, wait: 0 })
        async locked(_id: object) {}
        @RateLimited({ limit: 1, window: '1m', key: (id) => id })
        limited(_id: object) {}
        @CircuitBreaker({ failures: 1, key: (id) => id })
        failing(_id: object) {
          throw new Error('down');
        }
      }
      const service = new Service();
      const ids = [make(0), make(0), make(1)];
      expect(await Promise.all(ids.map((id) => outcome(service.locked(id))))).toEqual([
        undefined,
        'LOCK_TIMEOUT',
        undefined,
      ]);
      expect(ids.map((id) => outcomeNow(() => service.limited(id)))).toEqual([undefined, 'RATE_LIMITED', undefined]);
      expect(ids.map((id) => outcomeNow(() => service.failing(id)))).toEqual(['down', 'CIRCUIT_OPEN', 'down']);
    });

    test('in a batch and the Map that answers it', async () => {
      class Service {
        @Batched({ via: 'findMany' })
        async find(_id: object): Promise<unknown> {
          return undefined;
        }
        async findMany(ids: object[]) {
          return new Map([[make(0), `one of ${ids.length}`]]);
        }
      }
      const service = new Service();
      const found = await Promise.all([make(0), make(0), make(1)].map((id) => service.find(id)));
      expect(found).toEqual(['one of 2', 'one of 2', undefined]);
    });
  });
});

describe('an ObjectId', () => {
  test('is the same key from a second copy of bson', () => {
    let Second = ObjectId;
    jest.isolateModules(() => void (Second = jest.requireActual('bson').ObjectId));
    expect(Second).not.toBe(ObjectId);
    expect(share(new ObjectId(HEX), new Second(HEX))).toBe(true);
  });

  test('is the same key under the mark that bson had before 5', () => {
    class ObjectID {
      _bsontype = 'ObjectID';
      toHexString() {
        return HEX;
      }
    }
    expect(share(new ObjectId(HEX), new ObjectID())).toBe(true);
  });

  test('is not its digits, a plain look-alike or another type of bson', () => {
    for (const other of [HEX, { _bsontype: 'ObjectId', toHexString: () => HEX }, new UUID()]) {
      expect(share(new ObjectId(HEX), other)).toBe(false);
    }
  });
});

describe('keyBy', () => {
  test('makes the class part of the key, also between two of one name', () => {
    const [One, Two] = [0, 1].map(() => class Id {});
    for (const Class of [One!, Two!]) keyBy(Class, () => 1);
    expect([share(new One!(), new One!()), share(new One!(), new Two!()), share(new One!(), 1)]).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('leaves a subclass to identity, says so once, and takes a rule for it', () => {
    class Taxed extends Money {
      constructor(readonly rate: number) {
        super(1);
      }
    }
    const onError = jest.fn();
    configure({ onError });
    expect(share(new Taxed(5), new Taxed(7))).toBe(false);
    expect(onError.mock.calls.map(([error]) => error.message)).toEqual([
      expect.stringMatching(/keyBy\(Money\).*keyBy\(Taxed/),
    ]);
    keyBy(Taxed, ({ cents, rate }) => [cents, rate]);
    expect([share(new Taxed(5), new Taxed(5)), share(new Taxed(5), new Taxed(7))]).toEqual([true, false]);
  });

  test("doesn't find the entries of a rule that it replaced", () => {
    class Pair {
      constructor(
        readonly a: number,
        readonly b: number,
      ) {}
    }
    const service = counter();
    keyBy(Pair, ({ a }) => a);
    service.get(new Pair(1, 2));
    keyBy(Pair, ({ b }) => b);
    expect(service.get(new Pair(2, 1))).toBe(2);
  });

  test('takes a class with a private constructor', () => {
    class Email {
      private constructor(readonly text: string) {}
      static of = (text: string) => new Email(text);
    }
    keyBy(Email, (email) => email.text.toLowerCase());
    expect(share(Email.of('A@b'), Email.of('a@b'))).toBe(true);
  });

  test('builds no stand-in', () => {
    const standIn = lazy(() => new Money(1));
    expect(share(standIn, new Money(1))).toBe(false);
    expect(isLoaded(standIn)).toBe(false);
  });

  test('is not replaced by toJSON', () => {
    class Secret {
      toJSON() {
        return 'hidden';
      }
    }
    expect(share(new Secret(), new Secret())).toBe(false);
  });

  test.each([
    ['undefined', () => undefined, /keyBy\(Odd\) returned undefined/],
    ['a promise', () => Promise.reject(new Error('unheard')), /keyBy\(Odd\) returned a promise/],
    ['the object itself', (odd: object) => odd, /cyclic/],
  ])('refuses a call if the rule returns %s', (_name, read, message) => {
    class Odd {}
    keyBy(Odd, read);
    expect(() => counter().get(new Odd())).toThrow(message);
  });

  test.each([
    [undefined, String],
    [() => {}, String],
    [Object, String],
    [Array, String],
    [Money, 'cents'],
  ])('refuses %p with %p', (Class, read) => {
    expect(() => keyBy(Class as never, read as never)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  });
});

describe('byIdentity', () => {
  test.each([false, true])('keys a cyclic node by which one it is, with strict %s', (strict) => {
    configure({ strict });
    const [one, two] = [0, 1].map(() => {
      const parent = { children: [] as object[] };
      parent.children.push({ parent });
      return parent;
    });
    const key = (node: unknown) => ({ node: byIdentity(node) });
    expect([share(one, one, key), share(one, two, key)]).toEqual([true, false]);
  });

  test('outranks a rule, and leaves a primitive as it is', () => {
    expect([share(new Money(1), new Money(1), byIdentity), share('a', 'a', byIdentity)]).toEqual([false, true]);
  });
});

describe('the keys of a quota, a circuit and a lock', () => {
  class Customer {}
  class Service {
    @RateLimited({ limit: 9, window: '1m', key: (value) => value })
    async limited(_value: unknown) {}
    @CircuitBreaker({ key: (value) => value })
    async broken(_value: unknown) {}
    @Locked({ key: (value) => value })
    async locked(_value: unknown) {}
  }

  describe.each(['limited', 'broken', 'locked'] as const)('%s', (member) => {
    const call = (value: unknown) => new Service()[member](value);

    test.each([
      [new Customer(), /instance of Customer.*keyBy\(Customer.*byIdentity/],
      [{ deep: [() => {}] }, /a function.*byIdentity/],
      [undefined, /`key` returned undefined/],
    ])('refuses %p from the moment that strict is on', async (value, message) => {
      await call(value);
      configure({ strict: true });
      await expect(call(value)).rejects.toThrow(CacheKeyError);
      await expect(call(value)).rejects.toThrow(message);
    });

    test('takes null, a symbol and byIdentity under strict', async () => {
      configure({ strict: true });
      const values = [null, [Symbol('mode')], byIdentity(new Customer())];
      expect(await Promise.all(values.map(call))).toEqual([undefined, undefined, undefined]);
    });

    test("doesn't advise a `key` that is already there", async () => {
      const node = { parent: {} };
      node.parent = node;
      await expect(call(node)).rejects.toThrow(/what its `key` returned is cyclic.*Make `key` return.*byIdentity/);
    });
  });
});

test("under strict a batch refuses an instance, and doesn't advise an option that it lacks", async () => {
  class Service {
    @Batched({ via: 'findMany' })
    async find(_id: object) {}
    async findMany(ids: object[]) {
      return ids;
    }
  }
  configure({ strict: true });
  const { message } = await new Service().find(new (class Id {})()).catch((error) => error);
  expect(message).toContain('keyBy(Id');
  expect(message).not.toContain('`key`');
});
