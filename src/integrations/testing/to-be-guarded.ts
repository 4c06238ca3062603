import { invalidArgument } from '../../base/errors';
import { findOptionFault, optional } from '../../base/rules';
import { show } from '../../base/text';
import { isObject, listOf } from '../../base/values';
import { LIFECYCLE_HOOKS } from '../../runtime/lifecycle';
import type { Verdict } from './matcher';
import { waysInto } from './ways-in';

const isName = (name: unknown): boolean => typeof name === 'string' || typeof name === 'symbol';

/** Lists each way into a class or an instance that no guard covers. */
export function toBeGuarded(target: unknown, options: { except?: unknown } = {}): Verdict {
  // Errors and not failures, so that `.not` can't pass on a mistake.
  if (!isObject(target)) throw invalidArgument(`toBeGuarded() needs an object or a class, not ${show(target)}.`);
  const fault = findOptionFault(options, {
    except: optional('a member name or a list of them', (names) => listOf(names).every(isName)),
  });
  if (fault !== undefined) throw invalidArgument(`toBeGuarded(): ${fault}`);
  const ways = waysInto(target);
  if (ways.length === 0) throw invalidArgument('toBeGuarded() found no method to check. Pass a class or its instance.');
  const except = listOf(options.except) as readonly (string | symbol)[];
  const unknown = except.find((name) => !LIFECYCLE_HOOKS.includes(name) && !ways.some(({ key }) => key === name));
  if (unknown !== undefined) {
    const names = [...new Set(ways.map(({ key }) => String(key)))].join(', ');
    throw invalidArgument(
      `toBeGuarded(): \`except\` names ${show(unknown)}, which is no way in. Name one of: ${names}.`,
    );
  }
  const left = ways.filter(({ key, isGuarded }) => !isGuarded && !except.includes(key));

  const message = (): string => {
    if (left.length === 0) return 'expect(received).not.toBeGuarded()\n\nA guard covers every way in.';
    return [
      'expect(received).toBeGuarded()',
      '',
      'No guard covers:',
      ...left.map(({ description }) => `  ${description}`),
      '',
      'Give each @Guarded, or name it in `except`. A field takes no guard: make it a method.',
    ].join('\n');
  };
  return { pass: left.length === 0, message };
}
