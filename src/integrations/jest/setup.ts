import { registry } from '../../registry/registry';
import { Mismatches } from '../testing/mismatches';
import './index';

const mismatches = new Mismatches();

beforeEach(() => {
  registry.reset();
  mismatches.startTest();
});
afterEach(() => mismatches.endTest(expect.getState().currentTestName));
afterAll(() => mismatches.endFile());
