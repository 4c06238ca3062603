import { Cached, configure, Guarded, isLoaded, Lazy, Logged, registry, runAs } from 'proxyweave';
import { admin, guest, recorder, untyped } from '../../weaver/scenery';

class Users {
  @Cached({ tags: (id) => [`user:${id}`] })
  find(id: number) {
    if (id < 0) throw new Error('no such user');
    return id;
  }
  @Cached
  async list() {}
  @Guarded
  remove() {}
  plain() {}
}

const notWoven = expect.objectContaining({ code: 'NOT_WOVEN' });
const invalid = expect.objectContaining({ code: 'INVALID_ARGUMENT' });

function warm(users = new Users()) {
  users.find(1);
  users.find(2);
  return users;
}

describe('stats', () => {
  test('is a snapshot of every counter', () => {
    const users = warm();
    users.find(1);
    expect(() => users.find(-1)).toThrow();
    const snapshot = registry.stats(users, 'find');
    users.find(1);
    expect(snapshot).toEqual({
      calls: 4,
      executions: 3,
      errors: 1,
      denied: 0,
      hits: 1,
      misses: 3,
      joined: 0,
      evictions: 0,
      hitRate: 0.25,
      size: 2,
    });
  });

  test('is zeros before the first call', () => {
    expect(new Set(Object.values(registry.stats(new Users(), 'find')))).toEqual(new Set([0]));
  });

  test('counts a failed execution once, however many callers share it', async () => {
    class Feed {
      @Cached
      async load() {
        throw new Error('down');
      }
    }
    const feed = new Feed();
    await Promise.allSettled([feed.load(), feed.load(), feed.load()]);
    expect(feed).toHaveStats('load', { calls: 3, executions: 1, errors: 1, joined: 2 });
  });

  test('is for one instance, or totals a class with its subclasses', () => {
    class Staff extends Users {}
    const users = warm();
    warm();
    new Staff().find(1);
    const calls = [users, Users, Staff].map((target) => registry.stats(untyped(target), 'find').calls);
    expect(calls).toEqual([2, 5, 1]);
    expect(registry.stats(Users, 'find')).not.toHaveProperty('size');
  });

  test('refuses an undecorated member, and lists the decorated ones', () => {
    expect(() => registry.stats(new Users(), 'plain')).toThrow(
      "registry.stats(): Users.plain isn't decorated. Decorate it, or name one of: find, list, remove.",
    );
    expect(() => registry.stats(Users, untyped('fnid'))).toThrow(notWoven);
    expect(() => registry.stats(Users, untyped(undefined))).toThrow(notWoven);
    expect(() => registry.stats(untyped(undefined), 'find')).toThrow(invalid);
  });

  test('finds a member whose name is a number', () => {
    class Table {
      @Cached 0() {}
    }
    new Table()[0]();
    expect(Table).toHaveStats(0, { calls: 1 });
  });
});

test('all() has one flat row for each woven member', () => {
  warm();
  const rows = registry.all().filter(({ name }) => name.startsWith('Users.'));
  expect(rows.map(({ name, calls }) => [name, calls])).toEqual([
    ['Users.find', 2],
    ['Users.list', 0],
    ['Users.remove', 0],
  ]);
  expect(rows.flatMap(Object.values).every((cell) => typeof cell !== 'object')).toBe(true);
});

describe('evict', () => {
  const sizeOf = (users: Users) => registry.stats(users, 'find').size;

  test('drops one entry, a member or everything of one instance, at once', async () => {
    const [users, other] = [warm(), warm()];
    await users.list();
    const pending = registry.evict(users, 'find', [1]);
    expect(sizeOf(users)).toBe(1);
    await pending;
    await registry.evict(users, 'find');
    expect(users).toHaveStats('find', { size: 0, evictions: 2 });
    expect(users).toHaveStats('list', { size: 1 });
    await registry.evict(users);
    expect(users).toHaveStats('list', { size: 0 });
    expect(sizeOf(other)).toBe(2);
  });

  test('reaches every instance of a class, and of subclasses that weave the member anew', async () => {
    @Guarded
    class Staff extends Users {}
    const [users, staff] = [warm(), runAs(admin, () => warm(new Staff()))];
    await registry.evict(Users, 'find');
    expect([sizeOf(users), sizeOf(staff)]).toEqual([0, 0]);
  });

  test('reaches the cache that an override calls', async () => {
    class Staff extends Users {
      @Cached
      override find(id: number) {
        return super.find(id);
      }
    }
    const staff = warm(new Staff());
    await registry.evict(staff, 'find', [1]);
    staff.find(1);
    expect(Users).toHaveStats('find', { executions: 3 });
  });

  test('by tag reaches every cache', async () => {
    const both = [warm(), warm()];
    await registry.evictTags('user:1', 'unknown');
    expect(both.map(sizeOf)).toEqual([1, 1]);
  });

  test('refuses what it could only ignore', () => {
    expect(() => registry.evict(new Users(), 'remove')).toThrow('Users.remove has no cache');
    expect(() => registry.evict(new Users(), 'plain')).toThrow(notWoven);
    expect(() => registry.evict({})).toThrow(notWoven);
    expect(() => registry.evict(new Users(), 'find', untyped(1))).toThrow(invalid);
    expect(() => registry.evictTags(untyped(['user:1']))).toThrow(invalid);
  });
});

describe('reset', () => {
  test('zeroes counters and forgets caches', () => {
    const users = warm();
    registry.reset();
    expect(users).toHaveStats('find', { calls: 0, size: 0 });
    expect(Users).toHaveStats('find', { calls: 0 });
    users.find(1);
    expect(users).toHaveStats('find', { calls: 1, executions: 1 });
  });

  test('keeps a call in flight out of the new counters and caches', async () => {
    const users = new Users();
    const pending = users.list();
    registry.reset();
    await pending;
    expect(users).toHaveStats('list', { calls: 0, size: 0 });
  });

  test('keeps settings and lazy values', () => {
    const { records, logger } = recorder();
    configure({ logger });
    class Settings {
      @Logged @Lazy load() {}
    }
    const settings = new Settings();
    settings.load();
    registry.reset();
    runAs(guest, () => settings.load());
    expect([isLoaded(settings, 'load'), records.length]).toEqual([true, 2]);
    expect(settings).toHaveStats('load', { calls: 1, executions: 0 });
  });
});

test('a prototype stands for its class', () => {
  new Users().find(1);
  expect(registry.stats(Users.prototype, 'find').calls).toBeGreaterThan(0);
  expect(registry.stats(Users.prototype, 'find')).toEqual(registry.stats(Users, 'find'));
});
