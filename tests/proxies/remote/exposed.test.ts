import {
  DeclarationError,
  defineAspect,
  explain,
  Guarded,
  isLoaded,
  Lazy,
  lazy,
  Logged,
  proxy,
  registry,
  weave,
} from 'proxyweave';
import { Exposed, serve } from 'proxyweave/remote';
import { connect, reported } from './support';

const NOT_FOUND = { code: 'REMOTE_NO_METHOD' };
const Quiet = Logged({ logger: () => {} });

class Counter {
  #count = 0;

  @Exposed
  next() {
    return ++this.#count;
  }
  secret() {
    return 'secret';
  }
}

test('an exposed method is still an ordinary one, and the registry counts both kinds of call', async () => {
  const counter = Object.freeze(new Counter()) as Counter;
  expect(counter.next()).toBe(1);
  expect(await (await connect(counter)).next()).toBe(2);
  expect(registry.stats(counter, 'next')).toMatchObject({ calls: 2, executions: 2 });
  expect(explain(Counter, 'next').map(({ aspect }) => aspect)).toEqual(['Exposed']);
});

test('on a class it covers own and inherited methods, but no accessor or lifecycle hook', async () => {
  @Exposed({ except: 'wipe' })
  class Open extends Counter {
    wipe() {}
    onModuleDestroy() {}
    get size() {
      return () => 1;
    }
  }
  const open = await connect(new Open());
  expect([await open.next(), await open.secret()]).toEqual([1, 'secret']);
  await expect(open.wipe()).rejects.toMatchObject(NOT_FOUND);
  await expect(open.size()).rejects.toMatchObject(NOT_FOUND);
  expect(() => explain(Open, 'onModuleDestroy')).toThrow("isn't decorated");
  await expect((await connect(new Counter())).secret()).rejects.toMatchObject(NOT_FOUND);
});

describe('an override, which lacks the guards of its parent, is not exposed', () => {
  class Vault {
    @Exposed
    @Guarded()
    open() {
      return 'parent';
    }
    @Exposed
    ping() {}
  }
  class Plain extends Vault {
    override open() {
      return 'child';
    }
  }
  class Decorated extends Vault {
    @Quiet
    override open() {
      return 'child';
    }
  }
  class Field extends Vault {
    override open = () => 'child';
  }
  @Lazy
  class LazyField extends Field {}

  test.each([Plain, Decorated, Field, LazyField])('%p', async (Child) => {
    const child = await connect<Vault>(new Child());
    await expect(child.open()).rejects.toMatchObject(NOT_FOUND);
    await expect(child.ping()).resolves.toBeUndefined();
  });
});

test("a method stays exposed under another library's decorator and a subclass's own", async () => {
  class Base {
    next() {
      return 1;
    }
  }
  const doubled = (_target: object, _key: unknown, descriptor: PropertyDescriptor) => ({
    ...descriptor,
    value(this: object) {
      return 2 * descriptor.value.call(this);
    },
  });
  weave(Base, { next: [doubled as never, Exposed()] });
  @Quiet
  class Child extends Base {}
  expect(await (await connect(new Base())).next()).toBe(2);
  expect(await (await connect(new Child())).next()).toBe(2);
});

test('a bound or spied method stays exposed', async () => {
  const [bound, spied] = [new Counter(), new Counter()];
  bound.next = bound.next.bind(bound);
  jest.spyOn(spied, 'next').mockReturnValue(42);
  expect(await (await connect(bound)).next()).toBe(1);
  expect(await (await connect(spied)).next()).toBe(42);
});

test('static methods are served from the class', async () => {
  class Clock {
    @Exposed
    static zone() {
      return 'UTC';
    }
  }
  expect(await (await connect(Clock)).zone()).toBe('UTC');
});

test('a lazy class is built by its first exposed call', async () => {
  @Lazy
  class Late extends Counter {}
  const service = new Late();
  const late = await connect(service);
  await expect(late.secret()).rejects.toMatchObject(NOT_FOUND);
  expect(isLoaded(service)).toBe(false);
  expect([await late.next(), await late.next()]).toEqual([1, 2]);
});

test('a lazy() service is built by its first request, and again if that failed', async () => {
  const factory = jest.fn(() => new Counter());
  factory.mockImplementationOnce(() => {
    throw new Error('not yet');
  });
  const counter = await connect(lazy(factory));
  expect(factory).not.toHaveBeenCalled();
  await expect(counter.next()).rejects.toMatchObject({ code: 'REMOTE_INTERNAL' });
  expect(reported).toMatchObject([{ error: { message: 'not yet' } }]);
  expect(await counter.next()).toBe(1);
  await expect(counter.secret()).rejects.toMatchObject(NOT_FOUND);
});

test("proxy() exposes an object that we don't own, and adds aspects to one that is exposed", async () => {
  const map = await connect(proxy(new Map([['a', 1]]), { get: [Exposed()] }));
  expect(await map.get('a')).toBe(1);
  await expect(map.clear()).rejects.toMatchObject(NOT_FOUND);

  const guarded = await connect(
    proxy(
      lazy(() => new Counter()),
      { next: [Guarded()], secret: [Quiet] },
    ),
  );
  await expect(guarded.next()).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  await expect(guarded.secret()).rejects.toMatchObject(NOT_FOUND);
});

test('another aspect of the same name exposes nothing', () => {
  const Namesake = defineAspect({ name: 'Exposed', wrap: (next) => next });
  expect(() => serve(proxy(new Map(), { get: [Namesake()] }))).toThrow('exposes nothing');
});

test.each([
  ["can't stand on a getter", () => proxy(new Map(), { size: [Exposed()] })],
  ['no option', () => proxy(new Map(), { get: [Exposed({ name: 'x' } as never)] })],
  ['distinct names', () => proxy(new Map(), { get: [Exposed({ params: ['a', 'a'] })] })],
  ['of one method', () => Exposed({ params: ['a'] })(class {})],
  ["generator can't be sent", () => proxy({ async *rows() {} }, { rows: [Exposed()] })],
])('misuse fails at once: %s', (message, declare) => {
  expect(declare).toThrow(DeclarationError);
  expect(declare).toThrow(message);
});

test.each([
  ['needs an object', () => serve(undefined as never)],
  ['exposes nothing', () => serve({ find() {} })],
  ['pass an instance', () => serve(Counter)],
  ['`maxBodyBytes` is 0', () => serve(new Counter(), { maxBodyBytes: 0 })],
  ["no option 'auth'", () => serve(new Counter(), { auth() {} } as never)],
])('serve() refuses bad arguments: %s', (message, start) => {
  expect(start).toThrow(message);
});
