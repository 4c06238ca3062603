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

/** Words the errors of one key, each with the fixes that would work there. */
export class Refusals {
  constructor(
    private readonly member: string,
    private readonly portable: boolean,
    private readonly rules: KeyRules | undefined,
  ) {}

  /** `flaw` is a predicate, such as "is cyclic". */
  tooLarge(flaw: string): CacheKeyError {
    const { hasKey } = this.rules ?? {};
    const others = hasKey && !this.portable ? ', or wrap an object in byIdentity() to key it by which one it is' : '';
    return this.because(`${this.subject} ${flaw}. ${this.pick}${others}`);
  }

  /** For a value that has no content to go by. `base` names a base class that has a rule. */
  noContent(value: object | symbol, base: string | undefined): CacheKeyError {
    const isInstance = typeof value === 'object' && shellOf(value) === undefined;
    const className = (isInstance && classNameOf(value)) || 'its class';
    const kind = isInstance
      ? `an instance of ${className}`
      : `a ${typeof value === 'object' ? 'stand-in' : typeof value}`;
    const flaw = this.portable ? 'other processes have no way to match' : '`strict` keys by identity only when asked';
    let fix = this.pick;
    if (isInstance && className !== 'AbortSignal') fix += `, or call keyBy(${className}, (object) => object.id)`;
    if (base !== undefined) fix += `: the rule of ${base} doesn't cover a subclass`;
    if (!this.portable && !this.rules?.takesNoKey) fix += '. If identity is meant, have `key` wrap it in byIdentity()';
    return this.because(`${this.subject} is or holds ${kind}, which ${flaw}. ${fix}`);
  }

  /** `text` gives the cause and then the fix. */
  because(text: string): CacheKeyError {
    return new CacheKeyError(`${this.member} can't make a key: ${text}.`);
  }

  private get subject(): string {
    return this.rules?.hasKey ? 'what its `key` returned' : 'an argument';
  }

  private get pick(): string {
    if (this.rules?.hasKey) return 'Make `key` return only what matters, such as an id';
    if (this.rules?.takesNoKey) return 'Pass only what matters, such as an id';
    return 'Give it a `key` option that picks what matters, such as an id';
  }
}

/** The error, under `strict`, for a `key` function that returned `undefined`. */
export function undefinedKey(member: string): CacheKeyError {
  return new CacheKeyError(
    `${member} can't make a key: its \`key\` returned undefined, which would give all such calls one key. Check that it returns a field that exists, or return null if one key is meant.`,
  );
}
