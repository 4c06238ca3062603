import type { Controls } from '../registry/controls';
import type { OptionRules } from '../base/rules';

/**
 * The weaver's record of one object. Passing it on with the same `self` saves a look-up; leaving it out is always
 * correct.
 */
export interface Hint {
  readonly __hint?: never;
}

/** One link of a call chain. */
export type Invoke = (self: object, args: unknown[], hint?: Hint) => unknown;

/** A place in the call chain. They run in the order written here. */
export type Stage =
  'observe' | 'guard' | 'custom' | 'limit' | 'evict' | 'cache' | 'batch' | 'lock' | 'retry' | 'break' | 'timeout';

/** What a decorator can stand on. */
export type Placement = 'method' | 'getter' | 'setter' | 'class';

/** The member or class that a declaration is being checked against. */
export interface Declared {
  readonly kind: Placement;
  /** The decorated function, or the class. */
  readonly body: (...args: never[]) => unknown;
  /** True for a member that the declaration reaches because it stands on the class. */
  readonly fromClass: boolean;
  /** Throws a `DeclarationError` that names the member. Give the cause and the fix. */
  fail(problem: string): never;
}

/** One declaration on one member, and the tools for weaving it. */
export interface Site<Options> {
  readonly options: Options;
  /** The member's name in the registry, normally `Class.member`. */
  readonly name: string;
  readonly key: string | symbol;
  readonly kind: Exclude<Placement, 'class'>;
  /** True if callers expect a promise, even from a refusal. */
  readonly isAsync: boolean;
  /** True if the declaration stands on the class. */
  readonly fromClass: boolean;
  /** The stages of all the aspects on the member, in running order. */
  readonly stages: readonly Stage[];
  /** Adds a counter to the member's stats, and returns the function that adds one to it. */
  counter(name: string): (self: object, hint?: Hint) => void;
  /** State for each object, made on first use and collected with the object. Call this in `wrap` itself. */
  local<State extends object>(create: (self: object) => State): (self: object, hint?: Hint) => State;
  /** State for all objects, subclasses' too. With a `name`, every use of this aspect that gives the name shares it. */
  shared<State extends object>(create: () => State, name?: string): State;
  /** Lets the registry read or evict the aspect's state. */
  expose(controls: Controls): void;
  /** Refuses a call: returns a rejected promise if the member is async, and throws otherwise. */
  refuse(error: unknown): Promise<never>;
}

/** A behaviour that can be woven around members. The built-in decorators are all defined this way. */
export interface Aspect<Options> {
  /** The decorator's name, as `explain` and error messages show it. */
  readonly name: string;
  /**
   * Returns the function that runs in place of `next`. It is called before the member's first call, and again after
   * `registry.reset()`, which so forgets whatever the aspect keeps.
   */
  wrap(next: Invoke, site: Site<Options>): Invoke;
  /** Default: `'custom'`, inside the guards and outside everything else. */
  readonly stage?: Stage;
  /** Within a stage, a lower order runs further out; equal orders run as the aspects were defined. Default: 0. */
  readonly order?: number;
  /** Default: methods, getters and classes. On a class it covers methods, and accessors too if `'setter'` is listed. */
  readonly on?: readonly Placement[];
  /**
   * What several declarations on one member do. `'allow'`, the default: all run, and they replace the class's.
   * `'add'`: the class's runs as well. `'refuse'`: a second one, or another such aspect of the stage, is an error.
   */
  readonly repeat?: 'allow' | 'add' | 'refuse';
  /** A rule for each option. With these given, any other option is an error. */
  readonly options?: OptionRules<Options>;
  /** The option that a lone value stands for, as in `@Timeout('5s')`. */
  readonly shorthand?: keyof Options & string;
  /** Whether the aspect makes the member return a promise. */
  waits?(options: Options): boolean;
  /** The member's name in the registry, where the options give one. */
  label?(options: Options): string | undefined;
  /** Checks a declaration when the class is defined; on a class, once for the class and once for each member. */
  check?(options: Options, declared: Declared): void;
  /** Returns what runs in place of the member's own body, inside every aspect. It is counted as the body. */
  body?(options: Options, name: string): (this: object, ...args: unknown[]) => unknown;
  /** On a class, returns the class to use in its place, instead of covering its members. */
  wrapClass?(target: new (...args: never[]) => object, options: Options): new (...args: never[]) => object;
}
