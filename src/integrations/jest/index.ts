import { matchesOf } from '../../runtime/registry/look-up';
import { type MemberName, registry } from '../../runtime/registry/registry';
import type { Stats } from '../../runtime/registry/stats';
import { invalidArgument } from '../../base/errors';
import { isObject } from '../../base/values';
import { aspectsOf } from '../../weaver/explain';

/** The matcher that importing `proxyweave/jest` adds to `expect`. */
export interface StatsMatchers<Result, Target> {
  /** Passes if the member's stats have these values. Counters that aren't named may have any. */
  toHaveStats(
    member: keyof Target | (Target extends object ? MemberName<Target> : string | symbol),
    expected: Partial<Stats>,
  ): Result;
}

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- Jest's own types are declared this way
  namespace jest {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the parameters must match Jest's
    interface Matchers<R, T = {}> extends StatsMatchers<R, T> {}
  }
}

// The types of `import { expect } from '@jest/globals'`.
declare module 'expect' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the parameters must match Jest's
  interface Matchers<R extends void | Promise<void>, T = unknown> extends StatsMatchers<R, T> {}
}

interface MatcherContext {
  readonly isNot?: boolean;
  equals(a: unknown, b: unknown): boolean;
}

function toHaveStats(
  this: MatcherContext,
  target: Record<string, unknown>,
  member: string,
  expected: object,
): { pass: boolean; message(): string } {
  const stats: Record<string, unknown> = { ...registry.stats(target, member) };
  const wanted = isObject(expected) ? Object.entries(expected) : [];
  // Errors and not failures, so that `.not` can't pass on a typing mistake.
  if (wanted.length === 0 || wanted.some(([name]) => !Object.hasOwn(stats, name))) {
    const given = wanted.map(([name]) => name).join(', ') || 'none';
    throw invalidArgument(
      `toHaveStats(): ${String(member)} has the counters ${Object.keys(stats).join(', ')}; got ${given}.`,
    );
  }
  const wrong = new Map(wanted.filter(([name, value]) => !this.equals(stats[name], value)));
  const message = (): string =>
    [
      `expect(received)${this.isNot ? '.not' : ''}.toHaveStats(${String(member)}, ${JSON.stringify(expected)})`,
      '',
      ...Object.entries(stats).map(
        ([name, value]) =>
          `  ${name}: ${String(value)}${wrong.has(name) ? `  <- expected ${String(wrong.get(name))}` : ''}`,
      ),
      '',
      `Aspects, outermost first: ${aspectsOf(matchesOf(target, member)[0]!.listing)
        .map(({ aspect }) => aspect)
        .join(' > ')}`,
    ].join('\n');
  return { pass: wrong.size === 0, message };
}

const { expect } = globalThis as { expect?: { extend(matchers: object): void } };
if (expect === undefined) {
  throw invalidArgument(
    'proxyweave/jest needs the global `expect`. Import it in a test, or list it in `setupFilesAfterEnv`.',
  );
}
expect.extend({ toHaveStats });
