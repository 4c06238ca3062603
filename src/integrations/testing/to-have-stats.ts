import { invalidArgument } from '../../base/errors';
import { isObject } from '../../base/values';
import { matchesOf } from '../../registry/look-up';
import { registry } from '../../registry/registry';
import { aspectsOf } from '../../weaver/explain';
import type { MatcherContext, Verdict } from './matcher';

/** Compares a member's counters with those expected. */
export function toHaveStats(
  this: MatcherContext,
  target: Record<string, unknown>,
  member: string,
  expected: object,
): Verdict {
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
