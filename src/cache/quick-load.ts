import { isThenable } from '../base/promises';
import type { Frame } from '../context/frame';
import { ANONYMOUS } from '../context/identity';
import { recording } from '../context/recording';
import type { Path } from '../keys/path';
import { sharingOf } from '../results/read-once';
import { mode } from '../runtime/mode';
import { LoadRecord } from '../tracking/record';
import { clock } from '../tracking/sources';
import { needsFrame, Run } from '../tracking/track';
import type { Hint, Invoke } from '../weaver/aspect';
import type { Steps } from '../weaver/execution';
import { Call } from './call';
import type { Entry } from './entry';
import { Load } from './load';
import type { Plan } from './plan';
import type { Table } from './table';

/**
 * A sync miss in a program with no settings. Most such bodies use nothing of ours, and then need no `Call`, `Load` or
 * record, which would be about a quarter of their cost. A body that does use something gets those at that moment.
 */
export class QuickLoad {
  readonly toRun = this;
  readonly value = undefined;
  private readonly began = clock.now;
  private readonly entry: Entry;
  private run: Run | undefined = undefined;

  constructor(
    private readonly plan: Plan,
    private readonly table: Table,
    private readonly self: object,
    private readonly args: unknown[],
    private readonly hint: Hint | undefined,
    private readonly key: unknown[],
    private readonly path: Path,
  ) {
    table.beginLoad((this.entry = table.reserve(path, undefined)), this);
  }

  /** True if nothing around the call needs to know of its load, and its key has no entry of any kind. */
  static fits(plan: Plan, table: Table, path: Path, frame: Frame | undefined): boolean {
    const isAlone = !mode.hitsCheckContext && recording.onStack === undefined && !needsFrame(frame);
    return isAlone && !plan.isPersonal && table.personal === undefined && table.find(path, undefined) === undefined;
  }

  get record(): LoadRecord {
    return (this.run ??= new Run(new LoadRecord(this.plan, ANONYMOUS, this.began), undefined, 'no signal', false))
      .record;
  }

  enter(steps: Steps): Invoke {
    this.plan.events.countMiss(this.self, this.hint);
    steps.begin(this.self, this.hint);
    recording.onStack = this;
    return steps.run;
  }

  leave(end: Steps['returned' | 'threw'], outcome: unknown): unknown {
    const { plan, table, entry, self, args } = this;
    recording.onStack = undefined;
    let load: Load | undefined;
    try {
      const result = end(self, args, outcome);
      const isValue = !isThenable(result);
      const readOnce = isValue ? sharingOf(result, plan.tellOfSpent) : undefined;
      const isPlain = isValue && !readOnce && this.run === undefined && table.isCurrent && entry.load === this;
      if (isPlain) {
        table.fill(entry, result, plan.fixedExpiry(), undefined, self);
        table.endLoad(entry);
        return result;
      }
      (load = this.asLoad()).readOnce = readOnce;
      load.returned(result);
    } catch (error) {
      (load ??= this.asLoad()).threw(error);
    }
    return load.answer(load.call);
  }

  private asLoad(): Load {
    const { plan, table, self, args, hint, key, path, entry, record } = this;
    const call = new Call(plan, table, self, args, hint, key, path, undefined);
    const holdsEntry = table.catchUp() && entry.load?.record === record;
    return new Load(call, undefined, 'miss', this.run).begin(holdsEntry ? entry : undefined);
  }
}
