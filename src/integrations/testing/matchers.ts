import type { HiddenName, MemberName } from '../../registry/registry';
import type { Stats } from '../../registry/stats';
import { toBeGuarded } from './to-be-guarded';
import { toHaveStats } from './to-have-stats';

/** The matchers that importing `proxyweave/jest` or `proxyweave/vitest` adds to `expect`. */
export interface StatsMatchers<Result, Target> {
  /** Passes if the member's stats have these values. Counters that aren't named may have any. */
  toHaveStats<Name extends string = never>(
    // Under `.resolves`, the target is still the promise.
    member:
      | keyof Target
      | (Awaited<Target> extends object ? MemberName<Awaited<Target>> : string | symbol)
      | HiddenName<Awaited<Target>, Name>,
    expected: Partial<Stats>,
  ): Result;
  /** Passes if a guard covers every method, accessor and function-valued field, other than those in `except`. */
  toBeGuarded(options?: { except?: string | symbol | readonly (string | symbol)[] }): Result;
}

// Vitest's assertions extend this interface too.
declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- Jest's own types are declared this way
  namespace jest {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the parameters must match Jest's
    interface Matchers<R, T = {}> extends StatsMatchers<R, T> {}
  }
}

/** What `expect.extend` is given. */
export const matchers = { toBeGuarded, toHaveStats };
