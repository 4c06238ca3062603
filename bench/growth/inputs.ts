// Calls whose own input is large in a way that needn't cost them anything.
import assert from 'node:assert/strict';
import { Cached, registry, runAs } from 'proxyweave';
import type { Result } from '../harness/section';
import { KEYS } from '../harness/time';
import { timeBatches, timeInTurn } from './time';

/** A miss, among `count` that `Promise.all` starts together. */
export async function concurrentMisses(count: number): Promise<Result> {
  class Users {
    @Cached()
    async find(id: number): Promise<number> {
      return id % KEYS;
    }
  }

  const users = new Users();
  const { value, calls } = await timeBatches(count, async (first) => {
    const ids = await Promise.all(Array.from({ length: count }, (_, i) => users.find(first + i)));
    return ids.reduce((sum, id) => sum + id, 0);
  });
  assert.equal(registry.stats(users, 'find').executions, calls, 'every call must miss');
  return { value };
}

/** A miss whose result is an entity that reaches `count` others, as through an ORM's relations. */
export async function entityMisses(count: number): Promise<Result> {
  const org = { users: [] as object[] };
  for (let id = 0; id < count; id++) org.users.push({ id, org });

  class Users {
    @Cached()
    async find(id: number): Promise<{ id: number; org: object }> {
      return { id: id % KEYS, org };
    }
  }

  const users = new Users();
  const { value, calls } = await runAs({ id: 'ada' }, () => timeInTurn(async (i) => (await users.find(i)).id));
  assert.equal(registry.stats(users, 'find').executions, calls, 'every call must miss');
  return { value };
}

/** A hit among `count` keys of one `length` that differ only at the end. V8 hashes long text by its length alone. */
export async function longKeyHits(count: number, length: number, form: 'text' | 'bytes'): Promise<Result> {
  class Pages {
    @Cached({ max: count })
    render(source: string | Buffer): number {
      return Number(source.toString().slice(-8));
    }
  }

  const pages = new Pages();
  const bytes = Array.from({ length: count }, (_, i) => Buffer.from(String(i).padStart(length, '0')));
  const keys = form === 'bytes' ? bytes : bytes.map(String);
  for (const key of keys) pages.render(key);
  const { value } = await timeInTurn((i) => pages.render(keys[i % count]!) - (i % count) + (i % KEYS));
  assert.equal(registry.stats(pages, 'render').executions, count, 'every timed call must hit');
  return { value };
}

/** A hit by each of `count` users in turn, who have 200 permissions each. Their entries are spread over some `instances`. */
export async function hitsInTurn(count: number, instances = 1): Promise<Result> {
  class Inbox {
    @Cached({ max: count })
    unread(): number {
      return 0;
    }
  }

  const inboxes = Array.from({ length: instances }, () => new Inbox());
  const users = Array.from({ length: count }, (_, i) => ({
    id: `user-${i}`,
    permissions: Array.from({ length: 200 }, (_, p) => `documents:${p}:read`),
  }));
  const unreadOf = (i: number): number => runAs(users[i % count]!, () => inboxes[i % instances]!.unread());
  for (let i = 0; i < count; i++) unreadOf(i);
  const { value } = await timeInTurn((i) => unreadOf(i) + (i % KEYS));
  assert.equal(registry.stats(Inbox, 'unread').executions, count, 'every timed call must hit');
  return { value };
}
