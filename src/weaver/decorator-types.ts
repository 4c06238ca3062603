/** The options that every decorator takes. */
export interface CommonOptions {
  /** On a class: cover these members alone. */
  only?: string | symbol | readonly (string | symbol)[] | undefined;
  /** On a class: cover all but these members. */
  except?: string | symbol | readonly (string | symbol)[] | undefined;
  /** The member returns a promise although it isn't `async`, so a refusal must be a rejection. */
  async?: boolean | undefined;
}

/**
 * A decorator of either dialect. The compiler infers the three parameters from where it stands, and `SelfOf`,
 * `ArgsOf` and `ResultOf` read them to type the callbacks in its options.
 */
export type Decorator<Target = object | undefined, Key = unknown, Descriptor = unknown> = (
  target: Target,
  key?: Key,
  descriptor?: Descriptor,
) => void;

/** The decorated method, or the value of the decorated getter; `unknown` on a class. */
export type MemberOf<Target, Key, Descriptor> = Descriptor extends { value?: infer Value }
  ? Exclude<Value, undefined>
  : Key extends { kind: 'method' }
    ? Target
    : Key extends { kind: 'getter'; access: { get(self: never): infer Value } }
      ? Value
      : unknown;

/** The type of `this` in the decorated member. */
export type SelfOf<Target, Key> = Key extends { access: { has(self: infer Self): boolean } }
  ? Self
  : Key extends string | symbol
    ? Target
    : Target extends { prototype: infer Instance }
      ? Instance
      : never;

/** The parameters of the decorated method. Where they aren't known, a callback may declare any. */
export type ArgsOf<Member> = [Member] extends [(...args: infer Args) => unknown] ? Args : never[];

/** The awaited result of the decorated member. Where it isn't known, a callback may declare any. */
export type ResultOf<Member> = [Member] extends [(...args: never[]) => infer Result]
  ? Awaited<Result>
  : unknown extends Member
    ? never
    : Awaited<Member>;

/** Turns into a compile error unless the decorated method returns a promise. */
export type MustWait<Member> = [Member] extends [PromiseLike<unknown> | ((...args: never[]) => PromiseLike<unknown>)]
  ? unknown
  : [unknown extends Member ? true : false] extends [true]
    ? unknown
    : { error: 'This decorator must wait, so the method must return a promise.' };

/** What `defineAspect` returns: call it with options, or, if none is required, use it bare. */
export type DecoratorFactory<Options> =
  Partial<Options> extends Options
    ? { (options?: Options & CommonOptions): Decorator } & BareDecorator
    : (options: Options extends object ? Options & CommonOptions : Options) => Decorator;

/** A decorator written with no parentheses. */
export interface BareDecorator {
  (target: { readonly prototype: object }): void;
  (target: object | undefined, key: string | symbol | { readonly kind: string }, descriptor?: unknown): void;
}

/** What every object literal inherits, and so seems to give for a member such as `toString`. */
type Inherited<Key> = Key extends keyof typeof Object.prototype ? (typeof Object.prototype)[Key] : never;

/** For each member, the decorators to apply, in the order in which they would be written. */
export type Weaving<Owner> = {
  // The `& PropertyKey` keeps this an object where the owner is an array.
  readonly [Key in keyof Owner & PropertyKey]?:
    readonly (Decorator<Owner, string, { value?: Owner[Key] }> | BareDecorator)[] | Inherited<Key>;
};
