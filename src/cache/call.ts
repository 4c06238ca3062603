import { identityIn } from '../context/caller';
import type { Frame } from '../context/frame';
import type { Path } from '../keys/path';
import type { CacheNote } from '../runtime/cache-note';
import { mode } from '../runtime/mode';
import { unknownGuardsOf } from '../tracking/checks';
import { currentScope } from '../tracking/evicting';
import type { LoadRecord } from '../tracking/record';
import type { Scope } from '../tracking/scope';
import { recordIn } from '../tracking/track';
import type { Hint } from '../weaver/aspect';
import type { Outcome } from './events';
import type { Plan } from './plan';
import type { Table } from './table';

/** A call's wait for a load, under `staleIfSlow`. */
class Patience {
  /** The latest `Load` that it has waited for. */
  load: object | undefined = undefined;
  /** True if its time had passed before it began, in waiting for another principal's load. */
  isOverdue = false;
  /** True once it has been given a stale value, while its load goes on. */
  isAnswered = false;
  /** Takes back the locks that it has lent to the load. */
  takeBack: (() => void) | undefined = undefined;
}

/** One call of a cached member. It counts as one hit or one miss, however often it has to read the table. */
export class Call {
  /** The record of the load that made the call. */
  readonly outer: LoadRecord | undefined;
  /** The write, transaction or run of `verify` that it is made in. */
  readonly scope: Scope | undefined;
  /** Where a log record or a span wants to hear how it was answered. */
  readonly note: CacheNote | undefined;
  /** The identity whose own entry it is about; `undefined` for the shared one. */
  identity: string | undefined = undefined;
  /** Set once it has found that another principal's outcome can't be shared. */
  wantsOwn = false;
  /** The record whose policies it has asked, and found to answer as they did. */
  passed: LoadRecord | undefined = undefined;
  /** How often it has waited in vain. */
  waits = 0;
  readonly patience: Patience | undefined;
  private isCounted = false;

  constructor(
    readonly plan: Plan,
    readonly table: Table,
    readonly self: object,
    readonly args: unknown[],
    readonly hint: Hint | undefined,
    /** The values that it is keyed on. */
    readonly key: unknown[],
    /** The key as steps through the table's Maps. */
    readonly path: Path,
    /** The caller's frame. It may be pinned anew after a wait. */
    public frame: Frame | undefined,
  ) {
    this.outer = recordIn(frame);
    this.scope = currentScope(frame);
    this.patience = plan.ifSlow === undefined ? undefined : new Patience();
    this.note = plan.events.noteFor(args);
  }

  /** Says how the call is answered, unless that has been said. */
  count(outcome: Outcome, load?: object): void {
    if (this.isCounted) return;
    this.isCounted = true;
    this.plan.events.called(this, outcome, load);
  }

  /** False if the arguments have been changed since the call, so that a load started now would not match its key. */
  get keyStillHolds(): boolean {
    const { plan, self, args } = this;
    try {
      return this.isAt(plan.pathOf(plan.keyOf(self, args)));
    } catch {
      return false;
    }
  }

  /** True for the one call that `registry.refresh` has made for this entry. It uses up the mark that says so. */
  takeRefreshMark(): boolean {
    const marks = this.frame?.refresh as Set<Pick<Call, 'table' | 'path'>> | undefined;
    const mark = marks && [...marks].find(({ table, path }) => table === this.table && this.isAt(path));
    return mark !== undefined && marks!.delete(mark);
  }

  private isAt(path: Path): boolean {
    return path.every((step, at) => step === this.path[at]);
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
