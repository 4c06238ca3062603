import { identityIn } from '../context/caller';
import type { Frame } from '../context/frame';
import type { Path } from '../keys/path';
import type { CacheNote } from '../runtime/cache-note';
import { mode } from '../runtime/mode';
import { currentScope } from '../tracking/evicting';
import type { LoadRecord } from '../tracking/record';
import type { Scope } from '../tracking/scope';
import { recordIn } from '../tracking/track';
import type { Hint } from '../weaver/aspect';
import type { CallFacts, LoadFacts, Outcome } from './events';
import type { Plan } from './plan';
import type { Table } from './table';
import { unknownGuardsOf } from './unknown-guards';

/** A call's wait for a load, under `staleIfSlow`. */
export interface Patience {
  /** The latest `Load` that it has waited for. */
  load: object | undefined;
  /** True if its time had passed before it began, in waiting for another principal's load. */
  readonly isOverdue: boolean;
  /** True once it has been given a stale value, while its load goes on. */
  isAnswered: boolean;
  /** Takes back the locks that it has lent to the load. */
  takeBack?: () => void;
}

/** One call of a cached member. It counts as one hit or one miss, however often it has to read the table. */
export class Call implements CallFacts {
  /** The record of the load that made the call. */
  readonly outer: LoadRecord | undefined;
  /** The write, transaction or run of `verify` that it is made in. */
  readonly scope: Scope | undefined;
  readonly note: CacheNote | undefined;
  identity: string | undefined = undefined;
  /** Set once it has found that another principal's outcome can't be shared. */
  wantsOwn = false;
  /** The record whose policies it has asked, and found to answer as they did. */
  passed: LoadRecord | undefined = undefined;
  /** How often it has waited in vain. */
  waits = 0;
  patience: Patience | undefined = undefined;
  private isCounted = false;

  constructor(
    readonly plan: Plan,
    readonly table: Table,
    readonly self: object,
    readonly args: unknown[],
    readonly hint: Hint | undefined,
    readonly key: unknown[],
    readonly path: Path,
    /** The caller's frame. It may be pinned anew after a wait. */
    public frame: Frame | undefined,
  ) {
    this.outer = recordIn(frame);
    this.scope = currentScope(frame);
    this.note = plan.events.noteFor(args);
  }

  /** Says how the call is answered, unless that has been said. */
  count(outcome: Outcome, load?: LoadFacts): void {
    if (this.isCounted) return;
    this.isCounted = true;
    this.plan.events.called(this, outcome, load);
  }

  /** False if the arguments have been changed since the call, so that a load started now would not match its key. */
  get keyStillHolds(): boolean {
    const { plan, self, args, path } = this;
    try {
      return plan.pathOf(plan.keyOf(self, args)).every((step, at) => step === path[at]);
    } catch {
      return false;
    }
  }

  /** The load around the call, if that is still running and makes the call as its own caller, not inside a `runAs`. */
  get outerUnlessRunAs(): LoadRecord | undefined {
    return this.outer?.isOpen && !this.frame?.asOther ? this.outer : undefined;
  }

  /** Tells the load around the call that the answer depends on who asks. */
  tellPersonal(): void {
    const outer = this.outerUnlessRunAs;
    if (outer === undefined) return;
    const identity = identityIn(this.frame);
    outer.saw(identity);
    if (mode.hasTenants && !this.table.knowsGuards) outer.asked(unknownGuardsOf(identity));
  }

  /** Tells the load around the call what is known of the value that it gets, apart from its sources. */
  tellOuter(record: LoadRecord | undefined, expires: number): void {
    if (this.outer?.isOpen) this.outer.takeLimits(record, expires);
    if (record !== undefined) this.outerUnlessRunAs?.takeChecks(record);
  }
}
