import { Cached, inTransaction, runAs } from 'proxyweave';
import { Batched, Timeout } from 'proxyweave/resilience';
import { advance, ann, cached, deferred, finish, FOLLOWING_MODES, outcome, range, sleep, useSettings } from './support';

describe.each(FOLLOWING_MODES)('%s', (_, settings) => {
  const heard = useSettings(settings);
  const codes = () => heard().map(({ code }) => code);

  const walkOver = (links: Record<string, string[]>, ms = 0) => {
    const walk = cached(async (node: string): Promise<unknown> => {
      await (ms > 0 ? sleep(ms) : null);
      return Promise.all((links[node] ?? []).map((next) => walk.get(next)));
    });
    return walk;
  };

  test.each<[string, Record<string, string[]>]>([
    ['a → a', { a: ['a'] }],
    ['a → b → a', { a: ['b'], b: ['a'] }],
    ['a → b → c → b', { a: ['b'], b: ['c'], c: ['b'] }],
    ['a ring of 500', { a: ['0'], ...Object.fromEntries(range(500).map((n) => [n, [`${(n + 1) % 500}`]])) }],
  ])('%s is named once, after a second, and goes on waiting', async (_, links) => {
    const ended = jest.fn();
    walkOver(links).get('a').then(ended, ended);
    await advance(999);
    expect(codes()).toEqual([]);
    await advance(1);
    const errors = heard();
    expect(errors).toEqual([expect.objectContaining({ code: 'CACHE_CYCLE' })]);
    expect(errors[0]!.message.length).toBeLessThan(500);
    await advance(60_000);
    expect([codes(), ended.mock.calls]).toEqual([[], []]);
  });

  test('a cycle inside a transaction is named too', async () => {
    const ended = deferred();
    const transaction = inTransaction(() => Promise.race([walkOver({ a: ['b'], b: ['a'] }).get('a'), ended.promise]));
    await advance(1000);
    expect(codes()).toEqual(['CACHE_CYCLE']);
    ended.resolve();
    await transaction;
  });

  test('the error has the members, and no argument', async () => {
    class Org {
      @Cached
      async team(id: string): Promise<unknown> {
        await null;
        return this.lead(id);
      }
      @Cached
      async lead(id: string): Promise<unknown> {
        return this.team(id);
      }
    }
    void runAs(ann, () => new Org().team('hush'));
    await advance(1000);
    const { message } = heard()[0]!;
    expect(message).toContain('Org.team → Org.lead → Org.team');
    expect(message).not.toContain('hush');
  });

  test('two callers who enter a ring from both ends are named', async () => {
    const walk = walkOver({ a: ['b'], b: ['a'] }, 10);
    void Promise.all([walk.get('a'), walk.get('b')]);
    await advance(1010);
    expect(codes()).toEqual(['CACHE_CYCLE']);
  });

  test('a cycle through a batch and a cache that does not follow is named', async () => {
    class Nodes {
      @Cached({ follow: false })
      @Batched({ via: 'findMany' })
      async find(_id: number): Promise<unknown> {
        throw new Error('unused');
      }
      async findMany(ids: number[]) {
        return ids.map((id) => this.find(1 - id));
      }
    }
    void new Nodes().find(0);
    await advance(1000);
    expect(codes()).toEqual(['CACHE_CYCLE']);
  });

  test('a call that nobody awaits gets the value, and leaves no timer', async () => {
    let again: Promise<unknown> | undefined;
    const service = cached(async (): Promise<string> => {
      await null;
      again = service.get();
      await sleep(100);
      return 'value';
    });
    const first = service.get();
    await advance(100);
    expect([await first, await again, service.runs, jest.getTimerCount()]).toEqual(['value', 'value', 1, 0]);
  });

  test('a slow diamond is no cycle', async () => {
    const walk = walkOver({ a: ['b', 'c'], b: ['d'], c: ['d', 'b'] }, 5000);
    await finish(walk.get('a'));
    expect([codes(), walk.runs]).toEqual([[], 4]);
  });

  test('a cycle that a timeout has ended is not named', async () => {
    class Loop {
      @Cached
      @Timeout(100)
      async get(): Promise<unknown> {
        await null;
        return this.get();
      }
    }
    expect([await finish(outcome(new Loop().get())), codes()]).toEqual(['TIMEOUT', []]);
  });
});
