import { isThenable } from '../base/promises';
import type { Frame } from '../context/frame';
import { ANONYMOUS } from '../context/identity';
import { recording } from '../context/recording';
import type { Path } from '../keys/path';
import { sharingOf } from '../results/read-once';
import { mode } from '../runtime/mode';
import { LoadRecord } from '../tracking/record';
import { evictionClock } from '../tracking/sources';
import { needsFrame, Run } from '../tracking/track';
import type { Invoke } from '../weaver/aspect';
import type { Ending } from '../weaver/execution';
import { Call } from './call';
import type { Entry } from './entry';
import { Load } from './load';
import type { Plan } from './plan';
import type { Table } from './table';

/**
 * A sync miss in a program with no settings. Most such bodies use nothing of ours, and then need no `Load` or record,
 * which would be about a quarter of their cost. A body that does use something gets those at that moment.
 */
export class QuickLoad extends Call {
  readonly toRun = this;
  declare readonly value: undefined;
  private readonly began = evictionClock.now;
  private readonly entry: Entry = this.table.reserve(this.path, undefined);
  private run: Run | undefined = undefined;

  /** True if nothing around the call needs to know of its load, and its key has no entry of any kind. */
  static fits(plan: Plan, table: Table, path: Path, frame: Frame | undefined): boolean {
    const isAlone = !mode.hitsCheckContext && recording.onStack === undefined && !needsFrame(frame);
    return isAlone && plan.isSimple && !plan.isPersonal && table.personal === undefined && !table.at(path);
  }

  get record(): LoadRecord {
    this.run ??= new Run(new LoadRecord(this.plan, ANONYMOUS, this.began), undefined, 'no signal', false);
    return this.run.record;
  }

  /** As `Load.enter`. */
  enter(): Invoke {
    this.entry.load = recording.onStack = this;
    this.count('miss');
    this.plan.steps.begin(this.self, this.hint);
    return this.plan.steps.run;
  }

  /** As `Load.leave`, and it gives what the caller gets. */
  leave(ending: Ending, outcome: unknown): unknown {
    const { plan, table, entry, self, args } = this;
    recording.onStack = undefined;
    let load: Load | undefined;
    try {
      const result = ending(self, args, outcome);
      const isValue = !isThenable(result);
      const readOnce = isValue ? sharingOf(result, plan.tellOfSpent) : undefined;
      if (isValue && !readOnce && this.run === undefined && table.isCurrent && entry.load === this) {
        table.fill(entry, result, plan.expiryOf(result, self, args)!, undefined, self);
        table.endLoad(entry);
        return result;
      }
      (load = this.asLoad()).readOnce = readOnce;
      load.returned(result);
    } catch (error) {
      (load ??= this.asLoad()).threw(error);
    }
    return load.answer(this);
  }

  private asLoad(): Load {
    const { table, entry, record } = this;
    const holdsEntry = table.catchUp() && entry.load?.record === record;
    return new Load(this, undefined, 'miss', this.run).begin(holdsEntry ? entry : undefined);
  }
}
