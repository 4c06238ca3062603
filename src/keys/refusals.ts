import { CacheKeyError } from '../base/errors';
import { clip, oneLine } from '../base/text';
import { parentOf } from '../base/values';
import { shellOf } from '../runtime/stand-in';

/** What a key may hold, and what its errors should advise. */
export interface KeyRules {
  /** Refuses an object or a function that would go by identity without `byIdentity`. */
  readonly strict?: boolean | undefined;
  /** The values came from a `key` option. */
  readonly hasKey?: boolean | undefined;
  /** The aspect has no `key` option to advise. */
  readonly takesNoKey?: boolean | undefined;
}

/** The name of an object's class, fit for a message; empty if it has none. */
export function classNameOf(value: object): string {
  const name: unknown = parentOf(value)?.constructor?.name;
  return typeof name === 'string' ? oneLine(clip(name, 60)) : '';
}

/** The error for a key of `member`. `text` gives the cause and then the fix. */
export const cantKey = (member: string, text: string): CacheKeyError =>
  new CacheKeyError(`${member} can't make a key: ${text}.`);

const subjectOf = ({ hasKey }: KeyRules): string => (hasKey ? 'what its `key` returned' : 'an argument');

function howToPick({ hasKey, takesNoKey }: KeyRules): string {
  const how = hasKey ? 'Make `key` return only' : takesNoKey ? 'Pass only' : 'Give it a `key` option that picks';
  return `${how} what matters, such as an id`;
}

/** The cause and the fix for a key that is too large. `flaw` is a predicate, such as "is cyclic". */
export function tooLarge(flaw: string, portable: boolean, rules: KeyRules = {}): string {
  const others = rules.hasKey && !portable ? ', or wrap an object in byIdentity() to key it by which one it is' : '';
  return `${subjectOf(rules)} ${flaw}. ${howToPick(rules)}${others}`;
}

/** The same for a value that has no content to go by. `base` names a base class that has a rule. */
export function noContent(
  value: object | symbol,
  base: string | undefined,
  portable: boolean,
  rules: KeyRules = {},
): string {
  const isInstance = typeof value === 'object' && shellOf(value) === undefined;
  const className = (isInstance && classNameOf(value)) || 'its class';
  const kind = isInstance
    ? `an instance of ${className}`
    : `a ${typeof value === 'object' ? 'stand-in' : typeof value}`;
  const flaw = portable ? 'other processes have no way to match' : '`strict` keys by identity only when asked';
  let fix = howToPick(rules);
  if (isInstance && className !== 'AbortSignal') fix += `, or call keyBy(${className}, (object) => object.id)`;
  if (base !== undefined) fix += `: the rule of ${base} doesn't cover a subclass`;
  if (!portable && !rules.takesNoKey) fix += '. If identity is meant, have `key` wrap it in byIdentity()';
  return `${subjectOf(rules)} is or holds ${kind}, which ${flaw}. ${fix}`;
}

/** The error, under `strict`, for a `key` function that returned `undefined`. */
export function undefinedKey(member: string): CacheKeyError {
  const problem = 'its `key` returned undefined, which would give all such calls one key';
  return cantKey(member, `${problem}. Check that it returns a field that exists, or return null if one key is meant`);
}
