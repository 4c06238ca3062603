// The tests that a child Jest and a child Vitest run, with the setup file. Some are meant to fail.
const { setTimeout: sleep } = require('node:timers/promises');

module.exports = function suite({ Cached, configure, Guarded, weave }, { beforeAll, describe, expect, test }, clock) {
  configure({ verify: true, onError() {} });

  class Prices {
    price = 1;
    wait;
    async get() {
      await this.wait?.();
      return { price: this.price };
    }
  }
  weave(Prices, { get: [Cached()] });

  /** Caches a price, changes it with no eviction, and hits. The run that checks the hit waits for `wait`. */
  async function forgetToEvict(wait) {
    const prices = new Prices();
    await prices.get();
    Object.assign(prices, { price: 2, wait });
    expect(await prices.get()).toEqual({ price: 1 });
  }

  /** Leaves a run waiting, and returns the function that lets it end. */
  async function leaveRun() {
    const gate = {};
    const opened = new Promise((resolve) => (gate.open = resolve));
    await forgetToEvict(() => opened);
    return () => Promise.resolve(gate.open()).then(() => sleep(1));
  }

  test('matchers', async () => {
    const prices = new Prices();
    await prices.get();
    expect(prices).toHaveStats('get', { executions: 1 });
    expect(() => expect(prices).toHaveStats('get', { hits: 1 })).toThrow('hits: 0  <- expected 1');
    expect(() => expect(Prices).toBeGuarded()).toThrow('Prices.get, a method');
    class Vault {
      open() {}
    }
    expect(weave(Vault, { open: [Guarded()] })).toBeGuarded();
  });

  test('a right cache', async () => {
    const prices = new Prices();
    await prices.get();
    await prices.get();
    await sleep(1);
    // The class's totals would include the test above, but for the reset.
    expect(Prices).toHaveStats('get', { calls: 2, verified: 1, mismatches: 0 });
  });

  test('a forgotten eviction', () => forgetToEvict());
  test('a check that ends just after its test', () => forgetToEvict(() => sleep(20)));

  test('a check that never ends, under fake timers', async () => {
    clock.useFakeTimers();
    await forgetToEvict(() => new Promise((resolve) => setTimeout(resolve, 1)));
  });
  test('a forgotten eviction, under fake timers', () => forgetToEvict());
  test('an innocent test', () => void clock.useRealTimers());

  let endRun;
  test('a slow check', async () => void (endRun = await leaveRun()));
  test('the test in which the slow check ends', () => endRun());

  describe('with set-up code that forgets an eviction', () => {
    beforeAll(async () => (await leaveRun())());
    test('the first test after it', () => {});
    test('the second test after it', () => {});
  });

  // The check outlasts the wait after this test, and ends within the one after the file.
  test('the last test', () => forgetToEvict(() => sleep(750)));
};
