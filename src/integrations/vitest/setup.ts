import { afterAll, afterEach, beforeEach } from 'vitest';
import { registry } from '../../runtime/registry/registry';
import { Mismatches } from '../testing/mismatches';
import './index';

const mismatches = new Mismatches();

beforeEach(() => {
  registry.reset();
  mismatches.startTest();
});
afterEach(({ task }) => mismatches.endTest(task.name));
afterAll(() => mismatches.endFile());
