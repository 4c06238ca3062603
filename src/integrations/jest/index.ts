import { invalidArgument } from '../../base/errors';
import { matchers, type StatsMatchers } from '../testing/matchers';

export type { StatsMatchers };

// The types of `import { expect } from '@jest/globals'`.
declare module 'expect' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the parameters must match Jest's
  interface Matchers<R extends void | Promise<void>, T = unknown> extends StatsMatchers<R, T> {}
}

const { expect } = globalThis as { expect?: { extend(matchers: object): void } };
if (expect === undefined) {
  throw invalidArgument(
    'proxyweave/jest needs the global `expect`. Import it in a test, or list it in `setupFilesAfterEnv`.',
  );
}
expect.extend(matchers);
