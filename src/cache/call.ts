import { type CacheNote, findCacheNote } from '../runtime/cache-note';
import { identityIn } from '../context/caller-identity';
import { currentScope } from '../tracking/evicting';
import type { Frame } from '../context/frame';
import type { LoadRecord } from '../tracking/record';
import { recordIn } from '../tracking/recording';
import type { Scope } from '../tracking/scope';
import type { Path } from '../keys/path';
import { mode } from '../runtime/mode';
import type { Hint } from '../weaver/aspect';
import type { Plan } from './plan';
import type { Table } from './table';
import { unknownGuardsOf } from './unknown-guards';

/** One call of a cached member. It counts as one hit or one miss, however often it has to look. */
export class Call {
  /** The record of the load that made the call. */
  readonly outer: LoadRecord | undefined;
  /** The write, transaction or verification that it is made in. */
  readonly scope: Scope | undefined;
  /** The identity whose own entry it last looked at; `undefined` for the shared one. */
  identity: string | undefined = undefined;
  /** Set once it has found that another principal's outcome can't be shared. */
  wantsOwn = false;
  /** The record whose policies it has asked, and found to answer as they did. */
  passed: LoadRecord | undefined = undefined;
  /** How often it has waited in vain. */
  waits = 0;
  /** Under `staleIfSlow`: the latest load that it has waited for. */
  waitsFor: object | undefined = undefined;
  /** Under `staleIfSlow`: true if its time has passed already, in waiting for another principal's load. */
  isOverdue = false;
  /** True once it has been given a stale value, while its load goes on. */
  isAnswered = false;
  /** Takes back the locks that it has lent to the load which it waits for. */
  takeBack: (() => void) | undefined = undefined;
  private readonly isAsOther: boolean;
  private counted = false;
  private readonly note: CacheNote | undefined;

  constructor(
    readonly plan: Plan,
    readonly table: Table,
    readonly self: object,
    readonly args: unknown[],
    readonly hint: Hint | undefined,
    /** The values that it is keyed on. */
    readonly key: unknown[],
    readonly path: Path,
    /** The caller's frame. It may be pinned anew after a wait. */
    public frame: Frame | undefined,
  ) {
    this.outer = recordIn(frame);
    this.scope = currentScope(frame);
    this.isAsOther = frame?.asOther ?? false;
    this.note = plan.observed ? findCacheNote(plan.name, args) : undefined;
  }

  /** A call to make in this one's place, once that has waited its whole time for a load that is another principal's. */
  apart(): Call {
    const { plan, table, self, args, hint, key, path, frame } = this;
    return Object.assign(new Call(plan, table, self, args, hint, key, path, frame), {
      wantsOwn: true,
      isOverdue: true,
    });
  }

  count(outcome: 'hit' | 'joined' | 'miss'): void {
    if (this.counted) return;
    this.counted = true;
    const { plan, self, hint } = this;
    if (this.note !== undefined) this.note.cache = outcome === 'miss' ? 'miss' : 'hit';
    if (outcome === 'miss') return plan.countMiss(self, hint);
    plan.countHit(self, hint);
    if (outcome === 'joined') plan.countJoined(self, hint);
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

  /** The load around the call, if it is still running and the call is made as its caller. */
  get listener(): LoadRecord | undefined {
    return this.outer?.isOpen && !this.isAsOther ? this.outer : undefined;
  }

  /** Tells the load around the call that the answer depends on who asks. */
  look(): void {
    const { listener } = this;
    if (listener === undefined) return;
    const identity = identityIn(this.frame);
    listener.saw(identity);
    if (mode.hasTenants && !this.table.knowsGuards) listener.asked(unknownGuardsOf(identity));
  }

  /** Hands the load around the call what is known of the value that it gets, apart from its sources. */
  receive(record: LoadRecord | undefined, expires: number): void {
    const { outer } = this;
    if (outer === undefined || !outer.isOpen) return;
    outer.endsBy(expires);
    if (record === undefined) return;
    outer.isExempt ||= record.isExempt;
    this.listener?.takeChecks(record);
  }
}
