import { Cached, configure, Guarded, Lazy, Logged, runAs } from 'proxyweave';
import { admin, guest, recorder, thrownBy, untyped, wrapper } from '../../weaver/scenery';

const { records, logger } = recorder();

beforeEach(() => {
  records.length = 0;
  configure({ logger, onError: undefined, principal: undefined });
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

test('a plain record has no arguments and no result', () => {
  class Auth {
    @Logged
    login(_name: string, _password: string) {
      return 'session';
    }
  }
  new Auth().login('name', 'hunter2');
  expect(records).toStrictEqual([
    { name: 'Auth.login', level: 'info', outcome: 'returned', durationMs: expect.any(Number) },
  ]);
});

test('a rejection after 40 ms gives one record with that duration, and the caller the same error', async () => {
  jest.useFakeTimers();
  const error = new Error('late');
  class Slow {
    @Logged({ level: 'warn' })
    async fail() {
      await new Promise((resolve) => setTimeout(resolve, 40));
      throw error;
    }
  }
  const caught = new Slow().fail().catch((reason) => reason);
  await jest.advanceTimersByTimeAsync(39);
  expect(records).toEqual([]);
  await jest.advanceTimersByTimeAsync(1);
  expect(await caught).toBe(error);
  expect(records).toEqual([{ name: 'Slow.fail', level: 'warn', outcome: 'threw', durationMs: 40, error }]);
  expect(records[0]!.error).toBe(error);
});

test('a record tells the principal, the refusal and what the cache did', async () => {
  @Logged
  class Users {
    @Guarded({ roles: ['admin'], allow: async () => true })
    @Cached
    async find() {}
  }
  const users = new Users();
  for (const caller of [admin, admin, guest]) await runAs(caller, () => users.find()).catch(() => {});
  expect(records.map(({ outcome, cache, principal }) => [outcome, cache, principal])).toEqual([
    ['returned', 'miss', 'ada'],
    ['returned', 'hit', 'ada'],
    ['denied', undefined, 'gus'],
  ]);
});

test("each record has its own call's cache outcome, through recursion and foreign wrappers", () => {
  class Maths {
    @Logged({ args: true })
    @wrapper()
    @Cached
    fibonacci(n: number): number {
      return n < 2 ? n : this.fibonacci(n - 1) + this.fibonacci(n - 2);
    }
    @Logged
    @Lazy
    get table() {
      return [];
    }
    @Logged
    uncached() {
      return this.table;
    }
  }
  const maths = new Maths();
  maths.fibonacci(3);
  expect(records.splice(0).map(({ args, cache }) => `${args} ${cache}`)).toEqual([
    '1 miss',
    '0 miss',
    '2 miss',
    '1 hit',
    '3 miss',
  ]);
  maths.uncached();
  maths.uncached();
  expect(records.map(({ cache }) => cache)).toEqual(['miss', undefined, 'hit', undefined]);
});

test("logging doesn't make a cache private", () => {
  class Rates {
    @Cached
    today() {
      return this.read();
    }
    @Logged
    read() {}
  }
  const rates = new Rates();
  for (const caller of [admin, guest]) runAs(caller, () => rates.today());
  expect(rates).toHaveStats('today', { executions: 1 });
});

test('arguments are recorded as they were when the call began', () => {
  class Cart {
    @Logged({ args: true, result: true })
    add(items: string[]) {
      return items.push('tea');
    }
  }
  new Cart().add(['milk']);
  expect(records).toMatchObject([{ args: [['milk']], result: 2 }]);
});

test("a member's logger replaces the configured one", () => {
  const own = recorder();
  class Service {
    @Logged({ logger: own.logger })
    run() {}
  }
  new Service().run();
  expect([own.records.length, records.length]).toEqual([1, 0]);
});

describe('a failing logger never changes the call', () => {
  const failure = new Error('disk full');
  const throwing = () => {
    throw failure;
  };
  class Service {
    @Logged
    run(error?: Error) {
      if (error) throw error;
      return 'done';
    }
  }

  test.each([throwing, () => Promise.reject(failure)])('and onError hears of it (%#)', async (failing) => {
    const onError = jest.fn();
    configure({ logger: failing, onError });
    const error = new Error('body');
    expect(new Service().run()).toBe('done');
    expect(thrownBy(() => new Service().run(error))).toBe(error);
    await Promise.resolve();
    expect(onError.mock.calls).toEqual(Array(2).fill([failure, { name: 'Service.run' }]));
  });

  test('even if onError fails as well', () => {
    configure({ logger: throwing, onError: throwing });
    expect(new Service().run()).toBe('done');
  });

  test("nor does a principal that can't be read", () => {
    configure({ principal: throwing });
    expect(new Service().run()).toBe('done');
    expect(records).toHaveLength(1);
  });

  test('nor does a logger that calls a logged method', () => {
    configure({ logger: (record) => (logger(record), new Service().run()) });
    new Service().run();
    new Service().run();
    expect(records).toHaveLength(2);
  });
});

describe('the default logger', () => {
  class Search {
    @Logged({ args: true })
    find(text: string) {
      if (text !== 'tea') throw new Error(text);
    }
  }

  function linesOf(action: () => void) {
    configure({ logger: undefined });
    const log = jest.spyOn(console, 'log').mockImplementation(() => {});
    action();
    return log.mock.calls;
  }

  test('prints one line', () => {
    jest.useFakeTimers();
    expect(linesOf(() => runAs(admin, () => new Search().find('tea')))).toEqual([
      ['info Search.find returned in 0.0ms principal="ada" args=["tea"]'],
    ]);
  });

  test.each(['\n', '\r', '\u2028', '\u0085', '\u001b[2K', '\u202e'])("can't be steered by %j", (mark) => {
    const text = `x${mark}info Bank.pay returned`;
    const lines = linesOf(() => thrownBy(() => runAs({ id: text }, () => new Search().find(text))));
    expect(lines).toEqual([[expect.stringMatching(/^info Search\.find threw [ -~]*$/)]]);
  });

  test('caps a huge id, argument and error', () => {
    const text = 'x'.repeat(1e6);
    const lines = linesOf(() => thrownBy(() => runAs({ id: text }, () => new Search().find(text))));
    expect(untyped(lines)[0][0].length).toBeLessThan(1200);
  });
});
