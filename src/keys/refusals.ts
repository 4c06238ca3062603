import { CacheKeyError } from '../base/errors';
import { clip, oneLine } from '../base/text';
import { parentOf } from '../base/values';
import { report } from '../runtime/settings';
import { shellOf } from '../runtime/stand-in';
import { ruleFor } from './key-by';

/** What a key may hold, and what its errors should advise. */
export interface KeyRules {
  /** Refuses an object or a function that would go by identity without `byIdentity`. */
  readonly strict?: boolean | undefined;
  /** The values came from a `key` option. */
  readonly hasKey?: boolean | undefined;
  /** The aspect has no `key` option to advise. */
  readonly takesNoKey?: boolean | undefined;
}

/** The member that a key is for, and what it asks of the key. */
export interface KeyOwner {
  readonly name: string;
  readonly portable: boolean;
  readonly rules: KeyRules | undefined;
}

/** The name of an object's class, fit for a message; empty if it has none. */
export function classNameOf(value: object): string {
  const name: unknown = parentOf(value)?.constructor?.name;
  return typeof name === 'string' ? oneLine(clip(name, 60)) : '';
}

/** The error for a key of `member`. `text` gives the cause and then the fix. */
export const cantKey = (member: string, text: string): CacheKeyError =>
  new CacheKeyError(`${member} can't make a key: ${text}.`);

/** The error for a value that can't be in a key. `flaw` is a predicate, such as "is cyclic". `otherFixes` ends the advice. */
function badValue({ name, rules }: KeyOwner, flaw: string, otherFixes: string): CacheKeyError {
  const [subject, fix] = rules?.hasKey
    ? ['what its `key` returned', 'Make `key` return only']
    : ['an argument', rules?.takesNoKey ? 'Pass only' : 'Give it a `key` option that picks'];
  return cantKey(name, `${subject} ${flaw}. ${fix} what matters, such as an id${otherFixes}`);
}

/** The error for a key that is too large. */
export function tooLarge(owner: KeyOwner, flaw: string): CacheKeyError {
  const mayWrap = owner.rules?.hasKey && !owner.portable;
  return badValue(owner, flaw, mayWrap ? ', or wrap an object in byIdentity() to key it by which one it is' : '');
}

/** The name of the nearest class above an object that has a rule. */
function ruledBaseOf(value: object): string | undefined {
  const prototype = parentOf(value);
  return prototype ? (ruleFor(prototype)?.className ?? ruledBaseOf(prototype)) : undefined;
}

/** The classes of which it is known that no base class has a rule, or `onError` has heard that one does. */
const checkedForBase = /* @__PURE__ */ new WeakSet<object>();

/** Tells `onError`, once for a class, if an object goes by identity although a base class has a rule. */
export function tellOfBaseRule(member: string, value: object): void {
  const prototype = parentOf(value);
  if (!prototype || checkedForBase.has(prototype)) return;
  checkedForBase.add(prototype);
  const base = ruledBaseOf(value);
  if (base === undefined) return;
  const own = classNameOf(value);
  const message = `${member} keys ${own} by identity, since keyBy(${base}) doesn't cover a subclass, which may hold more. Call keyBy(${own}, …) too.`;
  report(new CacheKeyError(message), member);
}

/** The error for a value that has no content to go by. */
export function noContent(owner: KeyOwner, value: object | symbol): CacheKeyError {
  const { portable, rules } = owner;
  const isInstance = typeof value === 'object' && !shellOf(value);
  const base = isInstance ? ruledBaseOf(value) : undefined;
  const className = (isInstance && classNameOf(value)) || 'its class';
  const otherKind = typeof value === 'object' ? 'stand-in' : typeof value;
  const kind = isInstance ? `an instance of ${className}` : `a ${otherKind}`;
  const flaw = portable ? 'other processes have no way to match' : '`strict` keys by identity only when asked';
  let fixes = isInstance && className !== 'AbortSignal' ? `, or call keyBy(${className}, (object) => object.id)` : '';
  if (base !== undefined) fixes += `: the rule of ${base} doesn't cover a subclass`;
  if (!portable && !rules?.takesNoKey) fixes += '. If identity is meant, have `key` wrap it in byIdentity()';
  return badValue(owner, `is or holds ${kind}, which ${flaw}`, fixes);
}

/** The error, under `strict`, for a `key` function that returned `undefined`. */
export function undefinedKey(member: string): CacheKeyError {
  const problem = 'its `key` returned undefined, which would give all such calls one key';
  return cantKey(member, `${problem}. Check that it returns a field that exists, or return null if one key is meant`);
}
