import { type CacheNote, findCacheNote } from '../../context/cache-note';
import type { Hint } from '../../weaver/aspect';
import type { Plan } from './plan';
import type { Table } from './table';
import { type Path, pathOf } from '../../keys/path';

/** One call of a cached member. It counts as one hit or one miss, however often it has to look. */
export class Call {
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
  ) {
    this.note = plan.observed ? findCacheNote(plan.name, args) : undefined;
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
    return pathOf(plan.keyOf(self, args), plan.name).every((step, at) => step === path[at]);
  }

  /** Runs the rest of the chain. */
  execute(): unknown {
    this.count('miss');
    return this.plan.next(this.self, this.args, this.hint);
  }
}
