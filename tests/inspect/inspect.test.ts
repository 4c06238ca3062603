import { Cached, Evicts, Guarded, Logged, registry, runAs } from 'proxyweave';
import { inspect, startHistory } from 'proxyweave/inspect';
import { thrownBy, untyped } from '../weaver/scenery';
import { story, useConfigure, useHistory } from './support';

useHistory();
const configure = useConfigure();
afterEach(() => void jest.useRealTimers());

class Users {
  @Cached({ ttl: '1m', tags: (id) => (typeof id === 'number' ? `user:${id}` : []) })
  find(_id: unknown, ..._more: unknown[]) {
    return 'the value';
  }
  @Cached()
  page(id: number) {
    return this.find(id);
  }
  @Evicts({ method: 'find', args: (id) => [id] })
  save(_id: unknown) {}
  @Guarded()
  remove() {}
}

describe('entries', () => {
  test('have their age, time left, tags and caches, and never their value', () => {
    jest.useFakeTimers();
    const users = new Users();
    users.page(7);
    jest.advanceTimersByTime(20_000);
    const entry = { args: [7], principal: undefined, ageMs: 20_000 };
    expect(inspect(users, 'find').entries).toEqual([{ ...entry, freshForMs: 40_000, tags: ['user:7'], madeFrom: [] }]);
    expect(inspect(users, 'page').entries).toEqual([{ ...entry, tags: [], madeFrom: ['Users.find'] }]);
    expect(JSON.stringify(inspect('Users.find'))).not.toContain('the value');
    jest.advanceTimersByTime(40_000);
    expect(inspect(users, 'find').entries).toEqual([]);
  });

  test('show the arguments as they were when the call was made', () => {
    const users = new Users();
    const query = { page: 1 };
    users.find(query);
    query.page = 2;
    inspect(users, 'find').entries[0]!.args!.push('changed by a reader');
    expect(inspect(users, 'find').entries[0]!.args).toEqual([{ page: 1 }]);
  });

  test("are gone after their class's eviction, and looking moves no counter", async () => {
    const all = [new Users(), new Users()];
    for (const users of all) users.find(1);
    await registry.evict(Users, 'find');
    const before = registry.stats(Users, 'find');
    expect(inspect(Users, 'find')).toMatchObject({ entries: [], evictions: [{ of: 'every entry', reached: 2 }] });
    expect(registry.stats(Users, 'find')).toEqual(before);
    all[0]!.save(2);
    expect(inspect(Users, 'find').evictions.map(({ reached }) => reached)).toEqual([2, 0]);
  });
});

describe('evictions', () => {
  test("show that '1' for 1 reached nothing", () => {
    const users = new Users();
    users.find(1);
    users.save('1');
    users.save(1);
    expect(inspect(users, 'find').evictions).toMatchObject([
      { by: 'Users.save', of: "the entry for ('1')", reached: 0 },
      { by: 'Users.save', of: 'the entry for (1)', reached: 1 },
    ]);
  });

  test('show a mistyped tag, to the caches that have tags', async () => {
    const users = new Users();
    users.page(1);
    for (const tag of ['users:1', 'user:2', 'user:1']) await registry.evictTags(tag);
    expect(inspect(users, 'find').evictions.map(({ of, reached }) => [of, reached])).toEqual([
      ['the tag users:1', 0],
      ['the tag user:2', 0],
      ['the tag user:1', 1],
    ]);
    expect(inspect(users, 'page').evictions).toEqual([]);
  });

  test('say what an outer entry was reached through', () => {
    configure({ follow: true });
    const users = new Users();
    users.page(1);
    users.save(1);
    expect(inspect(users, 'page').evictions).toMatchObject([{ of: 'the entry of Users.find for (1)', reached: 1 }]);
  });
});

describe('arguments', () => {
  const args = ['tok-12345', { name: 'ann', password: 'hunter2', on: new Date(0), n: 1n }, 'x'.repeat(5000)];

  test('show only the length of text, unless the latest start asks for it', () => {
    const stop = startHistory();
    const users = new Users();
    users.find(...(args as [string]));
    users.find('tok-12345');
    users.save('tok-12345');
    expect(inspect(users, 'find').calls.map((call) => call.args)).toEqual([
      [
        '[9 characters]',
        { name: '[3 characters]', password: '[REDACTED]', on: '1970-01-01T00:00:00.000Z', n: '1' },
        '[5000 characters]',
      ],
      ['[9 characters]'],
    ]);
    expect(JSON.stringify(inspect(users, 'find'))).not.toMatch(/tok-|ann|hunter2/);
    stop();
    expect(inspect(users, 'find').calls[0]!.args.slice(0, 2)).toMatchObject(['tok-12345', { password: '[REDACTED]' }]);
  });

  test("are masked by the names in a member's or a class's `redact`", () => {
    const logger = () => {};
    @Logged({ redact: 'iban', logger })
    class Bank {
      @Logged({ redact: 'pin', logger })
      @Cached()
      open(_account: object) {}
    }
    const bank = new Bank();
    bank.open({ iban: 'DE89', pin: 1234, id: 7 });
    expect(inspect(bank, 'open').calls[0]!.args).toEqual([{ iban: '[REDACTED]', pin: '[REDACTED]', id: 7 }]);
  });

  test('have no getter run that the cache would not have run', () => {
    let reads = 0;
    const withGetter = () => Object.defineProperty({ id: 'a' }, 'n', { enumerable: true, get: () => (reads++, 1) });
    class Search {
      @Cached({ key: () => 1 })
      ignoring(_query: object) {}
      @Cached()
      keying(_query: object) {}
    }
    const search = new Search();
    runAs(withGetter(), () => [search.ignoring(withGetter()), search.ignoring(withGetter())]);
    expect(inspect(search, 'ignoring').calls[1]!.args).toEqual([{ id: 'a', n: '[Getter]' }]);
    expect(reads).toBe(0);
    search.keying(withGetter());
    inspect(search, 'keying');
    expect(reads).toBe(1);
  });
});

test("a principal that refuses to be read doesn't fail the call", () => {
  const errors: unknown[] = [];
  configure({ onError: (error) => errors.push(error) });
  const users = new Users();
  const principal = new Proxy({ id: 'ann' }, { getOwnPropertyDescriptor: () => JSON.parse('{') });
  users.find(1);
  expect(runAs(principal, () => users.find(1))).toBe('the value');
  expect(errors).toHaveLength(1);
});

test('keeps the latest 20 calls, oldest first, and counts them all', () => {
  const users = new Users();
  for (let id = 0; id < 50; id++) runAs({ id: 'ann' }, () => [users.find(id), users.find(id)]);
  const { calls, hits, misses } = inspect(users, 'find');
  expect([calls.length, calls[0]!.args, hits.memory, misses.newKey]).toEqual([20, [40], 50, 50]);
  expect(calls[19]).toEqual({ args: [49], principal: 'ann', outcome: 'memory', detail: 'It was served from memory.' });
});

test('an entry that has outlasted a flood of keys still tells why it left', () => {
  class Wide {
    @Cached({ max: Infinity })
    get(_id: number) {}
  }
  const wide = new Wide();
  for (let id = 0; id < 6000; id++) wide.get(id);
  const { entries } = inspect(wide, 'get');
  expect([entries.length, entries[0]]).toMatchObject([1000, { args: [0], ageMs: undefined }]);
  void registry.evict(wide, 'get', [0]);
  wide.get(0);
  expect(story(inspect(wide, 'get')).at(-1)).toBe('evicted');
});

test('a class covers its subclasses, and a subclass only itself', () => {
  class Staff extends Users {}
  new Users().find(1);
  new Staff().find(2);
  expect([Users, Staff].map((Class) => inspect(Class, 'find').entries.length)).toEqual([2, 1]);
  expect([Users, Staff].map((Class) => inspect(Class, 'find').misses.newKey)).toEqual([2, 1]);
});

test('covers static members, getters, and methods that were taken off their object', () => {
  class Settings {
    @Cached()
    static load() {}
    @Cached()
    get theme() {
      return 'dark';
    }
    @Cached()
    loose() {}
  }
  const settings = new Settings();
  const { loose } = settings;
  for (let call = 0; call < 2; call++) void [Settings.load(), settings.theme, loose()];
  for (const name of ['load', 'theme', 'loose'])
    expect(story(inspect(`Settings.${name}`))).toEqual(['newKey', 'memory']);
  expect(inspect(Settings, 'load').entries).toHaveLength(1);
});

test('registry.reset() empties the history, which goes on', () => {
  const users = new Users();
  users.find(1);
  users.save(1);
  registry.reset();
  expect(inspect(users, 'find')).toMatchObject({ calls: [], evictions: [], entries: [], misses: { newKey: 0 } });
  users.find(1);
  expect(story(inspect(users, 'find'))).toEqual(['newKey']);
});

test('with no history it says to start one, and a later one knows the entries that are there', () => {
  jest.isolateModules(() => {
    const library = { ...jest.requireActual('proxyweave'), ...jest.requireActual('proxyweave/inspect') };
    class Plain {
      get(_id: number) {}
    }
    library.weave(Plain, { get: [library.Cached()] });
    const plain = new Plain();
    const ask = () => library.inspect(plain, 'get');
    plain.get(1);
    expect(thrownBy(ask)).toMatchObject({ code: 'NO_HISTORY', message: expect.stringContaining('startHistory()') });
    const [first, second] = [library.startHistory(), library.startHistory()];
    first();
    first();
    plain.get(1);
    expect(ask()).toMatchObject({ hits: { memory: 1 }, entries: [{ args: [1], ageMs: undefined }] });
    second();
    expect(thrownBy(ask).code).toBe('NO_HISTORY');
  });
});

test('refuses what it cannot answer', () => {
  const users = new Users();
  expect(thrownBy(() => inspect(users, 'remove'))).toMatchObject({
    code: 'NOT_WOVEN',
    message: expect.stringMatching(/no cache/),
  });
  expect(thrownBy(() => inspect(untyped(users))).message).toContain('needs a member');
  expect(thrownBy(() => inspect('Users.fnid')).message).toContain('Users.find');
  for (const misuse of [
    () => inspect(untyped(7)),
    () => startHistory(untyped({ args: 1 })),
    () => startHistory(untyped({ arg: true })),
  ])
    expect(thrownBy(misuse).code).toBe('INVALID_ARGUMENT');
});

test('a failing toHaveStats gives the last calls of that instance, and why each missed', () => {
  const users = new Users();
  new Users().find('on another instance');
  runAs({ id: 'ann' }, () => [1, 1, 2].forEach((now) => users.find('a', { now })));
  const { message } = thrownBy(() => expect(users).toHaveStats('find', { hits: 2 }));
  expect(message.split('\n').slice(-7)).toEqual([
    'Last calls, oldest first:',
    "  find('a', { now: 1 }) as ann",
    '    miss (newKey): It differs from the nearest earlier call in args[0] and args[1].now.',
    "  find('a', { now: 1 }) as ann",
    '    hit (memory): It was served from memory.',
    "  find('a', { now: 2 }) as ann",
    '    miss (newKey): It differs from the nearest earlier call in args[1].now.',
  ]);
});
