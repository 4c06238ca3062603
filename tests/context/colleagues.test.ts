import { AsyncLocalStorage } from 'node:async_hooks';
import { configure, Guarded, type Principal, registry, runAs } from 'proxyweave';
import { advance, cached, EVERY_MODE, finish, outcome, sleep, useSettings, whoAsks } from './support';

const ada = { id: 'ada', tenant: 'acme', roles: ['staff', 'admin'] };
const bob = { id: 'bob', tenant: 'acme', roles: ['staff'] };

class Payroll {
  @Guarded({ roles: ['admin'] })
  async byRole() {
    return 'secret';
  }
  @Guarded({ allow: ({ id }) => id === 'ada' })
  async byPolicy() {
    return 'secret';
  }
}

const payAs = (user: Principal, page: { get(): { pay: unknown } | Promise<{ pay: unknown }> }) =>
  runAs(user, async () => (await page.get()).pay);

describe.each(EVERY_MODE)("a tenant's result that holds a promise, %s", (_, settings) => {
  useSettings(settings);

  describe.each(['sync', 'async'])('from a %s member', (kind) => {
    const pageOver = (work: () => Promise<unknown>) =>
      cached(() => (kind === 'sync' ? { pay: work() } : Promise.resolve({ pay: work() })), { per: 'tenant' });

    test.each([5, 500])('is kept from a colleague whom its guard refuses after %d ms', async (ms) => {
      const page = pageOver(() => outcome(sleep(ms).then(() => new Payroll().byRole())));
      const [first, joiner] = [payAs(ada, page), payAs(bob, page)];
      await advance(1);
      expect(await finish(Promise.all([first, joiner, payAs(bob, page)]))).toEqual([
        'secret',
        'FORBIDDEN',
        'FORBIDDEN',
      ]);
    });

    test('is shared once it has settled', async () => {
      const page = pageOver(() => sleep(5).then(() => 'news'));
      expect([await finish(payAs(ada, page)), await finish(payAs(bob, page)), page.runs]).toEqual(['news', 'news', 1]);
    });
  });
});

describe('under strict', () => {
  useSettings({ strict: true });
  afterEach(() => configure({ principal: undefined }));

  test("a late policy is asked for a user who shares the owner's `principalKey`", async () => {
    configure({ principalKey: ({ tenant }) => tenant });
    const page = cached(async () => ({ pay: outcome(sleep(5).then(() => new Payroll().byPolicy())) }));
    const both = Promise.all([payAs(ada, page), payAs({ ...ada, id: 'eve' }, page)]);
    expect(await finish(both)).toEqual(['secret', 'FORBIDDEN']);
  });

  test('a colleague who waited for an evicted result loads one that is kept', async () => {
    const part = cached(async () => ({ pay: sleep(50).then(() => 'news') }));
    const page = cached(() => part.get(), { per: 'tenant' });
    const both = Promise.all([payAs(ada, page), payAs(bob, page)]);
    await advance(10);
    registry.evict(page, 'get');
    await finish(both);
    expect([await finish(payAs(bob, page)), page.runs]).toEqual(['news', 2]);
  });

  test.each([
    ['a symbol', Symbol('org'), true],
    ['a hidden name', 'org', false],
  ])('a field with %s tells users apart', (_, key, enumerable) => {
    let org = '';
    const service = cached(() => org);
    const read = (next: string) =>
      runAs(Object.defineProperty({ id: String(key) }, key, { value: (org = next), enumerable }), () => service.get());
    expect([['a', 'b', 'a', 'b'].map(read), service.runs]).toEqual([['a', 'b', 'a', 'b'], 2]);
  });

  test('the configured `principal` may use a cache', async () => {
    const tokens = new AsyncLocalStorage<string>();
    const sessions = cached((id: string) => ({ id }));
    configure({ principal: () => sessions.get(tokens.getStore()) });
    const feed = cached(whoAsks);
    const seen = ['ada', 'ada', 'bob', 'bob'].map((token) => tokens.run(token, () => feed.get()));
    expect([seen, feed.runs]).toEqual([['ada', 'ada', 'bob', 'bob'], 2]);
  });

  test('so may `principalKey`', () => {
    const accounts = cached((id: string) => `account of ${id}`, { per: 'everyone' });
    configure({ principalKey: ({ id }) => accounts.get(id) });
    const feed = cached(whoAsks);
    const seen = [ada, ada, bob].map((user) => runAs(user, () => feed.get()));
    expect([seen, feed.runs, accounts.runs]).toEqual([['ada', 'ada', 'bob'], 2, 2]);
  });
});
