import { type Assertion, expect, type JestAssertion } from 'vitest';
import { matchers, type StatsMatchers } from '../testing/matchers';

export type { StatsMatchers };

// eslint-disable-next-line @typescript-eslint/ban-ts-comment -- whether it is an error depends on the version of Vitest
/** @ts-ignore An assertion has two parameters only from Vitest 5 on, which is where this type is used. */
type MatchersOn<Own> = Own extends Assertion<infer Result, infer Target> ? StatsMatchers<Result, Target> : never;

/** Our matchers, typed through `this`, since no one list of type parameters merges with every version's `Assertion`. */
interface AssertionMatchers {
  /** Passes if the member's stats have these values. Counters that aren't named may have any. */
  toHaveStats: MatchersOn<this>['toHaveStats'];
  /** Passes if a guard covers every method, accessor and function-valued field, other than those in `except`. */
  toBeGuarded: MatchersOn<this>['toBeGuarded'];
}

/** Before version 5, Vitest's assertions have our matchers already, since they extend Jest's. */
type MissingMatchers = 'toHaveStats' extends keyof JestAssertion<void> ? object : AssertionMatchers;

declare module 'vitest' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- it only adds what it extends
  interface Assertion extends MissingMatchers {}
}

expect.extend(matchers);
