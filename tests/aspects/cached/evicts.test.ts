import { Cached, DeclarationError, Evicts, Guarded, Lazy, registry, runAs, weave } from 'proxyweave';
import { Retry } from 'proxyweave/resilience';
import { ann, bob, cachedOver, outcomeOf, settle, slowService, useSandbox, whoAsks } from './support';

const reported = useSandbox();

let runs = 0;
beforeEach(() => void (runs = 0));

class Users {
  @Cached({ tags: (id) => ['users', `user:${id}`] })
  find(_id: unknown) {
    return ++runs;
  }
  @Cached({ tags: 'users' })
  list() {
    return ++runs;
  }
  @Guarded()
  audit() {}
}

/** Users whose `save` has this @Evicts and runs `body`. */
function usersEvicting(options: object, body: (...args: never[]) => unknown = () => 'saved') {
  class Writable extends Users {
    save(...args: unknown[]) {
      return body(...(args as never[]));
    }
  }
  return new (weave(Writable, { save: [Evicts(options)] }))();
}

/** Which of an object's three entries `action` drops. */
function droppedBy(users: Users, action: () => unknown) {
  const read = () => ({ one: users.find(1), two: users.find(2), list: users.list() });
  const before = read();
  action();
  return Object.entries(read()).flatMap(([name, value]) => (value === before[name as 'one'] ? [] : [name]));
}

describe('registry.evict and evictTags', () => {
  test.each<[string, (users: Users) => Promise<void>, string[], string[]]>([
    ['arguments', (users) => registry.evict(users, 'find', [1]), ['one'], []],
    ['arguments that have no entry', (users) => registry.evict(users, 'find', ['1']), [], []],
    ['no arguments', (users) => registry.evict(users, 'find', []), [], []],
    ['a member', (users) => registry.evict(users, 'find'), ['one', 'two'], []],
    ['an object', (users) => registry.evict(users), ['one', 'two', 'list'], []],
    ["a class's member", () => registry.evict(Users, 'list'), ['list'], ['list']],
    ['a class', () => registry.evict(Users), ['one', 'two', 'list'], ['one', 'two', 'list']],
    ['a tag', () => registry.evictTags('user:2'), ['two'], ['two']],
    ['a tag of two members', () => registry.evictTags('users'), ['one', 'two', 'list'], ['one', 'two', 'list']],
    ['several tags', () => registry.evictTags('user:1', 'user:2'), ['one', 'two'], ['one', 'two']],
    ['tags that nothing has', () => registry.evictTags('user', 'user:*', '', '__proto__'), [], []],
    ['no tags', () => registry.evictTags(), [], []],
  ])('%s, at once', async (_name, evict, here, elsewhere) => {
    const users = new Users();
    const act = () => expect(droppedBy(users, () => evict(users))).toEqual(here);
    expect(droppedBy(new Users(), act)).toEqual(elsewhere);
    expect(users).toHaveStats('find', { evictions: here.filter((name) => name !== 'list').length });
    await expect(evict(users)).resolves.toBeUndefined();
  });

  test('a class with arguments drops at least that entry of every instance', () => {
    expect(droppedBy(new Users(), () => registry.evict(Users, 'find', [1]))).toContain('one');
  });

  test("the arguments go through the cache's `key`", () => {
    const service = cachedOver({ key: (user) => user.id });
    service.get({ id: 1, name: 'old' });
    void registry.evict(service, 'get', [{ id: 1, name: 'new' }]);
    expect(service.get({ id: 1 })).toBe(2);
  });

  test('a lazy value stays', () => {
    class Service extends Users {
      @Lazy()
      get connection() {
        return {};
      }
    }
    const service = new Service();
    const { connection } = service;
    void registry.evict(service);
    expect(service.connection).toBe(connection);
  });

  test.each<[() => unknown, string, RegExp]>([
    [() => registry.evict(new Users(), 'fnid' as never), 'NOT_WOVEN', /Users\.fnid isn't decorated.*find/],
    [() => registry.evict(new Users(), 'audit'), 'NOT_WOVEN', /Users\.audit has no cache/],
    [() => registry.evict({}), 'NOT_WOVEN', /no decorated member/],
    [() => registry.evict(undefined as never), 'INVALID_ARGUMENT', /needs an object or a class/],
    [() => registry.evict(new Users(), 'find', 'u1' as never), 'INVALID_ARGUMENT', /such as \[id\]/],
    [() => registry.evict(new Users(), undefined, [1]), 'INVALID_ARGUMENT', /takes a member/],
    [() => registry.evictTags(['users'] as never), 'INVALID_ARGUMENT', /takes strings/],
  ])('a mistake throws: %#', (mistake, code, message) => {
    expect(mistake).toThrow(expect.objectContaining({ code, message: expect.stringMatching(message) }));
  });
});

describe.each<[string, (service: { get(): unknown }) => unknown]>([
  ['key', (service) => registry.evict(service, 'get', ['a'])],
  ['member', (service) => registry.evict(service, 'get')],
  ['class', (service) => registry.evict(service.constructor)],
  ['tag', () => registry.evictTags('tag')],
])('an eviction by %s', (_way, evict) => {
  test.each([
    ['first', [0, 1]],
    ['last', [1, 0]],
  ])('beats a load in flight that ends %s', async (_order, order) => {
    const { service, loads, answer } = slowService({ tags: 'tag' });
    const early = [service.get('a'), service.get('a')];
    evict(service);
    const late = service.get('a');
    for (const load of order) await answer(['old', 'new'][load], load);
    expect(await Promise.all([...early, late, service.get('a')])).toEqual(['old', 'old', 'new', 'new']);
    expect(loads).toHaveLength(2);
  });

  test('beats a load in flight with no call in between', async () => {
    const { service, answer, warm } = slowService({ tags: 'tag' });
    void service.get('a');
    evict(service);
    await answer('old');
    expect(await warm('new', 'a')).toBe('new');
  });

  test("isn't undone by the failure of the older load", async () => {
    const { service, answer, warm } = slowService({ tags: 'tag' });
    void outcomeOf(service.get('a'));
    evict(service);
    await warm('new', 'a');
    await answer(new Error('late'), 0);
    expect(await service.get('a')).toBe('new');
  });

  test('beats a sync body that makes it', () => {
    const service: { get(key?: string): number } = cachedOver({ tags: 'tag' }, () => (evict(service), ++runs));
    expect([service.get('a'), service.get('a')]).toEqual([1, 2]);
  });

  test("reaches every principal's entry", () => {
    const service = cachedOver({ tags: 'tag' }, () => `${whoAsks()} ${++runs}`);
    const readAll = () => [ann, bob, undefined].map((user) => runAs(user, () => service.get('a')));
    readAll();
    runAs(bob, () => evict(service));
    expect(readAll()).toEqual(['ann 4', 'bob 5', 'nobody 6']);
  });
});

describe('tags', () => {
  test('a function may give one tag, repeats or none, and gets the instance', () => {
    class Files {
      folder = 'docs';
      @Cached({
        tags(tags) {
          return tags ?? this.folder;
        },
      })
      read(_tags?: string[]) {
        return ++runs;
      }
    }
    const files = new Files();
    const readAll = () => [files.read(), files.read(['docs', 'docs']), files.read([])];
    readAll();
    void registry.evictTags('docs');
    expect(readAll()).toEqual([4, 5, 3]);
  });

  test.each([7, [7], undefined])('a function that gives %p fails the call before the body runs', (given) => {
    const service = cachedOver({ tags: () => given as never });
    expect(() => service.get()).toThrow(/Service\.get: `tags` returned .* Return a string or a list of strings/);
    expect(service).toHaveStats('get', { executions: 0, size: 0 });
  });

  test("an inner cache's tags don't reach an outer one", () => {
    const inner = cachedOver({ tags: 'inner' });
    const outer = cachedOver({}, () => inner.get());
    outer.get();
    void registry.evictTags('inner');
    expect([outer.get(), inner.get()]).toEqual([1, 2]);
  });
});

describe('@Evicts', () => {
  test.each<[object, string[], string[]]>([
    [{ method: 'find' }, ['one', 'two'], []],
    [{ method: ['find', 'list'] }, ['one', 'two', 'list'], []],
    [{ method: 'find', args: (user: { id: number }) => [user.id] }, ['two'], []],
    [{ tags: 'user:1' }, ['one'], ['one']],
    [{ tags: (user: { id: number }) => [`user:${user.id}`] }, ['two'], ['two']],
    [{ method: 'list', tags: ['user:1'] }, ['one', 'list'], ['one']],
  ])('%p drops %p here and %p elsewhere', (options, here, elsewhere) => {
    const users = usersEvicting(options);
    const act = () => expect(droppedBy(users, () => expect(users.save({ id: 2 })).toBe('saved'))).toEqual(here);
    expect(droppedBy(new Users(), act)).toEqual(elsewhere);
  });

  test('evicts when the body throws', () => {
    const error = new Error('half done');
    const users = usersEvicting({ method: 'list' }, () => {
      throw error;
    });
    expect(droppedBy(users, () => expect(() => users.save()).toThrow(error))).toEqual(['list']);
  });

  test.each(['saved', new Error('half done')])('evicts when an async body settles with %p', async (outcome) => {
    const users = usersEvicting({ method: 'list' }, async () => {
      await settle();
      if (outcome instanceof Error) throw outcome;
      return outcome;
    });
    users.list();
    const saving = outcomeOf(users.save() as Promise<unknown>);
    expect(users.list()).toBe(1);
    expect(await saving).toBe(outcome);
    expect(users.list()).toBe(2);
  });

  test('`args` and `tags` see the arguments as they came in', () => {
    const renumber = (user: { id: number }) => user.id++;
    const byArgs = usersEvicting({ method: 'find', args: (user: { id: number }) => [user.id] }, renumber);
    const byTags = usersEvicting({ tags: (user: { id: number }) => `user:${user.id}` }, renumber);
    for (const users of [byArgs, byTags]) expect(droppedBy(users, () => users.save({ id: 1 }))).toEqual(['one']);
  });

  test('an object from `args` is keyed as the body left it, unless `args` copies it', () => {
    const renumber = (query: { id: number }) => query.id++;
    const dropped = [(query: object) => [query], (query: object) => [{ ...query }]].map((args) => {
      const users = usersEvicting({ method: 'find', args }, renumber);
      const before = [1, 2].map((id) => users.find({ id }));
      users.save({ id: 1 });
      return [1, 2].filter((id) => !before.includes(users.find({ id })));
    });
    expect(dropped).toEqual([[2], [1]]);
  });

  test('several add up, and a refused call evicts nothing', () => {
    class Service extends Users {
      own = 2;
      @Evicts({ method: 'list' })
      @Evicts({
        method: 'find',
        args() {
          return [this.own];
        },
      })
      @Guarded()
      save() {}
    }
    const service = new Service();
    expect(droppedBy(service, () => expect(() => service.save()).toThrow(/denied/))).toEqual([]);
    expect(droppedBy(service, () => runAs(ann, () => service.save()))).toEqual(['two', 'list']);
  });

  test('evicts once, after the last retry', async () => {
    class Service extends Users {
      @Retry({ attempts: 3, delay: 0 })
      @Evicts({ method: 'list' })
      async save() {
        throw new Error(`list ${this.list()}`);
      }
    }
    const service = new Service();
    const saving = outcomeOf(service.save());
    await jest.runAllTimersAsync();
    expect([await saving, service.list()]).toEqual([new Error('list 1'), 2]);
  });

  test('on a setter', () => {
    class Circle {
      #radius = 1;
      @Cached()
      get diameter() {
        return this.#radius * 2;
      }
      @Evicts({ method: 'diameter' })
      set radius(radius: number) {
        this.#radius = radius;
      }
      get radius() {
        return this.#radius;
      }
    }
    const circle = new Circle();
    expect([circle.diameter, circle.radius, circle.diameter]).toEqual([2, 1, 2]);
    circle.radius = 4;
    expect(circle.diameter).toBe(8);
    expect(circle).toHaveStats('diameter', { executions: 2 });
  });

  test('on a class', () => {
    @Evicts({ method: 'list', only: ['add', 'remove'] })
    class Service extends Users {
      add() {}
      remove() {}
      count() {}
    }
    const service = new Service();
    const dropped = (['add', 'remove', 'count'] as const).map((name) => droppedBy(service, () => service[name]()));
    expect(dropped).toEqual([['list'], ['list'], []]);
  });

  test("on a class, it passes over the cached members, which would otherwise drop what they've just loaded", () => {
    @Evicts({ tags: 'users' })
    class Service extends Users {
      @Cached({ tags: 'users' })
      override list() {
        return ++runs;
      }
      add() {}
    }
    const service = new Service();
    expect(droppedBy(service, () => {})).toEqual([]);
    expect(droppedBy(service, () => service.add())).toEqual(['one', 'two', 'list']);
  });

  test("on a static method, it reaches static caches and every instance's, overrides too", () => {
    class Service extends Users {
      @Cached()
      static count() {
        return ++runs;
      }
      @Evicts({ method: ['count', 'list'] })
      static wipe() {}
    }
    class Child extends Service {
      @Cached()
      override list() {
        return ++runs;
      }
    }
    const count = Service.count();
    const act = () => expect(droppedBy(new Child(), () => Service.wipe())).toEqual(['list']);
    expect(droppedBy(new Service(), act)).toEqual(['list']);
    expect(Service.count()).not.toBe(count);
  });

  test("if the arguments can't be keyed, the call succeeds, the whole member goes, and onError hears", () => {
    const cyclic: unknown[] = [];
    cyclic.push(cyclic);
    const users = usersEvicting({ method: 'find', args: () => [cyclic] });
    expect(droppedBy(users, () => expect(users.save()).toBe('saved'))).toEqual(['one', 'two']);
    expect(reported).toEqual([
      { name: 'Writable.save', error: expect.objectContaining({ code: 'INVALID_CACHE_KEY' }) },
    ]);
  });

  test.each<[object, RegExp]>([
    [{ method: 'fnid' }, /Writable\.save: `method` names .fnid., which has no cache/],
    [{ method: ['find', 'audit'] }, /`method` names .audit./],
    [{ method: 'find', args: () => 1 }, /Writable\.save: `args` returned 1\. Return a list/],
    [{ tags: () => 1 }, /Writable\.save: `tags` returned 1/],
  ])('%p stops the call before the body runs', (options, message) => {
    const users = usersEvicting(options);
    expect(() => users.save()).toThrow(message);
    expect(users).toHaveStats('save', { executions: 0 });
  });

  test.each<[object, RegExp]>([
    [{}, /names nothing to evict/],
    [{ tags: [] }, /names nothing to evict/],
    [{ method: [] }, /`method`.*non-empty list/],
    [{ tags: 'users', args: () => [] }, /`args` narrows `method`/],
    [{ method: 'find', args: [1] }, /`args`.*a function/],
    [{ method: 'find', args: async () => [1] }, /`args` is an async function/],
    [{ tags: async () => 'users' }, /`tags` is an async function/],
    [{ methods: 'find' }, /no option .methods./],
  ])('%p fails when the class is defined', (options, message) => {
    expect(() => usersEvicting(options)).toThrow(DeclarationError);
    expect(() => usersEvicting(options)).toThrow(message);
  });

  test('a generator, whose body runs after the call has returned, is refused', () => {
    class Service {
      async *importRows() {}
    }
    expect(() => weave(Service, { importRows: [Evicts({ tags: 'rows' })] })).toThrow(/importRows: a generator/);
  });
});
