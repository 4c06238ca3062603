import { currentFrame, runInFrame } from '../../context/frame';
import { isCallersAbort } from '../../runtime/abort';
import { type Duration, toMilliseconds } from '../../base/duration';
import { AccessDeniedError } from '../../base/errors';
import { isPromise, isThenable, whenSettled } from '../../base/promises';
import { aCount, aDuration, aFunction, aName } from '../../base/rules';
import { report } from '../../runtime/settings';
import { isVerifying } from '../../context/verification';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import type { ArgsOf, BareDecorator, CommonOptions, Decorator, MemberOf, SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { CircuitOpenError, RateLimitError } from './errors';
import { ageOf, type Expiring, ExpiringTable } from './expiring-table';
import { heldKey, keyReader } from './keys';
import { currentSignal } from './signal';
import { askAbout } from './transient';
import { isUnsubscribed } from './unsubscribed';

/** The options of `@CircuitBreaker`. */
export interface CircuitBreakerOptions<Self = unknown, Args extends unknown[] = unknown[]> extends CommonOptions {
  /** How many failures in a row open the circuit. Default: 5. */
  failures?: number | undefined;
  /** How long an open circuit refuses calls before it lets a trial through. Default: 30 s. */
  resetAfter?: Duration | undefined;
  /** Gives each value that it returns a circuit of its own. Default: one circuit for all calls. */
  key?: ((this: Self, ...args: Args) => unknown) | undefined;
  /** Whether an error counts as a failure. Default: unless it is an access or rate refusal, or the caller's own abort. */
  // A method's type, so that a callback may say which errors it expects.
  when?: { when(this: Self, error: unknown): boolean }['when'] | undefined;
  /** Methods with the same name share their circuits. */
  name?: string | undefined;
}

type Options = Omit<CircuitBreakerOptions<object, unknown[]>, keyof CommonOptions>;

/** A key whose latest call failed. A healthy key has no record. */
type Circuit = Expiring &
  (
    | { readonly state: 'closed'; readonly failures: number }
    | { readonly state: 'open' | 'trial'; readonly rest: number }
  );

// One caller's lack of rights, quota or patience must not shut everybody else out.
function isFault(error: unknown, args: unknown[]): boolean {
  if (error instanceof AccessDeniedError || error instanceof RateLimitError || isCallersAbort(error, args))
    return false;
  // The subscriber of a member further out may have left.
  const signal = currentSignal();
  return !(isUnsubscribed(signal?.reason) && isCallersAbort(error, [signal]));
}

// Not cockatiel's breaker: that is async only, and queues callers without limit behind a trial that hangs.
function breakCircuit(next: Invoke, site: Site<Options>): Invoke {
  const { failures: threshold = 5, resetAfter = '30s', key, name, when } = site.options;
  const rest = toMilliseconds(resetAfter);
  // An open circuit is kept past its rest, so that the next call is still a trial.
  const life = 2 * rest;
  const circuits = site.shared(() => new ExpiringTable<Circuit>(), name);
  const keyOf = keyReader({ key }, site.name);
  const countOpened = site.counter('opened');
  const countRefusal = site.counter('shortCircuited');

  function counts(self: object, args: unknown[], error: unknown): boolean {
    const byDefault = isFault(error, args);
    if (when === undefined) return byDefault;
    try {
      return askAbout(error, byDefault, () => when.call(self, error));
    } catch (fault) {
      report(fault, site.name);
      return true;
    }
  }

  function open(id: unknown, self: object): void {
    countOpened(self);
    circuits.put(id, { state: 'open', since: Date.now(), life, rest });
  }

  // A call that began before the circuit opened has no say in it afterwards.
  function succeeded(id: unknown): void {
    if (circuits.get(id)?.state === 'closed') circuits.delete(id);
  }

  function failed(id: unknown, self: object, args: unknown[], error: unknown): void {
    if (!counts(self, args, error)) return;
    const circuit = circuits.get(id);
    if (circuit !== undefined && circuit.state !== 'closed') return;
    const failures = (circuit?.failures ?? 0) + 1;
    if (failures >= threshold) open(id, self);
    else circuits.put(id, { state: 'closed', since: Date.now(), life, failures });
  }

  // A thenable on a sync method may be a query builder, which `then` would set off.
  function run(self: object, args: unknown[], hint: Hint | undefined): unknown {
    const result = next(self, args, hint);
    return site.isAsync && !isPromise(result) && isThenable(result) ? Promise.resolve(result) : result;
  }

  /** Runs the trial. Others are refused for one more rest at most, so a trial that hangs can't block recovery. */
  function tryOut(id: unknown, self: object, args: unknown[], hint: Hint | undefined): unknown {
    const trial: Circuit = { state: 'trial', since: Date.now(), life, rest };
    circuits.put(id, trial);
    // Held like a lock, so that the trial can call other methods on the same circuit.
    const locks = [...(currentFrame()?.locks ?? []), trial];
    return whenSettled(
      () => runInFrame({ locks }, () => run(self, args, hint)),
      () => {
        const circuit = circuits.get(id);
        if (circuit?.state !== 'open') circuits.delete(id);
      },
      (error) => {
        if (circuits.get(id) !== trial) return failed(id, self, args, error);
        if (counts(self, args, error)) return open(id, self);
        // The error says nothing either way, so the next call is the trial.
        circuits.put(id, { state: 'open', since: Date.now(), life, rest: 0 });
      },
    );
  }

  return (self, args, hint) => {
    const id = heldKey(keyOf(self, args));
    const circuit = circuits.get(id);
    // A run of `verify` heeds a circuit and has no say in it: it is no failure, no success and no trial.
    const hasSay = !isVerifying();
    if (circuit === undefined || circuit.state === 'closed') {
      if (!hasSay) return run(self, args, hint);
      return whenSettled(
        () => run(self, args, hint),
        () => succeeded(id),
        (error) => failed(id, self, args, error),
      );
    }
    if (currentFrame()?.locks?.includes(circuit)) return next(self, args, hint);
    const left = Math.max(Math.ceil(circuit.rest - ageOf(circuit, Date.now())), 0);
    if (left === 0 && hasSay) return tryOut(id, self, args, hint);
    countRefusal(self, hint);
    return site.refuse(
      new CircuitOpenError(
        `The circuit of ${site.name} is open after repeated failures. Try again in ${left} ms.`,
        left,
      ),
    );
  };
}

/**
 * Stops calling what keeps failing: refuses with a `CircuitOpenError` for a while, and then lets one trial through.
 *
 * @example
 * ```ts
 * @CircuitBreaker({ failures: 5, resetAfter: '30s', key: (host) => host, when: isTransient })
 * async ping(host: string) {}
 * ```
 */
export const CircuitBreaker = defineBuiltIn<Options>({
  name: 'CircuitBreaker',
  stage: 'break',
  repeat: 'refuse',
  options: { failures: aCount, resetAfter: aDuration, key: aFunction, when: aFunction, name: aName },
  wrap: breakCircuit,
}) as (<T = object, K = unknown, D = unknown>(
  options?: CircuitBreakerOptions<SelfOf<T, K>, ArgsOf<MemberOf<T, K, D>>>,
) => Decorator<T, K, D>) &
  BareDecorator;
