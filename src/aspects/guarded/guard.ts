import { currentPrincipal, rememberCaller } from '../../context/caller';
import { checkOfRule } from '../../tracking/checks';
import { currentFrame } from '../../context/frame';
import { callersRecordIn } from '../../tracking/track';
import { mode } from '../../runtime/mode';
import { AccessDeniedError } from '../../base/errors';
import { type AccessRule, objectionTo, type Principal } from '../../base/principal';
import { outOfLine } from '../../base/out-of-line';
import { ignore, isThenable } from '../../base/promises';
import type { Callable } from '../../base/values';
import type { Invoke, Site } from '../../weaver/aspect';

/** The options of a guard, as it runs them. */
export interface GuardOptions {
  roles?: readonly string[];
  permissions?: readonly string[];
  allow?: Callable;
  result?: Callable;
  anonymous?: boolean;
}

/** A refusal on its way to the caller. `instanceof` is slow for our errors, which every copy of the package must know. */
class Refusal {
  constructor(readonly error: AccessDeniedError) {}
}

/** Weaves one guard. */
export function guard(next: Invoke, site: Site<GuardOptions>): Invoke {
  const { allow, anonymous, permissions } = site.options;
  // Copied, since V8 reads a frozen list more slowly.
  const rule: AccessRule = { roles: site.options.roles && [...site.options.roles], permissions, anonymous };
  const result = site.kind === 'setter' ? undefined : site.options.result;
  const hasPolicies = allow !== undefined || result !== undefined;
  const countDenied = site.counter('denied');

  function denial(
    self: object,
    principal: Principal | undefined,
    why: string,
    details?: { cause: unknown },
  ): AccessDeniedError {
    countDenied(self);
    const code = principal === undefined ? 'UNAUTHENTICATED' : 'FORBIDDEN';
    return new AccessDeniedError(code, `Access to ${site.name} is denied: ${why}.`, details);
  }

  const [refused, admitted] = [checkOfRule(rule, false), checkOfRule(rule, true)];

  /** Asks a policy, and goes on with `admit` only if it answers `true`. */
  function ask(
    name: 'allow' | 'result',
    self: object,
    args: [Principal | undefined, ...unknown[]],
    mayWait: boolean,
    admit: () => unknown,
  ): unknown {
    const refuse = (why: string, details?: { cause: unknown }): unknown =>
      site.refuse(denial(self, args[0], `its \`${name}\` policy ${why}`, details));
    let verdict: unknown;
    const takeVerdict = callersRecordIn(currentFrame())?.asking(site.options[name]!, self, args.slice(1));
    const note = (admitted: boolean): void => takeVerdict?.(admitted, isThenable(verdict) && mayWait);
    const onFailure = (cause: unknown): unknown => (note(false), refuse('failed', { cause }));
    const onVerdict = (answer: unknown): unknown => (
      note(answer === true),
      answer === true ? admit() : refuse("didn't return true")
    );
    try {
      verdict = site.options[name]!.apply(self, args);
    } catch (cause) {
      return onFailure(cause);
    }
    if (!isThenable(verdict)) return onVerdict(verdict);
    if (mayWait) {
      const asCaller = rememberCaller();
      return Promise.resolve(verdict).then((answer) => asCaller(() => onVerdict(answer)), onFailure);
    }
    verdict.then(undefined, ignore);
    return refuse('returned a promise on a sync member. Make the member async, or give it `async: true`');
  }

  function runAndJudge(self: object, args: unknown[], principal: Principal | undefined): unknown {
    const outcome = next(self, args);
    if (result === undefined) return outcome;
    const judge = (value: unknown, mayWait: boolean): unknown =>
      ask('result', self, [principal, value], mayWait, () => value);
    return isThenable(outcome)
      ? Promise.resolve(outcome).then((value) => judge(value, true))
      : judge(outcome, site.isAsync);
  }

  function applyPolicies(self: object, args: unknown[], principal: Principal | undefined): unknown {
    if (allow === undefined) return runAndJudge(self, args, principal);
    return ask('allow', self, [principal, ...args], site.isAsync, () => runAndJudge(self, args, principal));
  }

  /** The caller, if they meet the declared requirements, or else their refusal. */
  function screen(self: object): Principal | undefined | Refusal {
    let principal: Principal | undefined;
    let why: string | undefined;
    try {
      principal = currentPrincipal();
      why = objectionTo(principal, rule);
    } catch (cause) {
      return new Refusal(denial(self, principal, "the principal couldn't be read", { cause }));
    }
    // A tenant's users share entries, but not their rights.
    if (mode.hasTenants) callersRecordIn(currentFrame())?.asked(why === undefined ? admitted : refused);
    return why === undefined ? principal : new Refusal(denial(self, principal, why));
  }

  // This leaves V8 room to inline a cache behind the guard.
  const screenOutOfLine = outOfLine(screen);
  return (self, args, hint) => {
    const caller = screenOutOfLine(self);
    if (caller instanceof Refusal) return site.refuse(caller.error);
    return hasPolicies ? applyPolicies(self, args, caller) : next(self, args, hint);
  };
}
