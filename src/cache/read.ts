import { isPromise } from '../base/promises';
import { abandonVerification, isVerifying } from '../context/verification';
import { runCallbacks } from '../runtime/callbacks';
import { now } from '../runtime/clock';
import { mode } from '../runtime/mode';
import { runEvictions } from '../tracking/evicting';
import type { LoadRecord } from '../tracking/record';
import { type Backend, classOf, targetsOf } from './backend';
import type { Call } from './call';
import type { Entry } from './entry';
import { askAgain, joinLoad, resumer, waitFor } from './join';
import { type Load, loadOf } from './load';
import { locate, NOWHERE } from './locate';
import { backlogFor } from './plain-hit';
import { orStale, type StaleReader } from './stale/on-slow';
import { revalidate } from './stale/revalidate';
import { verify } from './verify/verify';
import { recall, remember } from './writes/memo';

/** What a call does next, given the entry that it has found. */
type Step = 'serve' | 'revalidate' | 'ask' | 'wait' | 'hear store' | 'discard' | 'join' | 'load' | 'load alone';

/** What reading comes to: a load that has begun and is yet to be run, or else the value for the caller. */
export interface Reading {
  readonly toRun?: Load | undefined;
  readonly value: unknown;
}

const answered = (value: unknown): Reading => ({ toRun: undefined, value });

/** A call that has waited in vain this often stops sharing. */
const MOST_WAITS = 4;

/** Answers calls from a table, and begins or joins a load where it must. */
export class Reader implements StaleReader {
  constructor(private readonly backend: Backend) {}

  /** Reads for a call that has just been made. If that begins a load, run its body and take `answerOf` it. */
  readFirst(call: Call): Reading {
    const { outer } = call;
    const source = outer?.follows ? this.backend.sourceOf(call) : undefined;
    if (source !== undefined) outer!.read(source.index, source.name);
    return call.takeRefreshMark() ? this.refresh(call) : this.read(call);
  }

  /** What the call that began a load gets, once the body has returned or thrown. */
  answerOf(load: Load): unknown {
    const { call, purpose } = load;
    const answer = load.answer(call);
    const isTimed = purpose === 'miss' && load.whenEnded !== undefined && call.plan.ifSlow !== undefined;
    return isTimed ? orStale(call, load, answer as Promise<unknown>, this) : answer;
  }

  /** Reads again after a wait, during which the caller may have changed its arguments. */
  readAgain(call: Call): unknown {
    call.table.catchUp();
    if (++call.waits > MOST_WAITS) return this.finish(this.loadAlone(call, 'it had waited in vain for other loads'));
    return this.finish(call.keyStillHolds ? this.read(call) : this.loadAlone(call, 'its arguments were changed'));
  }

  /** Hands out an entry's value, and tells the load around the call what that was made from. */
  serve(call: Call, entry: Entry, revalidates = false): unknown {
    const { plan, table, outer } = call;
    const { value, details, isFresh } = entry;
    const record = details?.record;
    entry.touch();
    call.count(isFresh ? 'memory' : 'stale');
    if (record !== undefined && outer?.isOpen) outer.takeSources(record);
    call.tellOuter(record, entry.expires);
    if (details?.lateWait !== undefined) table.reassess(entry);
    const taken = details?.readOnce?.take();
    if (revalidates) revalidate(call, entry, this.backend);
    else if (mode.verify > 0 && isFresh) verify(call, entry, this.backend.sourceOf);
    if (details?.readOnce === undefined) return plan.copyOf(value);
    return isPromise(value) ? Promise.resolve(taken) : taken;
  }

  mayServe(call: Call, { details }: Entry): boolean {
    if (details?.readOnce?.isSpent || (details?.checks !== undefined && call.passed !== details.record)) return false;
    return call.scope === undefined || !this.isAheadOfCache(call, details?.record);
  }

  private read(call: Call): Reading {
    const entry = locate(call);
    if (entry === NOWHERE) return this.loadAlone(call, 'its principal is malformed');
    switch (this.decide(call, entry)) {
      case 'serve':
        return answered(this.serve(call, entry!));
      case 'revalidate':
        return answered(this.serve(call, entry!, true));
      case 'ask':
        return this.ask(call, entry!);
      case 'wait':
        return this.waitForLateWork(call, entry!);
      case 'hear store':
        return answered(Promise.resolve(backlogFor(entry!)).then(resumer(call, () => this.readAgain(call))));
      case 'discard':
        if (entry!.details!.readOnce?.isSpent) call.plan.tellOfSpent(entry!.details!.readOnce);
        call.table.dropValue(entry!, 'unusable');
        runCallbacks();
        return this.read(call);
      case 'join':
        return answered(this.join(call, loadOf(entry)!));
      case 'load':
        return this.load(call, entry, 'miss');
      case 'load alone':
        return this.loadAlone(call);
    }
  }

  private decide(call: Call, entry: Entry | undefined): Step {
    const { plan, scope } = call;
    const running = loadOf(entry);
    const details = entry?.details;
    if (scope !== undefined && this.isAheadOfCache(call, details?.record, running?.record)) return 'load alone';
    const overdue = entry === undefined ? Infinity : entry.overdue;
    if (overdue < plan.grace) {
      // A value that was kept for an outage has no stale time.
      if (details?.readOnce?.isSpent || (overdue >= 0 && details?.record?.mayMissEvictions)) return 'discard';
      if (backlogFor(entry!) !== undefined) return 'hear store';
      if (details?.lateWait?.isOver === false && details.lateWait.isFor(call.frame)) return 'wait';
      if (details?.checks !== undefined && call.passed !== details.record) return 'ask';
      if (overdue < 0 || now() < (details?.pausedUntil ?? -Infinity)) return 'serve';
      if (overdue < plan.whileRevalidating) return running === undefined && !scope?.isolates ? 'revalidate' : 'serve';
    }
    if (scope?.isolates) return 'load alone';
    if (running === undefined) return 'load';
    // A load with no promise yet is further up this very stack, and so waits for this call.
    return running.whenEnded === undefined || this.backend.waitsForCall?.(running, call) ? 'load alone' : 'join';
  }

  /** True if the write or transaction around the call changes its key, or anything that one of the records read. */
  private isAheadOfCache(call: Call, ...records: (LoadRecord | undefined)[]): boolean {
    const { scope } = call;
    const source = this.backend.sourceOf(call);
    if (source !== undefined && scope!.covers(source)) return true;
    return records.some((record) => scope!.coversAny(record?.follower?.sources));
  }

  /** Asks the entry's policies. One that answers otherwise than it did makes the call a miss. */
  private ask(call: Call, entry: Entry): Reading {
    const { details } = entry;
    const note = (holds: unknown): void => {
      if (holds) call.passed = details!.record;
      else if (entry.details === details) call.table.dropValue(entry, 'policy');
      runCallbacks();
    };
    const holds = askAgain(details!.checks!, isPromise(entry.value));
    if (isPromise(holds)) return answered(holds.then(resumer(call, (answer) => (note(answer), this.readAgain(call)))));
    note(holds);
    return this.read(call);
  }

  private waitForLateWork(call: Call, entry: Entry): Reading {
    const waiting = entry.details!.lateWait!.wait();
    return waiting === undefined ? this.read(call) : answered(waiting.then(resumer(call, () => this.readAgain(call))));
  }

  private refresh(call: Call): Reading {
    const entry = locate(call);
    const { scope, self, args } = call;
    // What a transaction loads can't be stored, so the old value has to go, now and when that has settled.
    if (scope?.isolates)
      void runEvictions([this.backend.evictionOf({ self, prototype: classOf(self) }, args)], 'registry.refresh()');
    if (entry === NOWHERE) return this.loadAlone(call, 'its principal is malformed');
    const isAlone = scope !== undefined && (scope.isolates || this.isAheadOfCache(call));
    return isAlone ? this.loadAlone(call) : this.load(call, entry, 'refresh');
  }

  private load(call: Call, found: Entry | undefined, purpose: 'miss' | 'refresh'): Reading {
    const { table, path, scope } = call;
    const labels = this.backend.labelsOf(call);
    if (scope !== undefined && (scope.coversAny(targetsOf(labels)) || recall(call))) return this.loadAlone(call);
    // A `tags` function is the user's code, and may have changed the table.
    const entry = labels === undefined ? found : table.find(path, call.identity);
    const load = this.backend.makeLoad(call, labels, purpose);
    return this.begin(load, entry ?? table.reserve(path, call.identity));
  }

  /** Loads for this call alone: the result is neither stored nor shared. */
  private loadAlone(call: Call, why?: string): Reading {
    const { scope, plan } = call;
    if (!plan.verifies && isVerifying()) return answered(abandonVerification(plan));
    const earlier = scope && recall(call);
    if (earlier !== undefined) {
      call.count('memory');
      void Promise.resolve(earlier.whenEnded).then(waitFor(call, earlier));
      return answered(earlier.answer(call));
    }
    const load = this.backend.makeLoad(call, this.backend.labelsOf(call), 'alone');
    load.whyNotShared = why ?? (scope ? `it ran inside a ${scope.kind}` : 'it was called by the load of its own key');
    return this.begin(load, undefined);
  }

  /** A body is left for the link to run. A fetcher runs it only after a wait, and so starts here. */
  private begin(load: Load, entry: Entry | undefined): Reading {
    if (load.call.scope !== undefined) remember(load);
    const reading = { toRun: load.begin(entry), value: undefined };
    return load.fetcher === undefined ? reading : answered(this.finish(reading));
  }

  private join(call: Call, load: Load): Promise<unknown> {
    const wasOwn = call.identity !== undefined;
    const answer = joinLoad(call, load, (obstacle) => {
      if (obstacle === 'one' || (obstacle === 'personal' && wasOwn))
        return this.finish(this.loadAlone(call, "the load that it had joined couldn't be shared"));
      call.wantsOwn ||= obstacle === 'personal';
      return this.readAgain(call);
    });
    return call.plan.ifSlow === undefined ? answer : orStale(call, load, answer, this);
  }

  /** The value of a reading, after running its load if it has one. */
  private finish({ toRun, value }: Reading): unknown {
    if (toRun === undefined) return value;
    toRun.start();
    return this.answerOf(toRun);
  }
}
