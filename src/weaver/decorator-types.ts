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

/**
 * `NoInfer`, for compilers before 5.4. The place of a decorator decides its types; without this, the annotations of a
 * callback in its options would.
 */
export type Given<Type> = [Type][Type extends unknown ? 0 : never];

/** The shape of an Observable, which needs no import of RxJS. */
export interface ObservableLike<Value = unknown> {
  subscribe(...args: never[]): unknown;
  forEach(next: (value: Value) => void, ...rest: never[]): unknown;
}

/** True for a getter with no setter. With `experimentalDecorators`, nothing else tells an accessor from a method. */
type IsReadonly<Target, Key> = Key extends keyof Target ? Same<Pick<Target, Key>, Readonly<Pick<Target, Key>>> : false;

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** A getter's value, kept from being taken for a method if it is a function. */
type Gotten<Value> = [Value] extends [(...args: never[]) => unknown] ? (...args: never[]) => Value : Value;

/** The decorated method, or the value of the decorated getter; `unknown` on a class. */
export type MemberOf<Target, Key, Descriptor> = Descriptor extends { value?: infer Value }
  ? IsReadonly<Target, Key> extends true
    ? Gotten<Exclude<Value, undefined>>
    : Exclude<Value, undefined>
  : Key extends { kind: 'method' }
    ? Target
    : Key extends { kind: 'getter'; access: { get(self: never): infer Value } }
      ? Gotten<Value>
      : unknown;

/** The type of `this` in the decorated member. */
export type SelfOf<Target, Key> = Given<
  Key extends { access: { has(self: infer Self): boolean } }
    ? Self
    : Key extends string | symbol
      ? Target
      : Target extends { prototype: infer Instance }
        ? Instance
        : never
>;

/** The parameters of the decorated method. Where they aren't known, a callback may declare any. */
export type ArgsOf<Member> = [Member] extends [(...args: infer Args) => unknown] ? Args : never[];

/**
 * What callbacks are given for a result. For an Observable that is each value under `@OnSubscribe`, and otherwise the
 * Observable itself; one decorator's types can't see another decorator, so they allow both.
 */
type Settled<Result> =
  Result extends ObservableLike<infer Value>
    ? Result extends { next: unknown }
      ? Result
      : (Value & Result) | Extract<Value, null | undefined>
    : Awaited<Result>;

/** The awaited result of the decorated member. Where it isn't known, a callback may declare any. */
export type ResultOf<Member> = Given<
  [Member] extends [(...args: never[]) => infer Result]
    ? Settled<Result>
    : unknown extends Member
      ? never
      : Settled<Member>
>;

/** A result that can be waited for: a promise, or an Observable under `@OnSubscribe`. */
type Pending = PromiseLike<unknown> | ObservableLike;

/** Turns into a compile error unless the decorated method returns a promise, or an Observable. */
export type MustWait<Member> = [Member] extends [Pending | ((...args: never[]) => Pending)]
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

/** The name that a woven decorator is given. An owner that is `any`, or has an index signature, has no exact names. */
type NameIn<Owner, Key, OnClass> = OnClass extends true ? (string extends keyof Owner ? string : Key) : string;

/**
 * For each member, the decorators to apply, in the order in which they would be written. On a class, a
 * read-only member is a getter; on an object, it may be a method.
 */
export type Weaving<Owner, OnClass extends boolean = false> = {
  // The `& PropertyKey` keeps this an object where the owner is an array.
  readonly [Key in keyof Owner & PropertyKey]?:
    readonly (Decorator<Owner, NameIn<Owner, Key, OnClass>, { value?: Owner[Key] }> | BareDecorator)[] | Inherited<Key>;
};
