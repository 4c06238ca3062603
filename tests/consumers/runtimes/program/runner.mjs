// The `test` and `expect` that the README's example needs, for places where no test runner loads.
import { GLOBAL_EXPECT, JestAsymmetricMatchers, JestChaiExpect, JestExtend, setState } from '@vitest/expect';
import * as chai from 'chai';

for (const plugin of [JestExtend, JestChaiExpect, JestAsymmetricMatchers]) chai.use(plugin);
const expect = Object.assign((value) => chai.expect(value), chai.expect);
expect.extend = (matchers) => chai.expect.extend(expect, matchers);
globalThis[GLOBAL_EXPECT] = expect;
setState({}, expect);

const tests = [];
Object.assign(globalThis, { expect, test: (name, body) => tests.push({ name, body }) });

// Not static imports: Bun runs the CommonJS files among those first, before there is an `expect`.
await import('./readme.ts'); // The checks write this one.
await import('./users.ts');

/** Runs the tests, and gives the names of those that passed and the errors of the others. */
export async function runTests() {
  const results = { passed: [], failed: [] };
  for (const { name, body } of tests) {
    try {
      await body();
      results.passed.push(name);
    } catch (error) {
      results.failed.push(`${name}: ${error.stack}`);
    }
  }
  return results;
}
