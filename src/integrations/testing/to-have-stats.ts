import { invalidArgument } from '../../base/errors';
import { isObject } from '../../base/values';
import { cachesIn } from '../../inspect/caches';
import { writeArguments } from '../../inspect/history/arguments';
import { callsOf } from '../../inspect/report';
import { currentView } from '../../inspect/start';
import { type Match, matchesOf } from '../../registry/look-up';
import { registry } from '../../registry/registry';
import { aspectsOf } from '../../weaver/explain';
import type { MatcherContext, Verdict } from './matcher';

const MOST_CALLS = 10;

/** The lines that say how a cached member's last calls were answered, if a history is running. */
function lastCalls(match: Match): string[] {
  const view = currentView();
  const calls = view === undefined ? [] : callsOf(view, cachesIn([match])).slice(-MOST_CALLS);
  const lines = calls.flatMap(({ args, principal, outcome, reason, detail }) => [
    `  ${String(match.listing.key)}${writeArguments(args)}${principal === undefined ? '' : ` as ${principal}`}`,
    `    ${reason === undefined ? `hit (${outcome})` : `miss (${reason})`}: ${detail}`,
  ]);
  return lines.length === 0 ? [] : ['', 'Last calls, oldest first:', ...lines];
}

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
      ...lastCalls(matchesOf(target, member)[0]!),
    ].join('\n');
  return { pass: wrong.size === 0, message };
}
