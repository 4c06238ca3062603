import type { Controls, Subject } from '../../runtime/registry/controls';
import type { Hint } from '../../weaver/aspect';
import type { Plan } from './plan';
import type { LoadMaker } from './read';
import type { Table } from './table';

/** Where a cached member keeps its values: in this process alone, or in a store as well. */
export interface Tier extends Required<Controls> {
  readonly tableOf: (self: object, hint?: Hint) => Table;
  readonly makeLoad: LoadMaker;
}

const { proxy: NO_OBJECT, revoke } = Proxy.revocable({}, {});
revoke();

/** The values that `args` are keyed on; `undefined` if that depends on an object, and the subject is a whole class. */
export function keyFor(plan: Plan, { self }: Subject, args: unknown[]): unknown[] | undefined {
  if (self !== undefined) return plan.keyOf(self, args);
  try {
    return plan.keyOf(NO_OBJECT, args);
  } catch {
    return undefined;
  }
}

/** What stands for the concrete class of an object; for a static member, the class itself. */
export function classOf(self: object): object {
  return typeof self === 'function' ? self : ((Object.getPrototypeOf(self ?? {}) as object | null) ?? Object.prototype);
}
