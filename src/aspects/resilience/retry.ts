import { ExponentialBackoff, halfJitterGenerator, type IBackoff, noJitterGenerator } from 'cockatiel';
import { rememberCaller } from '../../context/caller';
import { callersSignals, isCallersAbort } from '../../runtime/abort';
import { type Duration, toMilliseconds } from '../../base/duration';
import { aBoolean, aCount, aDuration, aFunction } from '../../base/rules';
import { report } from '../../runtime/settings';
import type { Invoke, Site } from '../../weaver/aspect';
import type { CommonOptions, SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { attempt } from './attempt';
import type { BareWaitingDecorator, Given, WaitingDecorator } from './decorator-types';
import { currentSignal, pause } from './signal';
import { askAbout, isRefusal, isTransient } from './transient';

/** The options of `@Retry`. */
export interface RetryOptions<Self = unknown> extends CommonOptions {
  /** How many times the body may run, the first time included. Default: 3. */
  attempts?: number | undefined;
  /** The first wait, which doubles each time. Default: 100 ms. */
  delay?: Duration | undefined;
  /** Where the doubling stops. Default: 30 s, or `delay` if that is longer. */
  maxDelay?: Duration | undefined;
  /** `false` makes each wait exact. Default: it is cut by up to half, at random, so that callers don't return together. */
  jitter?: boolean | undefined;
  /**
   * Whether to try again after attempt number `attempt`. Default: unless it is an access, rate or circuit refusal, or
   * the caller's own abort.
   */
  // A method's type, so that a callback may say which errors it expects.
  when?: { when(this: Self, error: unknown, attempt: number): boolean | PromiseLike<boolean> }['when'] | undefined;
}

type Options = Omit<RetryOptions<object>, keyof CommonOptions>;

type Resume = ReturnType<typeof rememberCaller>;

// The schedule is cockatiel's. Its loop isn't used: that can't be aborted while it waits, and cuts a wait of 2^31 ms
// or more to 1 ms.
function retry(next: Invoke, site: Site<Options>): Invoke {
  const { attempts = 3, delay = 100, jitter = true, when } = site.options;
  const initialDelay = toMilliseconds(delay);
  const maxDelay = toMilliseconds(site.options.maxDelay ?? Math.max(30_000, initialDelay));
  const schedule = new ExponentialBackoff({
    initialDelay,
    maxDelay,
    generator: jitter ? halfJitterGenerator : noJitterGenerator,
  });
  // Endless attempts with no timer between them would starve the event loop, and with it any timeout.
  const waits = initialDelay > 0 || attempts === Infinity;
  const heedsCallers = when === undefined || when === isTransient;
  const countRetry = site.counter('retries');

  async function mayRetry(self: object, args: unknown[], error: unknown, made: number): Promise<boolean> {
    const byDefault = !isRefusal(error) && !isCallersAbort(error, args);
    if (when === undefined) return byDefault;
    try {
      return await askAbout(error, byDefault, () => when.call(self, error, made));
    } catch (fault) {
      report(fault, site.name);
      return false;
    }
  }

  async function recover(self: object, args: unknown[], asCaller: Resume, error: unknown): Promise<unknown> {
    const signal = currentSignal();
    let backoff: IBackoff<unknown> | undefined;
    for (let made = 1; made < attempts && (await asCaller(() => mayRetry(self, args, error, made))); made++) {
      backoff = backoff?.next(undefined) ?? schedule.next();
      // A caller who aborts needn't sit out the wait. Only the body knows if that ends the call, so it is tried at once.
      const callers = heedsCallers ? callersSignals(args).filter(({ aborted }) => !aborted) : [];
      // A delay of 0 turns into NaN once it has been doubled 1,024 times.
      if (waits) await pause(backoff.duration || 0, [signal, ...callers]);
      if (signal?.aborted) break;
      countRetry(self);
      try {
        return await asCaller(() => next(self, args));
      } catch (latest) {
        error = latest;
      }
    }
    throw error;
  }

  return (self, args, hint) => {
    const asCaller = rememberCaller();
    return attempt(next, self, args, hint).then(undefined, (error: unknown) => recover(self, args, asCaller, error));
  };
}

/**
 * Runs a failed call again, after waits that grow. If no attempt succeeds, the caller gets the last error.
 *
 * @example
 * ```ts
 * @Retry({ attempts: 4, delay: '250ms', when: isTransient })
 * async fetchRates(currency: string) {}
 * ```
 */
export const Retry = defineBuiltIn<Options>({
  name: 'Retry',
  stage: 'retry',
  repeat: 'refuse',
  options: { attempts: aCount, delay: aDuration, maxDelay: aDuration, jitter: aBoolean, when: aFunction },
  waits: () => true,
  wrap: retry,
}) as (<T = object, K = unknown, D = unknown>(
  options?: RetryOptions<Given<SelfOf<T, K>>>,
) => WaitingDecorator<T, K, D>) &
  BareWaitingDecorator;
