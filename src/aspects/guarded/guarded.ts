import type { Principal } from '../../base/principal';
import { aBoolean, aFunction, optional } from '../../base/rules';
import { isStringList } from '../../base/values';
import type {
  ArgsOf,
  BareDecorator,
  CommonOptions,
  Decorator,
  MemberOf,
  ResultOf,
  SelfOf,
} from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { guard, type GuardOptions } from './guard';

/** The options of `@Guarded`. Every one that is given must pass. */
export type GuardedOptions<Self = unknown, Args extends unknown[] = unknown[], Result = unknown> = CommonOptions & {
  /** The principal needs any one of these. */
  roles?: readonly string[];
  /** The principal needs all of these. */
  permissions?: readonly string[];
} & (
    | ({ anonymous?: false } & Policies<Principal, Self, Args, Result>)
    | ({
        /** Lets `allow` judge a call that has no principal. */
        anonymous: true;
      } & Policies<Principal | undefined, Self, Args, Result>)
  );

/** The checks of `@Guarded` that you write. Only `true` admits; on an async method they may be async. */
export interface Policies<Caller, Self, Args extends unknown[], Result> {
  /** Judges the call before it runs. */
  allow?: (this: Self, principal: Caller, ...args: Args) => boolean | PromiseLike<boolean>;
  /** Judges the result before the caller gets it, on cache hits too. */
  result?: (this: Self, principal: Caller, result: Result) => boolean | PromiseLike<boolean>;
}

const someNames = optional('a non-empty list of strings', (value) => isStringList(value) && value.length > 0);

/**
 * Refuses a call, with an `AccessDeniedError`, unless the principal passes. With no options any principal does.
 *
 * A generator is guarded when it is called, and not at each step. With `experimentalDecorators`, a class's guard is
 * applied after its static initializers have run. With standard decorators, the undecorated half of an accessor is
 * guarded only from the first `new`, so guard both halves if it is `#private` or an ORM makes the objects.
 *
 * @example
 * ```ts
 * @Guarded({ roles: ['support'], allow: (principal, tenant) => principal.tenant === tenant })
 * async listTickets(tenant: string) {}
 * ```
 */
export const Guarded = defineBuiltIn<GuardOptions>({
  name: 'Guarded',
  stage: 'guard',
  on: ['method', 'getter', 'setter', 'class'],
  repeat: 'add',
  options: { roles: someNames, permissions: someNames, allow: aFunction, result: aFunction, anonymous: aBoolean },
  check(options, { fail }) {
    // A constant that failed to load must not turn a strict guard into one that admits anybody.
    for (const name of ['roles', 'permissions', 'allow', 'result'] as const) {
      if (name in options && options[name] === undefined)
        fail(`\`${name}\` is undefined. Give it a value, or remove it.`);
    }
    if (options.anonymous && options.allow === undefined) {
      fail('`anonymous` leaves the decision to `allow`, and there is none. Add `allow`, or remove the guard.');
    }
  },
  wrap: guard,
}) as {
  (): Decorator;
  <T = object, K = unknown, D = unknown>(
    options: GuardedOptions<SelfOf<T, K>, ArgsOf<MemberOf<T, K, D>>, ResultOf<MemberOf<T, K, D>>>,
  ): Decorator<T, K, D>;
} & BareDecorator;
