import { currentPrincipal, rememberCaller } from '../../context/caller';
import { type Duration, toMilliseconds } from '../../base/duration';
import { aCount, aFunction, aName, oneOf, optional, orFunction, required } from '../../base/rules';
import { reportStoreFailure, storeNamed } from '../../runtime/stores';
import { isVerifying } from '../../context/verification';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import type { ArgsOf, CommonOptions, MemberOf, SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { attempt } from './attempt';
import type { Given, WaitingDecorator } from './decorator-types';
import { RateLimitError } from './errors';
import { ageOf, type Expiring, ExpiringTable } from './expiring-table';
import { checkStoreName, heldKey, keyReader, tableName } from './keys';

/** The options of `@RateLimited`. */
export interface RateLimitedOptions<Self = unknown, Args extends unknown[] = unknown[]> extends CommonOptions {
  /** How many calls one window admits. */
  limit: number;
  /** How long a window lasts, from the first call in it. */
  window: Duration;
  /** Gives each value that it returns a count of its own. Default: one count for all calls. */
  key?: ((this: Self, ...args: Args) => unknown) | undefined;
  /** Gives each principal, told apart by `id` and `tenant`, a count of its own. */
  per?: 'principal' | undefined;
  /** Methods with the same name and `window` share their counts. With `store`, it may be a function. */
  name?: string | ((self: Self) => string) | undefined;
  /** The name of a configured store, to share the counts between processes. It needs `name` and an async method. */
  store?: string | undefined;
}

type Options = Omit<RateLimitedOptions<object, unknown[]>, keyof CommonOptions>;

interface Window extends Expiring {
  used: number;
}

function limitRate(next: Invoke, site: Site<Options>): Invoke {
  const { limit, per, store } = site.options;
  const life = toMilliseconds(site.options.window);
  const windows = site.shared(() => new ExpiringTable<Window>(), tableName(site.options, life));
  const keyOf = keyReader(site.options, site.name);
  const countLimited = site.counter('limited');

  /** Counts a call in this process. It returns 0 if the call is admitted, or else the time left of the window. */
  function consume(wholeKey: unknown): number {
    const key = heldKey(wholeKey);
    const now = Date.now();
    const window = windows.get(key);
    const left = window === undefined ? 0 : life - ageOf(window, now);
    if (left <= 0) windows.put(key, { since: now, life, used: 1 });
    else if (window!.used < limit) window!.used++;
    else return left;
    return 0;
  }

  function refuse(self: object, hint: Hint | undefined, left: number): unknown {
    countLimited(self, hint);
    try {
      // The refusal is this principal's alone, and a cached load around it might turn it into a result.
      if (per !== undefined) currentPrincipal();
    } catch {
      // A look that fails has told the load as much.
    }
    const ms = Math.ceil(left);
    return site.refuse(
      new RateLimitError(`${site.name} is limited to ${limit} in ${life} ms. Try again in ${ms} ms.`, ms),
    );
  }

  async function callStored(self: object, args: unknown[], hint: Hint | undefined): Promise<unknown> {
    const shared = storeNamed(store!, site.name);
    const key = keyOf(self, args) as string;
    const asCaller = rememberCaller();
    let left: number;
    try {
      left = await shared.consume(`${life}:${key}`, limit, Math.ceil(life));
    } catch (error) {
      reportStoreFailure(error, site.name);
      left = consume(key);
    }
    return asCaller(() => (left === 0 ? next(self, args, hint) : refuse(self, hint, left)));
  }

  // A run of `verify` is the cache's doing, so it is neither charged to the caller nor refused.
  if (store !== undefined) {
    return (self, args, hint) => (isVerifying() ? attempt(next, self, args, hint) : callStored(self, args, hint));
  }
  return (self, args, hint) => {
    const left = isVerifying() ? 0 : consume(keyOf(self, args));
    return left === 0 ? next(self, args, hint) : refuse(self, hint, left);
  };
}

const aWindow = optional("a finite duration above 0: milliseconds, or text such as '30s' or '1h'", (value) => {
  const ms = toMilliseconds(value);
  return ms > 0 && ms < Infinity;
});

/**
 * Refuses calls past a limit, with a `RateLimitError`. All instances share the count.
 *
 * @example
 * ```ts
 * @RateLimited({ limit: 100, window: '1m', per: 'principal' })
 * async search(text: string) {}
 * ```
 */
export const RateLimited = defineBuiltIn<Options>({
  name: 'RateLimited',
  stage: 'limit',
  options: {
    limit: required(aCount),
    window: required(aWindow),
    key: aFunction,
    per: oneOf('principal'),
    name: orFunction(aName),
    store: aName,
  },
  check: checkStoreName,
  waits: ({ store }) => store !== undefined,
  wrap: limitRate,
}) as <T = object, K = unknown, D = unknown, StoreName extends string | undefined = undefined>(
  options: RateLimitedOptions<Given<SelfOf<T, K>>, ArgsOf<MemberOf<T, K, D>>> & { store?: StoreName },
) => WaitingDecorator<T, K, D, [StoreName] extends [undefined] ? false : true>;
