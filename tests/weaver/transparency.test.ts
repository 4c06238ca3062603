import { Cached, configure, Guarded, Lazy, Logged, proxy, registry, runAs } from 'proxyweave';
import {
  admin,
  forbidden,
  guest,
  isStandard,
  recorder,
  setMetadata,
  unauthenticated,
  untyped,
  wrapper,
} from './scenery';

beforeEach(() => configure({ logger: () => {} }));

describe('a woven member', () => {
  test('runs a decorated override and its decorated super, on every call', () => {
    class Base {
      @Logged
      greet(name: string) {
        return `hello ${name}`;
      }
    }
    class Loud extends Base {
      @Logged
      override greet(name: string) {
        return `${super.greet(name)}!`;
      }
    }
    const loud = new Loud();
    expect(Array.from({ length: 5 }, () => loud.greet('Ada'))).toEqual(Array(5).fill('hello Ada!'));
    expect(Loud).toHaveStats('greet', { executions: 5 });
    expect(Base).toHaveStats('greet', { executions: 5 });
  });

  test('keeps the caches of an override and its super apart', () => {
    class Base {
      @Cached
      price(n: number) {
        return n;
      }
    }
    class Taxed extends Base {
      @Cached
      override price(n: number) {
        return super.price(n) * 2;
      }
      net(n: number) {
        return super.price(n);
      }
    }
    const taxed = new Taxed();
    expect([taxed.price(3), taxed.net(3), taxed.price(3)]).toEqual([6, 3, 6]);
  });

  test('keeps a class-scoped cache for each subclass that inherits it', () => {
    abstract class Table {
      abstract readonly kind: string;
      @Cached({ scope: 'class' })
      byId(id: number) {
        return `${this.kind} ${id}`;
      }
    }
    class Users extends Table {
      kind = 'user';
    }
    class Orders extends Table {
      kind = 'order';
    }
    expect([new Users().byId(7), new Orders().byId(7), new Users().byId(7)]).toEqual(['user 7', 'order 7', 'user 7']);
    expect(Table).toHaveStats('byId', { executions: 2, hits: 1 });
  });

  test('reaches #private fields when woven, lazily built or behind proxy()', () => {
    class Counter {
      #n = 0;
      @Logged
      next() {
        return ++this.#n;
      }
      plain() {
        return ++this.#n;
      }
    }
    @Lazy
    class LazyCounter extends Counter {}
    for (const counter of [new Counter(), new LazyCounter(), proxy(new Counter(), { next: [Logged()] })]) {
      expect([counter.next(), counter.plain(), counter.next()]).toEqual([1, 2, 3]);
    }
  });

  test('applies its aspects to self-calls', () => {
    class Reports {
      @Guarded({ roles: ['admin'] })
      @Cached
      load(id: number) {
        return id;
      }
      report() {
        return this.load(1) + this.load(1);
      }
    }
    const reports = new Reports();
    expect(runAs(admin, () => reports.report())).toBe(2);
    expect(() => runAs(guest, () => reports.report())).toThrow(forbidden);
    expect(reports).toHaveStats('load', { calls: 3, executions: 1, denied: 1 });
  });

  test('can be static or symbol-named', () => {
    const find = Symbol('find');
    class Directory {
      static base = 10;
      @Cached
      static add(n: number) {
        return this.base + n;
      }
      @Guarded
      [find]() {
        return 'found';
      }
    }
    class Branch extends Directory {
      static override base = 20;
    }
    expect([Directory.add(1), Directory.add(1), Branch.add(1)]).toEqual([11, 11, 21]);
    expect(Directory).toHaveStats('add', { calls: 2, hits: 1 });
    expect(() => new Directory()[find]()).toThrow('Directory[find]');
    expect(Directory).toHaveStats(find, { denied: 1 });
  });

  test('keeps a static and an instance member of one name apart', () => {
    class Twin {
      @Guarded
      static who() {
        return 'static';
      }
      @Cached
      who() {
        return 'instance';
      }
    }
    expect(new Twin().who()).toBe('instance');
    expect(() => Twin.who()).toThrow(unauthenticated);
  });

  test('works on a frozen instance, and adds no key to any', () => {
    class Point {
      x = 1;
      @Logged
      @Cached
      double() {
        return this.x * 2;
      }
    }
    for (const point of [new Point(), Object.freeze(new Point())]) {
      expect([point.double(), point.double()]).toEqual([2, 2]);
      expect(Reflect.ownKeys(point)).toEqual(['x']);
      expect(point).toHaveStats('double', { executions: 1 });
    }
    expect(Reflect.ownKeys(Point.prototype)).toEqual(['constructor', 'double']);
  });

  test('keeps its name, length, kind and attributes', () => {
    class Service {
      @Logged
      @Guarded
      async find(_a: number, _b: number) {}
    }
    const { value, ...attributes } = Object.getOwnPropertyDescriptor(Service.prototype, 'find')!;
    expect([value.name, value.length, value[Symbol.toStringTag]]).toEqual(['find', 2, 'AsyncFunction']);
    expect(attributes).toEqual({ writable: true, enumerable: false, configurable: true });
    expect(() => new value()).toThrow(TypeError);
  });

  test('gets exactly the arguments and the `this` that it was given', () => {
    class Echo {
      @Logged
      echo(this: unknown, ...args: unknown[]) {
        return [this, args];
      }
    }
    const { echo } = new Echo();
    expect(echo(1, undefined)).toStrictEqual([undefined, [1, undefined]]);
    expect(echo.call('text')).toStrictEqual(['text', []]);
  });

  test('passes errors through unchanged', async () => {
    const error = Object.freeze(new Error('no'));
    @Logged
    @Guarded
    @Cached
    class Failing {
      now() {
        throw error;
      }
      async later() {
        throw error;
      }
    }
    const failing = new Failing();
    await expect(runAs(admin, async () => failing.now())).rejects.toBe(error);
    await expect(runAs(admin, () => failing.later())).rejects.toBe(error);
    expect(failing).toHaveStats('now', { errors: 1 });
    expect(failing).toHaveStats('later', { errors: 1 });
  });

  test("leaves a thenable that isn't a promise unstarted, and keeps a promise's handles", async () => {
    const query = { then: jest.fn() };
    class Queries {
      @Logged
      @Guarded
      builder() {
        return query;
      }
      @Logged
      request() {
        return Object.assign(Promise.resolve(1), { cancel: 'handle' });
      }
    }
    expect(runAs(admin, () => new Queries().builder())).toBe(query);
    expect(new Queries().request().cancel).toBe('handle');
    await Promise.resolve();
    expect(query.then).not.toHaveBeenCalled();
  });

  test('can be a generator', () => {
    class Numbers {
      @Guarded
      *upTo(n: number) {
        for (let i = 1; i <= n; i++) yield i;
      }
    }
    expect([...runAs(admin, () => new Numbers().upTo(3))]).toEqual([1, 2, 3]);
    expect(() => new Numbers().upTo(3)).toThrow(unauthenticated);
  });

  test.each(['before', 'after'])('can be spied on and restored %s its first call', (when) => {
    class Service {
      @Cached
      find(id: number) {
        return `real ${id}`;
      }
    }
    const service = new Service();
    if (when === 'after') service.find(1);
    const spy = jest.spyOn(Service.prototype, 'find');
    expect(service.find(1)).toBe('real 1');
    spy.mockReturnValue('fake');
    expect(service.find(1)).toBe('fake');
    expect(spy).toHaveBeenCalledTimes(2);
    spy.mockRestore();
    expect(service.find(1)).toBe('real 1');
    expect(service).toHaveStats('find', { executions: 1 });
  });

  test('works on an object that was made without its constructor', () => {
    class Entity {
      @Guarded
      secret() {}
    }
    const entity: Entity = Object.create(Entity.prototype);
    expect(() => entity.secret()).toThrow(unauthenticated);
    expect(entity).toHaveStats('secret', { denied: 1 });
  });
});

describe("another library's metadata", () => {
  // What a framework does: find the handler, read its route and roles from the function, and call it.
  function dispatch(controller: object, path: string, role: string) {
    const prototype = Object.getPrototypeOf(controller);
    const names = Object.getOwnPropertyNames(prototype).filter((name) => name !== 'constructor');
    const handlers = names.map((name) => untyped(controller)[name]);
    const handler = handlers.find((candidate) => Reflect.getMetadata('path', candidate) === path);
    if (handler === undefined) return 404;
    return (Reflect.getMetadata('roles', handler) ?? [role]).includes(role) ? handler.call(controller) : 403;
  }

  class Routes {
    @Logged
    @setMetadata('path', '/above')
    @setMetadata('roles', ['admin'])
    above() {
      return 200;
    }
    @setMetadata('path', '/below')
    @setMetadata('roles', ['admin'])
    @Logged
    below() {
      return 200;
    }
    @setMetadata('path', '/between')
    @Logged
    @setMetadata('roles', ['admin'])
    @Cached
    between() {
      return 200;
    }
  }
  @Logged({ level: 'debug' })
  @Cached
  class Inherited extends Routes {}
  @Lazy
  @Cached
  class Deferred extends Routes {}

  test.each(['/above', '/below', '/between'])('survives on the function of %s', (path) => {
    expect([dispatch(new Routes(), path, 'admin'), dispatch(new Routes(), path, 'user')]).toEqual([200, 403]);
  });

  test.each([Inherited, Deferred])('survives where %p weaves an inherited method', (Controller) => {
    expect(dispatch(new Controller(), '/above', 'admin')).toBe(200);
    expect(dispatch(new Controller(), '/below', 'user')).toBe(403);
  });

  test('survives on a lazy class', () => {
    const mark = (name: string) => untyped((target: object) => Reflect.defineMetadata(name, true, target));
    @mark('above')
    @Lazy
    @mark('below')
    class Provider {}
    expect(Reflect.getOwnMetadataKeys(Provider).sort()).toEqual(['above', 'below']);
  });
});

describe('sync stays sync', () => {
  class Mixed {
    @Guarded
    now() {
      return 1;
    }
    @Guarded
    async later() {
      return 1;
    }
    @Guarded({ async: true })
    promised() {
      return Promise.resolve(1);
    }
    @Guarded
    unmarked() {
      return Promise.resolve(1);
    }
    @Guarded
    emitted() {
      return Promise.resolve(1);
    }
    @Guarded
    @wrapper()
    @Logged
    async wrapped() {}
  }
  Reflect.defineMetadata('design:returntype', Promise, Mixed.prototype, 'emitted');

  test.each(['now', 'unmarked'] as const)('a refusal of %s() is thrown', (name) => {
    expect(() => new Mixed()[name]()).toThrow(unauthenticated);
  });

  test.each(['later', 'promised', 'emitted', 'wrapped'] as const)('a refusal of %s() is a rejection', async (name) => {
    await expect(new Mixed()[name]()).rejects.toEqual(unauthenticated);
  });

  test('an admitted sync call returns its value', () => {
    expect(runAs(admin, () => new Mixed().now())).toBe(1);
  });
});

test('a member has its full name even if the registry listed it before the first instance', () => {
  const { records, logger } = recorder();
  class Early {
    @Logged({ logger })
    early() {}
  }
  expect(registry.all().map(({ name }) => name)).toContain(isStandard ? 'early' : 'Early.early');
  new Early().early();
  expect(records[0]!.name).toBe('Early.early');
});

test('a promise with a `then` of its own comes back untouched', () => {
  const then = jest.fn();
  class Request extends Promise<void> {}
  Request.prototype.then = then;
  const request = new Request(() => {});
  class Client {
    @Guarded
    send() {
      return request;
    }
  }
  expect(runAs(admin, () => new Client().send()) === request).toBe(true);
  expect(then).not.toHaveBeenCalled();
});
