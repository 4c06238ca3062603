import { Cached, configure, currentPrincipal, Guarded, type Principal, proxy, runAs } from 'proxyweave';
import { Batched, CircuitBreaker, currentSignal, Locked, Retry, Timeout } from 'proxyweave/resilience';
import { advance, outcome, sleep } from './support';

afterEach(() => {
  jest.useRealTimers();
  configure({ principal: undefined });
});

function repository(answer: (ids: unknown[]) => unknown = (ids) => ids.map(String), maxSize?: number) {
  class Users {
    batches: unknown[][] = [];

    @Batched({ via: 'findMany', maxSize })
    async find(_id: unknown): Promise<unknown> {
      throw new Error('the body ran');
    }

    findMany(ids: unknown[]) {
      this.batches.push([...ids]);
      return answer(ids);
    }
  }
  return new Users();
}

const findAll = (users: ReturnType<typeof repository>, ids: unknown[]) =>
  Promise.all(ids.map((id) => outcome(users.find(id))));

describe.each(['real', 'fake'])('with %s timers', (timers) => {
  test('the calls of one tick become one, also those made after an await', async () => {
    if (timers === 'fake') jest.useFakeTimers();
    const users = repository();
    const later = async () => {
      for (let i = 0; i < 20; i++) await undefined;
      return users.find(3);
    };
    expect(await Promise.all([users.find(1), users.find(2), later()])).toEqual(['1', '2', '3']);
    expect(await users.find(1)).toBe('1');
    expect(users.batches).toEqual([[1, 2, 3], [1]]);
    expect(users).toHaveStats('find', { calls: 4, batches: 2, executions: 2 });
  });
});

test('equal ids are sent once, and `null` and `undefined` are ids too', async () => {
  const users = repository();
  await findAll(users, [1, '1', 1, null, undefined, { a: 1, b: 2 }, { b: 2, a: 1 }]);
  expect(users.batches).toEqual([[1, '1', null, undefined, { a: 1, b: 2 }]]);
});

test('`maxSize` splits a batch, and instances never share one', async () => {
  const users = repository(undefined, 2);
  const other = new (users.constructor as new () => typeof users)();
  expect(await Promise.all([findAll(users, [1, 2, 3, 1]), other.find(4)])).toEqual([['1', '2', '3', '1'], '4']);
  expect([users.batches, other.batches]).toEqual([[[1, 2], [3]], [[4]]]);
});

test('a Map may be in any order, be keyed by content and leave ids out', async () => {
  const rows = new Map<unknown, string>().set([2], 'two').set(1, 'one');
  const users = repository((ids) => (ids.splice(0), rows));
  expect(await findAll(users, [1, [2], 3])).toEqual(['one', 'two', undefined]);
});

test('an error in the results fails its caller alone', async () => {
  const users = repository(() => ['one', new Error('gone')]);
  expect(await Promise.allSettled([users.find(1), users.find(2)])).toEqual([
    { status: 'fulfilled', value: 'one' },
    { status: 'rejected', reason: new Error('gone') },
  ]);
});

test('a failure reaches every caller unchanged, even a sync throw', async () => {
  const error = new Error('down');
  const users = repository(() => {
    throw error;
  });
  await Promise.all([1, 2].map((id) => expect(users.find(id)).rejects.toBe(error)));
});

test.each([[['one']], [undefined], [{ 1: 'one', 2: 'two' }], ['ab']])('%j for two ids is refused', async (result) => {
  const users = repository(() => result);
  expect(await findAll(users, [1, 2])).toEqual(['INVALID_BATCH_RESULT', 'INVALID_BATCH_RESULT']);
});

test('a wrong `via` and a second argument are refused with the fix', async () => {
  class Wrong {
    @Batched({ via: 'missing' })
    async find(_id: number, _language = 'en') {}

    @Batched({ via: 'loop' })
    async loop(_id: number) {}
  }
  await expect(new Wrong().find(1)).rejects.toThrow(/Wrong\.find: `via` names 'missing'/);
  await expect(new Wrong().find(1, 'fr')).rejects.toThrow(/takes one argument, not 2/);
  await expect(new Wrong().loop(1)).rejects.toThrow(/names the method itself/);
});

test('each principal gets a batch of its own, which runs as that principal', async () => {
  const users = repository((ids) => ids.map(() => currentPrincipal()?.id));
  const malformed = { id: 'm', roles: 'admin' } as unknown as Principal;
  const callers = [{ id: 'a' }, { id: 'b' }, { id: 'a' }, { id: 'a', roles: ['x'] }, undefined, malformed, malformed];
  const results = await Promise.all(callers.map((caller, id) => runAs(caller, () => users.find(id))));
  expect(results).toEqual(callers.map((caller) => caller?.id));
  expect(users.batches).toEqual([[0, 2], [1], [3], [4], [5], [6]]);
});

describe('under cached loads', () => {
  async function secondReaderOfJoinedLoad(answer: (ids: unknown[]) => unknown) {
    const users = repository(answer);
    class Pages {
      @Cached()
      async render(id: number) {
        return outcome(users.find(id));
      }
    }
    const pages = new Pages();
    const renderBoth = () => Promise.all([pages.render(1), pages.render(2)]);
    await runAs({ id: 'a' }, renderBoth);
    return { seen: await runAs({ id: 'b' }, renderBoth), batches: users.batches.length };
  }

  test('every load hears that the batch consulted the principal', async () => {
    const result = await secondReaderOfJoinedLoad((ids) => sleep(0).then(() => ids.map(() => currentPrincipal()?.id)));
    expect(result).toEqual({ seen: ['b', 'b'], batches: 2 });
  });

  test('they hear it when the batch fails, too', async () => {
    const result = await secondReaderOfJoinedLoad(() => Promise.reject(new Error(`not ${currentPrincipal()?.id}`)));
    expect(result.seen).toEqual(['not b', 'not b']);
  });

  test("grouping alone doesn't make a result personal", async () => {
    expect(await secondReaderOfJoinedLoad((ids) => ids)).toEqual({ seen: [1, 2], batches: 1 });
  });
});

test('a guard and a cache on the method work on each call, and only misses are sent', async () => {
  const findMany = jest.fn(async (ids: number[]) => ids);
  const users = proxy(
    { find: async (id: number) => id, findMany },
    { find: [Batched({ via: 'findMany' }), Cached(), Guarded({ allow: (_principal, id) => id !== 9 })] },
  );
  const find = (...ids: number[]) => runAs({ id: 'a' }, () => Promise.all(ids.map((id) => outcome(users.find(id)))));
  await find(1, 2);
  expect(await find(2, 3, 9)).toEqual([2, 3, 'FORBIDDEN']);
  expect(findMany.mock.calls).toEqual([[[1, 2]], [[3]]]);
});

test('a retry, a breaker and a timeout on the method work on the batch as a whole', async () => {
  jest.useFakeTimers();
  class Users {
    tries = 0;

    @Batched({ via: 'findMany' })
    @Retry({ delay: 0 })
    @CircuitBreaker({ failures: 2 })
    @Timeout(10)
    async find(id: number) {
      return id;
    }

    async findMany(ids: number[]) {
      if (++this.tries === 1) await sleep(1000);
      return ids;
    }
  }
  const users = new Users();
  const results = Promise.all([1, 2, 3].map((id) => users.find(id)));
  await advance(10);
  expect(await results).toEqual([1, 2, 3]);
  expect(users).toHaveStats('find', { batches: 1, executions: 2, timeouts: 1, retries: 1, opened: 0 });
});

test("a batch has no caller's signal, and may enter a lock that any of them holds", async () => {
  class Users {
    @Batched({ via: 'findMany' })
    async find(_id: number): Promise<unknown> {
      return undefined;
    }

    @Locked()
    async findMany(ids: number[]) {
      return ids.map(() => currentSignal() ?? 'no signal');
    }

    @Timeout('1h')
    async show(id: number) {
      return this.find(id);
    }

    @Locked()
    async update(id: number) {
      return this.find(id);
    }
  }
  const users = new Users();
  expect(await Promise.all([users.show(1), users.update(2)])).toEqual(['no signal', 'no signal']);
  expect(users).toHaveStats('find', { batches: 1 });
});
