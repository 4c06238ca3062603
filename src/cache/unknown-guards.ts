import { ensure } from '../base/values';
import type { Check } from '../tracking/checks';
import { identityOf } from '../context/identity';

/** One for each owner, since a record has room for only so many checks. */
const ownerChecks = /* @__PURE__ */ new Map<unknown, Check>();
const MOST_OWNERS = 1000;

/** Stands for the guards behind a principal's value, where they weren't recorded: nobody else is known to pass them. */
export function unknownGuardsOf(owner: string | undefined): Check {
  if (ownerChecks.size > MOST_OWNERS) ownerChecks.clear();
  return ensure(ownerChecks, owner, () => ({
    ask: (principal) => identityOf(principal) === owner,
    admitted: true,
    wasAsync: false,
    isFixed: true,
  }));
}
