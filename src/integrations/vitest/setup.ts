import { afterAll, afterEach, beforeEach } from 'vitest';
import { startHistory } from '../../inspect/start';
import { registry } from '../../registry/registry';
import { Mismatches } from '../testing/mismatches';
import './index';

const mismatches = new Mismatches();
startHistory({ args: true });

beforeEach(({ task }) => {
  // A reset would take the caches and counters from under the tests that run beside this one.
  if (!task.concurrent || !mismatches.isInTest) registry.reset();
  mismatches.startTest();
});
afterEach(({ task }) => mismatches.endTest(task.name));
afterAll(() => mismatches.endFile());
