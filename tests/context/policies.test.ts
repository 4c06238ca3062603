import { Cached, Guarded, type Principal, registry, runAs } from 'proxyweave';
import { Batched } from 'proxyweave/resilience';
import {
  advance,
  ann,
  bob,
  cached,
  finish,
  FOLLOWING_MODES,
  outcome,
  outcomeNow,
  range,
  sleep,
  useSettings,
} from './support';

/** Each member gives a secret to those on the list, by another kind of policy. */
class Vault {
  readers = new Set<unknown>(['ann']);
  asked = 0;

  admits({ id }: Principal) {
    this.asked++;
    return this.readers.has(id);
  }

  @Guarded({
    allow(user) {
      return this.admits(user);
    },
  })
  async byAllow(): Promise<string> {
    return 'secret';
  }

  @Guarded({
    async allow(user) {
      await null;
      return this.admits(user);
    },
  })
  async byAsyncAllow(): Promise<string> {
    return 'secret';
  }

  @Guarded({
    result(user, result) {
      return result === 'secret' && this.admits(user);
    },
  })
  async byResult(): Promise<string> {
    return 'secret';
  }

  @Guarded({
    allow(user) {
      if (!this.admits(user)) throw new Error('not on the list');
      return true;
    },
  })
  async byThrowing(): Promise<string> {
    return 'secret';
  }

  @Guarded({
    async allow(user) {
      return this.admits(user) || Promise.reject(new Error('not on the list'));
    },
  })
  async byRejecting(): Promise<string> {
    return 'secret';
  }

  @Guarded({
    allow(user) {
      return this.admits(user);
    },
  })
  @Cached
  async aroundCache(): Promise<string> {
    return 'secret';
  }

  @Guarded({
    allow(user) {
      return this.admits(user);
    },
  })
  get now(): string {
    return 'secret';
  }
}

const MEMBERS = ['byAllow', 'byAsyncAllow', 'byResult', 'byThrowing', 'byRejecting', 'aroundCache'] as const;
const asAnn = (service: { get(): Promise<unknown> }) => outcome(runAs(ann, () => service.get()));

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  const heard = useSettings(settings);

  describe.each(MEMBERS)('a cache around %s', (member) => {
    test('asks once on each hit, and refuses a user who has lost access', async () => {
      const vault = new Vault();
      const outer = cached(() => vault[member]());
      expect([await asAnn(outer), await asAnn(outer), await asAnn(outer)]).toEqual(['secret', 'secret', 'secret']);
      expect([outer.runs, vault.asked]).toEqual([1, 3]);
      vault.readers.clear();
      expect(await asAnn(outer)).toBe('FORBIDDEN');
      vault.readers.add('ann');
      expect(await asAnn(outer)).toBe('secret');
    });

    test('misses when a user who was refused has gained access', async () => {
      const vault = new Vault();
      vault.readers.clear();
      const outer = cached(() => vault[member]().catch(() => 'teaser'));
      expect([await asAnn(outer), await asAnn(outer), outer.runs]).toEqual(['teaser', 'teaser', 1]);
      vault.readers.add('ann');
      expect(await asAnn(outer)).toBe('secret');
    });

    test.each(['a miss', 'a hit', 'a joined load'])('hands the policy on as %s', async (how) => {
      const vault = new Vault();
      const middle = cached(() => vault[member]());
      const outer = cached(() => middle.get());
      const earlier = how === 'a miss' ? undefined : asAnn(middle);
      if (how === 'a hit') await earlier;
      expect([await asAnn(outer), await asAnn(outer), outer.runs]).toEqual(['secret', 'secret', 1]);
      vault.readers.clear();
      expect(await asAnn(outer)).toBe('FORBIDDEN');
    });

    test('asks for a joiner', async () => {
      const vault = new Vault();
      const outer = cached(async () => [await vault[member](), await sleep(10)][0]);
      const first = asAnn(outer);
      await advance(5);
      vault.readers.clear();
      expect(await finish(Promise.all([first, asAnn(outer)]))).toEqual(['secret', 'FORBIDDEN']);
    });

    test('asks for the joiner of a load that was refused', async () => {
      const vault = new Vault();
      vault.readers.clear();
      const outer = cached(() => vault[member]().finally(() => sleep(10)));
      const first = asAnn(outer);
      await advance(5);
      vault.readers.add('ann');
      expect(await finish(Promise.all([first, asAnn(outer)]))).toEqual(['FORBIDDEN', 'secret']);
    });

    test("keeps a failed load's error from a joiner who has lost access", async () => {
      const vault = new Vault();
      const outer = cached(async () => {
        const secret = await vault[member]();
        await sleep(10);
        throw new Error(`can't print the ${secret}`);
      });
      const first = asAnn(outer);
      await advance(5);
      vault.readers.clear();
      expect(await finish(Promise.all([first, asAnn(outer)]))).toEqual(["can't print the secret", 'FORBIDDEN']);
    });

    test('shares one load among joiners whose verdict is the same', async () => {
      const vault = new Vault();
      const outer = cached(async () => [await vault[member](), await sleep(10)][0]);
      const results = await finish(Promise.all(range(20).map(() => asAnn(outer))));
      expect([new Set(results), outer.runs]).toEqual([new Set(['secret']), 1]);
      expect(outer).toHaveStats('get', { hits: 19, misses: 1, joined: 19 });
    });

    test.each([
      { staleWhileRevalidate: '1h' },
      { staleIfError: '1h' },
      { staleIfError: '1h', staleIfSlow: 5 },
    ] as const)('gives no stale value under %p to a user who has lost access', async (options) => {
      const vault = new Vault();
      let isDown = false;
      const outer = cached(() => (isDown ? sleep(10).then(() => Promise.reject(new Error('down'))) : vault[member]()), {
        ttl: 10,
        ...options,
      });
      await asAnn(outer);
      await advance(20);
      isDown = true;
      vault.readers.clear();
      expect(await finish(asAnn(outer))).toBe('down');
    });
  });

  test('asks before a stale value stands in for a load that the caller joined after losing access', async () => {
    const vault = new Vault();
    let isDown = false;
    const outer = cached(() => (isDown ? sleep(10).then(() => Promise.reject(new Error('down'))) : vault.byAllow()), {
      ttl: 10,
      staleIfError: '1h',
    });
    await asAnn(outer);
    await advance(20);
    isDown = true;
    void asAnn(outer);
    await advance(5);
    vault.readers.clear();
    expect(await finish(asAnn(outer))).toBe('down');
    heard();
  });

  test('a sync cache asks, and stays sync', () => {
    const vault = new Vault();
    const outer = cached(() => vault.now);
    const read = () => outcomeNow(() => runAs(ann, () => outer.get()));
    expect([read(), read(), outer.runs]).toEqual(['secret', 'secret', 1]);
    vault.readers.clear();
    expect(read()).toBe('FORBIDDEN');
  });

  test("a sync cache doesn't keep a result whose policy is async", async () => {
    const vault = new Vault();
    const outer = cached(() => ({ secret: vault.byAsyncAllow() }));
    const read = () => outcome(runAs(ann, () => outer.get().secret));
    expect(await read()).toBe('secret');
    vault.readers.clear();
    expect(await read()).toBe('FORBIDDEN');
  });

  test('asks a policy that a promise in the result met', async () => {
    const vault = new Vault();
    const middle = cached(async () => ({ secret: sleep(10).then(() => vault.byAllow()) }));
    const outer = cached(async () => middle.get());
    const read = () => finish(outcome(runAs(ann, async () => (await outer.get()).secret)));
    expect([await read(), await read(), outer.runs]).toEqual(['secret', 'secret', 1]);
    vault.readers.clear();
    expect(await read()).toBe('FORBIDDEN');
  });

  test('asks a policy that a batch met', async () => {
    const vault = new Vault();
    class Rows {
      @Cached
      @Batched({ via: 'findMany' })
      async find(_id: number) {}
      async findMany(ids: number[]) {
        return ids.map(() => vault.byAllow());
      }
    }
    const rows = new Rows();
    const read = () => finish(runAs(ann, () => Promise.all([1, 2].map((id) => outcome(rows.find(id))))));
    expect([await read(), await read()].flat()).toEqual(['secret', 'secret', 'secret', 'secret']);
    expect(rows).toHaveStats('find', { executions: 1 });
    vault.readers.clear();
    expect(await read()).toEqual(['FORBIDDEN', 'FORBIDDEN']);
  });

  describe('with arguments', () => {
    const open = new Set<number>();
    class Documents {
      @Guarded({ allow: (_, query) => open.has(query.id) })
      find(query: { id: number }) {
        return query.id;
      }
    }
    const documents = new Documents();

    test.each([0, 700, 1499])('asks about each of 1,500 calls, such as number %i', (closed) => {
      for (const id of range(1500)) open.add(id);
      const outer = cached(() => range(1500).map((id) => documents.find({ id })).length);
      const read = () => outcomeNow(() => runAs(ann, () => outer.get()));
      expect([read(), read(), outer.runs]).toEqual([1500, 1500, 1]);
      open.delete(closed);
      expect(read()).toBe('FORBIDDEN');
    });

    test('refuses although the load met too many policies to keep', () => {
      for (const id of range(12_000)) open.add(id);
      const middle = cached(() => range(12_000).map((id) => documents.find({ id })).length);
      const outer = cached(() => middle.get());
      const read = () => outcomeNow(() => runAs(ann, () => outer.get()));
      expect(read()).toBe(12_000);
      open.delete(11_999);
      expect(read()).toBe('FORBIDDEN');
    });

    test('asks about an argument as it was, when the body reuses the object', () => {
      for (const id of range(3)) open.add(id);
      const outer = cached(() => {
        const query = { id: 0 };
        return range(3).map((id) => documents.find(Object.assign(query, { id })));
      });
      const read = () => outcomeNow(() => runAs(ann, () => outer.get()));
      expect(read()).toEqual([0, 1, 2]);
      open.delete(0);
      expect(read()).toBe('FORBIDDEN');
    });
  });

  test('asks with the principal of the present call', async () => {
    class Mail {
      @Guarded({ allow: (user) => (user as Principal & { isActive(): boolean }).isActive() })
      async inbox() {
        return 'mail';
      }
    }
    const outer = cached(() => new Mail().inbox());
    const read = (isActive: boolean) =>
      outcome(runAs({ ...ann, isActive: () => isActive } as Principal, () => outer.get()));
    expect([await read(true), await read(true), await read(false)]).toEqual(['mail', 'mail', 'FORBIDDEN']);
  });

  test('a policy may read a cache, whose eviction then changes the verdict', async () => {
    let isMember = true;
    const membership = cached(async () => isMember);
    class Club {
      @Guarded({ allow: () => membership.get() })
      async news() {
        return 'news';
      }
    }
    const outer = cached(() => new Club().news());
    expect([await asAnn(outer), await asAnn(outer), outer.runs, membership.runs]).toEqual(['news', 'news', 1, 1]);
    isMember = false;
    await membership.evict();
    expect(await asAnn(outer)).toBe('FORBIDDEN');
  });

  test('serves nothing that was evicted while an async policy was being asked', async () => {
    let value = 'old';
    class Slow {
      @Guarded({ allow: () => sleep(10).then(() => true) })
      async read() {
        return value;
      }
    }
    const outer = cached(() => new Slow().read());
    await finish(asAnn(outer));
    const asking = asAnn(outer);
    value = 'new';
    await outer.evict();
    expect(await finish(Promise.all([asking, asAnn(outer)]))).toEqual(['new', 'new']);
  });

  test("one user's lost access costs another no miss", async () => {
    const vault = new Vault();
    vault.readers.add('bob');
    const outer = cached(() => vault.byAllow());
    const asBob = () => runAs(bob, () => outer.get());
    await Promise.all([asAnn(outer), asBob()]);
    vault.readers.delete('ann');
    expect([await asAnn(outer), await asBob(), outer.runs]).toEqual(['FORBIDDEN', 'secret', 3]);
  });

  test('a hit counts no call of the guarded member', async () => {
    const vault = new Vault();
    const outer = cached(() => vault.byAllow());
    await asAnn(outer);
    await asAnn(outer);
    expect(registry.stats(vault, 'byAllow')).toMatchObject({ calls: 1, executions: 1, denied: 0 });
  });

  describe('nothing is asked again', () => {
    test.each(['directly', 'through a cache'])('that was met inside an inner runAs, %s', async (how) => {
      const vault = new Vault();
      const middle = cached(() => vault.byAllow());
      const outer = cached(() => runAs(ann, () => (how === 'directly' ? vault.byAllow() : middle.get())));
      const read = () => runAs(bob, () => outer.get());
      await read();
      vault.readers.clear();
      expect([await read(), outer.runs, vault.asked]).toEqual(['secret', 1, 1]);
    });

    test.each([{ per: 'everyone' }, { follow: false }] as const)(
      'under %p, nor by a cache around it',
      async (options) => {
        const vault = new Vault();
        const middle = cached(() => vault.byAllow(), options);
        const outer = cached(() => middle.get());
        await asAnn(outer);
        vault.readers.clear();
        expect([await asAnn(middle), await asAnn(outer), vault.asked]).toEqual(['secret', 'secret', 1]);
      },
    );
  });
});
