import { type AccessRule, objectionTo, type Principal } from '../base/principal';
import { ignore, isThenable } from '../base/promises';
import { type Callable, ensure } from '../base/values';
import { identityOf } from '../context/identity';
import { holdArguments } from './held-arguments';

/** A load that meets more policies than this isn't kept. */
export const MOST_CHECKS = 10_000;

/** A guard's question that a load met, with the answer that it got. */
export interface Check {
  /** Asks again. Only `true`, or a promise of it, admits. */
  ask(principal: Principal | undefined): unknown;
  readonly admitted: boolean;
  readonly wasAsync: boolean;
  /** True if it goes by roles and permissions alone, so that it can't differ for one principal. */
  readonly isFixed: boolean;
  /** For such a guard: what it asks for, as plain data. */
  readonly rule?: AccessRule | undefined;
}

/** Whether the policies can be asked on a hit: not too many, and none that is async under a sync member. */
export function canAsk(checks: readonly Check[] | undefined, isAsync: boolean): boolean {
  return checks === undefined || (checks.length <= MOST_CHECKS && (isAsync || !checks.some((check) => check.wasAsync)));
}

/** The check for a question that goes by the principal alone. */
export function fixedCheck(ask: Check['ask'], admitted = true, rule?: AccessRule): Check {
  return { ask, admitted, wasAsync: false, isFixed: true, rule };
}

/** The check for a guard's roles and permissions, which gave this answer. */
export function checkOfRule(rule: AccessRule, admitted: boolean): Check {
  return fixedCheck((principal) => !objectionTo(principal, rule), admitted, rule);
}

/**
 * Begins the check for a policy that is about to be asked. If its arguments are changed later, it is asked about both
 * states: the caller may have reused an object for another question, or changed it to take a right away.
 */
export function beginCheck(
  policy: Callable,
  self: object,
  args: unknown[],
): (admitted: boolean, wasAsync: boolean) => Check {
  const asTheyWere = holdArguments(args);
  return (admitted, wasAsync) => ({
    admitted,
    wasAsync,
    isFixed: false,
    ask(principal) {
      const earlier = asTheyWere();
      const verdict = policy.call(self, principal, ...args);
      if (earlier === undefined) return verdict;
      const confirm = (answer: unknown): unknown =>
        (answer === true) === admitted ? policy.call(self, principal, ...earlier) : answer;
      return isThenable(verdict) ? Promise.resolve(verdict).then(confirm) : confirm(verdict);
    },
  });
}

/**
 * Whether every check gets the answer that it had. They are asked in turn, since a later one may be reached only past
 * an earlier one. It gives a promise only if `mayWait`.
 */
export function verdictsHold(
  checks: readonly Check[],
  asCaller: <T>(ask: (principal: Principal | undefined) => T) => T,
  mayWait: boolean,
): boolean | Promise<boolean> {
  const askFrom = (first: number): boolean | Promise<boolean> => {
    for (let at = first; at < checks.length; at++) {
      const { ask, admitted } = checks[at]!;
      let verdict: unknown;
      try {
        verdict = asCaller(ask);
      } catch {
        verdict = false;
      }
      if (isThenable(verdict)) {
        const answer = Promise.resolve(verdict).catch(ignore);
        return mayWait && answer.then((given) => (given === true) === admitted && askFrom(at + 1));
      }
      if ((verdict === true) !== admitted) return false;
    }
    return true;
  };
  return askFrom(0);
}

/** One for each owner, since a record has room for only so many checks. */
const ownerChecks = /* @__PURE__ */ new Map<unknown, Check>();
const MOST_OWNERS = 1000;

/** Stands for the guards behind a principal's value, where they weren't recorded: nobody else is known to pass them. */
export function unknownGuardsOf(owner: string | undefined): Check {
  if (ownerChecks.size > MOST_OWNERS) ownerChecks.clear();
  return ensure(ownerChecks, owner, () => fixedCheck((principal) => identityOf(principal) === owner));
}
