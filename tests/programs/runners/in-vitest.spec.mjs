import { setTimeout as sleep } from 'node:timers/promises';
import * as proxyweave from 'proxyweave';
import * as vitest from 'vitest';
import suite from './suite.cjs';

const { Cached, weave } = proxyweave;
class Clock {
  read() {}
}
weave(Clock, { read: [Cached({ verify: false })] });

// More than Vitest runs at once, so that some start while others are under way.
for (let turn = 1; turn <= 7; turn++) {
  vitest.test.concurrent(`concurrent test ${turn}`, async ({ expect }) => {
    const clock = new Clock();
    clock.read();
    await sleep(20 * turn);
    clock.read();
    expect(clock).toHaveStats('read', { executions: 1, hits: 1 });
  });
}
vitest.test('a test after concurrent ones', () => vitest.expect(Clock).toHaveStats('read', { calls: 0 }));

suite(proxyweave, vitest, vitest.vi);
