import { runInFrame } from '../../context/frame';
import { type Duration, toMilliseconds } from '../../base/duration';
import { aDuration, required } from '../../base/rules';
import { startTimer } from '../../base/timers';
import type { Invoke, Site } from '../../weaver/aspect';
import type { CommonOptions } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { attempt } from './attempt';
import type { WaitingDecorator } from './decorator-types';
import { TimeoutError } from './errors';
import { AbortScope } from './signal';

/** The long form of `@Timeout(duration)`, for use with `only` or `except`. */
export interface TimeoutOptions extends CommonOptions {
  /** How long a call may take. Under `@Retry`, each attempt gets this long. */
  duration: Duration;
}

type Options = Omit<TimeoutOptions, keyof CommonOptions>;

function limitTime(next: Invoke, site: Site<Options>): Invoke {
  const ms = toMilliseconds(site.options.duration);
  const countTimeout = site.counter('timeouts');

  return (self, args, hint) =>
    new Promise((resolve, reject) => {
      const scope = new AbortScope();
      const stopTimer = startTimer(ms, () => {
        countTimeout(self, hint);
        const error = new TimeoutError(`${site.name} didn't finish within ${ms} ms.`);
        reject(error);
        scope.abort(error);
      });
      const end = (): void => (stopTimer(), scope.close());
      runInFrame({ signal: scope.signal }, () => attempt(next, self, args, hint))
        .then(
          (value) => (end(), value),
          (error: unknown) => {
            end();
            throw error;
          },
        )
        // V8 finds the caller for an error's stack only through `resolve` itself, not through a function that calls it.
        .then(resolve, reject);
    });
}

/**
 * Rejects with a `TimeoutError` when a call takes too long, and aborts the body's `currentSignal()`.
 *
 * @example
 * ```ts
 * @Timeout('2s')
 * async download(url: string) {
 *   return (await fetch(url, { signal: currentSignal() })).text();
 * }
 * ```
 */
export const Timeout = defineBuiltIn<Options>({
  name: 'Timeout',
  stage: 'timeout',
  repeat: 'refuse',
  options: { duration: required(aDuration) },
  shorthand: 'duration',
  waits: () => true,
  wrap: limitTime,
}) as <T = object, K = unknown, D = unknown>(duration: Duration | TimeoutOptions) => WaitingDecorator<T, K, D>;
