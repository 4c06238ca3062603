import { isThenable } from '../base/promises';
import type { Frame } from '../context/frame';
import { ANONYMOUS } from '../context/identity';
import { LoadRecord } from '../tracking/record';
import { RecordedRun } from '../tracking/recorded-run';
import { muting } from '../context/muting';
import { loadsAreFramed, recording } from '../tracking/recording';
import { clock } from '../tracking/sources';
import type { Path } from '../keys/path';
import { mode } from '../runtime/mode';
import type { Hint } from '../weaver/aspect';
import { Call } from './call';
import { Load } from './load';
import type { Plan } from './plan';
import { sharingOf } from '../results/read-once';
import type { Table } from './table';

/** A load whose body has returned already, or thrown. */
class BegunLoad extends Load {
  protected override fetch(): unknown {
    if (this.failed) throw this.outcome;
    return this.outcome;
  }
}

/**
 * Runs the sync misses of a member whose options ask for nothing but the value. Most such bodies ask the library
 * nothing either, and then need no `Load`, whose garbage would be half of their cost. Any other goes on as one.
 */
export class QuickLoader {
  /** A run whose record nobody has seen, and which can so serve again. */
  private spare: RecordedRun | undefined = undefined;

  constructor(private readonly plan: Plan) {}

  /** True if nothing around the call needs to know of a load. */
  static mayRun(frame: Frame | undefined): boolean {
    return mode.alert === 0 && !muting.isOn && !loadsAreFramed(frame);
  }

  /** Loads the entry for a vacant path. */
  load(table: Table, self: object, args: unknown[], hint: Hint | undefined, key: unknown[], path: Path): unknown {
    const { plan } = this;
    const { onStack, uses } = recording;
    const run = this.spare ?? this.makeRun();
    const { record } = run;
    const entry = table.reserve(path, undefined);
    this.spare = undefined;
    record.began = clock.now;
    record.parent = onStack;
    table.beginLoad(entry, run);
    plan.countMiss(self, hint);

    let outcome: unknown;
    let failed = false;
    recording.onStack = record;
    try {
      outcome = plan.next(self, args, hint);
    } catch (error) {
      outcome = error;
      failed = true;
    }
    recording.onStack = onStack;

    const isValue = !failed && !isThenable(outcome);
    const sharing = isValue ? sharingOf(outcome, plan.tellOfSpent) : undefined;
    const holdsEntry = table.catchUp() && entry.load === run;
    const isPlain = isValue && sharing === undefined && holdsEntry && recording.uses === uses;
    const expires = isPlain ? plan.expiryOf(outcome, self, args, record) : undefined;
    if (expires !== undefined) {
      table.fill(entry, outcome, expires, undefined, self, true);
      record.parent = undefined;
      this.spare = run;
      return outcome;
    }

    const call = new Call(plan, table, self, args, hint, key, path, undefined);
    const load = Object.assign(new BegunLoad(call, undefined, 'miss', run), { outcome, failed, sharing });
    load.start(holdsEntry ? entry : undefined);
    return load.answer(call);
  }

  private makeRun(): RecordedRun {
    const { name, per } = this.plan;
    return new RecordedRun(new LoadRecord(name, ANONYMOUS, false, per === 'everyone'), undefined, 'no signal');
  }
}
