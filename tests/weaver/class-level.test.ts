import { Cached, configure, defineAspect, explain, Guarded, Logged, registry, runAs, weave } from 'proxyweave';
import { admin, forbidden, guest, recorder, unauthenticated, untyped, wrapper } from './scenery';

beforeEach(() => configure({ logger: () => {} }));

class Repository {
  find() {
    return 'found';
  }
  get total() {
    return 3;
  }
}

test('covers own and inherited methods, and leaves the parent and its other children alone', () => {
  const before = Object.getOwnPropertyDescriptors(Repository.prototype);
  @Guarded
  class Private extends Repository {
    save() {}
  }
  class Public extends Repository {}
  expect(() => new Private().find()).toThrow('Private.find');
  expect(() => new Private().save()).toThrow(unauthenticated);
  expect(() => new Private().total).toThrow(unauthenticated);
  expect(runAs(guest, () => [new Private().find(), new Private().total])).toEqual(['found', 3]);
  expect([new Public().find(), new Repository().total]).toEqual(['found', 3]);
  expect(Object.getOwnPropertyDescriptors(Repository.prototype)).toEqual(before);
});

test('covers accessors for Guarded alone', () => {
  @Cached
  @Logged
  class Clock {
    ticks = 0;
    get next() {
      return ++this.ticks;
    }
    read() {}
  }
  const clock = new Clock();
  expect([clock.next, clock.next]).toEqual([1, 2]);
  expect(() => registry.stats(clock, 'next')).toThrow("isn't decorated");
});

test("leaves out fields, static members, Object's methods and a subclass's own methods", () => {
  @Guarded
  class Base {
    field = () => 'field';
    static make() {
      return 'static';
    }
    inherited() {}
    replaced() {
      return 'base';
    }
  }
  class Child extends Base {
    added() {
      return 'added';
    }
    override replaced() {
      return 'child';
    }
  }
  const child = new Child();
  const answers = [child.field(), Base.make(), child.toString(), child.added(), child.replaced()];
  expect(answers).toEqual(['field', 'static', '[object Object]', 'added', 'child']);
  expect(() => child.inherited()).toThrow(unauthenticated);
});

test('is narrowed by `only` and `except`', () => {
  const { records, logger } = recorder();
  @Logged({ logger, only: 'read' })
  @Guarded({ except: ['read'] })
  class Files {
    read() {}
    write() {}
  }
  new Files().read();
  expect(() => new Files().write()).toThrow(unauthenticated);
  expect(records.map(({ name }) => name)).toEqual(['Files.read']);
});

test.each([
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
])('skips %s unless `only` names it', (hook) => {
  class Provider {
    [hook]() {
      return 'ran';
    }
    work() {}
  }
  @Guarded
  class Skipping extends Provider {}
  @Guarded({ only: hook })
  class Naming extends Provider {}
  expect(untyped(new Skipping())[hook]()).toBe('ran');
  expect(() => untyped(new Naming())[hook]()).toThrow(unauthenticated);
});

test("a member's own declaration replaces the class's", () => {
  const { records, logger } = recorder();
  @Logged({ logger, level: 'debug' })
  class Service {
    @Logged({ logger, level: 'warn' })
    own() {}
    later() {}
    plain() {}
  }
  weave(Service, { later: [Logged({ logger, level: 'error' })] });
  const service = new Service();
  service.own();
  service.later();
  service.plain();
  expect(records.map(({ level }) => level)).toEqual(['warn', 'error', 'debug']);
});

test("an inherited member keeps its own declaration, and a subclass's replaces its parent class's", () => {
  const { records, logger } = recorder();
  @Logged({ logger, level: 'debug' })
  class Base {
    @Logged({ logger, level: 'warn' })
    own() {}
    plain() {}
  }
  @Logged({ logger, level: 'error' })
  class Child extends Base {}
  new Child().own();
  new Child().plain();
  new Base().plain();
  expect(records.map(({ name, level }) => `${name} ${level}`)).toEqual([
    'Base.own warn',
    'Child.plain error',
    'Base.plain debug',
  ]);
});

test('guards add up across the member, its class and a subclass', () => {
  @Guarded({ permissions: ['class'] })
  class Base {
    @Guarded({ permissions: ['first'] })
    @Guarded({ permissions: ['second'] })
    run() {
      return 'ran';
    }
  }
  @Guarded({ permissions: ['subclass'] })
  class Child extends Base {}
  const all = ['class', 'first', 'second', 'subclass'];
  const runWith = (permissions: string[]) => runAs({ id: 1, permissions }, () => new Child().run());
  expect(runWith(all)).toBe('ran');
  for (const missing of all) expect(() => runWith(all.filter((name) => name !== missing))).toThrow(forbidden);
});

describe("a subclass's cache never answers ahead of an inherited guard", () => {
  class Base {
    @Guarded({ roles: ['admin'] })
    direct() {}
    @wrapper()
    @Guarded({ roles: ['admin'] })
    wrapped() {}
    @Logged
    guardedLater() {}
    wovenLater() {}
  }
  class Middle extends Base {}
  @Cached
  class Child extends Middle {}
  weave(Base, { guardedLater: [Guarded({ roles: ['admin'] })], wovenLater: [Guarded({ roles: ['admin'] })] });

  test.each(['direct', 'wrapped', 'guardedLater', 'wovenLater'] as const)('%s', (name) => {
    const child = new Child();
    runAs(admin, () => [child[name](), child[name]()]);
    expect(child).toHaveStats(name, { hits: 1 });
    expect(() => runAs(guest, () => child[name]())).toThrow(forbidden);
  });

  test('and explain shows both', () => {
    expect(explain(Child, 'direct').map(({ aspect }) => aspect)).toEqual(['Guarded', 'Cached']);
  });
});

test('covers the methods of a built-in parent', () => {
  @Guarded({ only: ['get', 'size'] })
  class Secrets extends Map<string, string> {}
  const secrets = new Secrets([['key', 'value']]);
  expect(() => secrets.get('key')).toThrow(unauthenticated);
  expect(runAs(guest, () => [secrets.get('key'), secrets.size])).toEqual(['value', 1]);
});

test('an aspect that must wait refuses a sync method that the class hands it', () => {
  const Queued = defineAspect({
    name: 'Queued',
    waits: () => true,
    wrap: (next) => async (self, args) => next(self, args),
  });
  expect(() => {
    @Queued
    class Jobs {
      async run() {}
      count() {}
    }
    return Jobs;
  }).toThrow(/@Queued on Jobs.count: .*`except`/);
});

test('`async` on a class leaves a getter sync, so that its refusal is not a truthy promise', async () => {
  @Guarded({ async: true })
  class Session {
    get isAdmin() {
      return false;
    }
    load() {
      return Promise.resolve();
    }
  }
  expect(() => new Session().isAdmin).toThrow(unauthenticated);
  await expect(new Session().load()).rejects.toThrow(unauthenticated);
});

test("the members that a class's decorator covers don't share an aspect's state", () => {
  const Numbered = defineAspect({
    name: 'Numbered',
    wrap(_next, site) {
      const state = site.shared(() => ({ calls: 0 }));
      return () => ++state.calls;
    },
  });
  @Numbered
  class Service {
    first() {}
    second() {}
  }
  const service = new Service();

  expect([service.first(), service.first(), service.second()]).toEqual([1, 2, 1]);
});

test("a class's decorator keeps each method's name, length and arguments, however many it has", () => {
  class Base {
    inherited(a: number, b: number, c: number, d: number, e: number, f: number) {
      return [a, b, c, d, e, f];
    }
  }
  @Cached
  class Service extends Base {
    own(first: number, ...rest: number[]) {
      return [first, ...rest];
    }
  }
  const service = new Service();

  expect([service.inherited, service.own].map(({ name, length }) => [name, length])).toEqual([
    ['inherited', 6],
    ['own', 1],
  ]);
  expect([service.inherited(1, 2, 3, 4, 5, 6), service.own(1, 2, 3)]).toEqual([
    [1, 2, 3, 4, 5, 6],
    [1, 2, 3],
  ]);
});
