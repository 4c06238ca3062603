import { registry } from '../../registry/registry';
import { Mismatches } from '../testing/mismatches';

/** Has Jest reset the registry before each test, and fail a test in which `verify` finds a mismatch. */
export function addHooks(): void {
  const mismatches = new Mismatches();
  beforeEach(() => {
    registry.reset();
    mismatches.startTest();
  });
  afterEach(() => mismatches.endTest(expect.getState().currentTestName));
  afterAll(() => mismatches.endFile());
}
