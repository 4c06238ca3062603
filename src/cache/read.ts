import { isPromise } from '../base/promises';
import { runEvictions } from '../tracking/evicting';
import type { LoadRecord } from '../tracking/record';
import { runCallbacks } from '../runtime/callbacks';
import { mode } from '../runtime/mode';
import { report } from '../runtime/settings';
import { abandonVerification, isVerifying } from '../context/verification';
import { type Backend, classOf, targetsOf } from './backend';
import type { Call } from './call';
import type { Entry } from './entry';
import type { Load } from './load';
import { loadOf, locate, NOWHERE } from './locate';
import { recall, remember } from './writes/memo';
import { takeRefresh } from './refresh';
import { isInsideOwnEntry, StoredLoad } from './store/stored-load';
import { verify } from './verify/verify';
import { askAgain, joinLoad, orStale, resumer, waitFor } from './join';

/** What a call does next, given the entry that it has found. */
type Step = 'serve' | 'revalidate' | 'ask' | 'let settle' | 'discard' | 'join' | 'load' | 'load alone';

/** A call that has waited in vain this often stops sharing. */
const MOST_WAITS = 4;

/** Answers calls from a table, and starts or joins a load where it must. */
export class Reader {
  constructor(private readonly backend: Backend) {}

  /** Answers a call that has just been made. */
  begin(call: Call): unknown {
    const { outer } = call;
    const source = outer?.follows ? this.backend.sourceOf(call) : undefined;
    if (source !== undefined) outer!.read(source.index, source.name);
    return call.frame?.refresh !== undefined && takeRefresh(call) ? this.refresh(call) : this.read(call);
  }

  private read(call: Call): unknown {
    const entry = locate(call);
    if (entry === NOWHERE) return this.loadAlone(call);
    switch (this.decide(call, entry)) {
      case 'serve':
        return this.serve(call, entry!);
      case 'revalidate':
        return this.serve(call, entry!, { revalidates: true });
      case 'ask':
        return this.ask(call, entry!);
      case 'let settle':
        return entry!.details!.settling!.wait().then(resumer(call, () => this.readAgain(call)));
      case 'discard':
        call.plan.tellOfSpent(entry!.details!.sharing!);
        return this.discard(call, entry!);
      case 'join':
        return this.join(call, loadOf(entry)!);
      case 'load':
        return this.load(call, entry, 'miss');
      case 'load alone':
        return this.loadAlone(call);
    }
  }

  private decide(call: Call, entry: Entry | undefined): Step {
    const { plan, scope } = call;
    const running = loadOf(entry);
    if (scope !== undefined && this.isBehindWrite(call, entry?.details?.record, running?.record)) return 'load alone';
    const overdue = entry === undefined ? Infinity : entry.overdue;
    if (overdue < plan.grace) {
      const { checks, record, sharing, settling, pausedUntil = -Infinity } = entry!.details ?? {};
      if (sharing?.isSpent) return 'discard';
      if (settling?.isOver === false && settling.holdsBack(call.frame)) return 'let settle';
      if (checks !== undefined && call.passed !== record) return 'ask';
      if (overdue < 0 || Date.now() < pausedUntil) return 'serve';
      if (overdue < plan.whileRevalidating) return running === undefined && !scope?.isolates ? 'revalidate' : 'serve';
    }
    if (scope?.isolates) return 'load alone';
    if (running === undefined) return 'load';
    // It may be waiting for the lease of a load around this call.
    if (running instanceof StoredLoad && isInsideOwnEntry(call, running.record)) return 'load alone';
    // With no promise yet, the load is further up this very stack.
    return running.ended === undefined ? 'load alone' : 'join';
  }

  /** True if the write or transaction around the call names its key, or anything that one of the records read. */
  private isBehindWrite(call: Call, ...records: (LoadRecord | undefined)[]): boolean {
    const { scope } = call;
    const source = this.backend.sourceOf(call);
    if (source !== undefined && scope!.names(source)) return true;
    return records.some((record) => scope!.namesAny(record?.reads?.sources));
  }

  /** Reads again after a wait, during which the caller may have changed its arguments. */
  private readAgain(call: Call): unknown {
    call.table.catchUp();
    return ++call.waits > MOST_WAITS || !call.keyStillHolds ? this.loadAlone(call) : this.read(call);
  }

  private serve(call: Call, entry: Entry, { revalidates = false } = {}): unknown {
    const { plan, table, outer } = call;
    const { value, details } = entry;
    const record = details?.record;
    entry.touch();
    call.count('hit');
    if (record !== undefined && outer?.isOpen) outer.takeSources(record);
    call.receive(record, entry.expires);
    if (details?.settling !== undefined) table.reassess(entry);
    const taken = details?.sharing?.take();
    if (revalidates) this.revalidate(call, entry);
    else if (mode.verify > 0 && entry.isFresh) verify(call, entry, this.backend.sourceOf);
    if (details?.sharing !== undefined) return isPromise(value) ? Promise.resolve(taken) : taken;
    const { copy } = plan;
    if (copy === undefined) return value;
    return isPromise(value) ? value.then((result) => copy(result)) : copy(value);
  }

  private revalidate(call: Call, entry: Entry): void {
    try {
      const load = this.backend.makeLoad(call, this.backend.labelsOf(call), 'revalidate');
      load.startUnattended(entry);
      if (load instanceof StoredLoad) void load.ended!.then(() => this.afterStoreHit(call, load));
    } catch (error) {
      report(error, call.plan.name);
    }
  }

  /** Asks the entry's policies. One that answers otherwise than it did makes the call a miss. */
  private ask(call: Call, entry: Entry): unknown {
    const { details } = entry;
    const decide = (holds: boolean, read: () => unknown): unknown => {
      if (holds) call.passed = details!.record;
      else if (entry.details === details) call.table.dropValue(entry, 'evicted');
      runCallbacks();
      return read();
    };
    const holds = askAgain(details!.checks!, isPromise(entry.value));
    if (!isPromise(holds)) return decide(holds, () => this.read(call));
    const resume = resumer(call, (answer) => decide(answer as boolean, () => this.readAgain(call)));
    return holds.then(resume);
  }

  private discard(call: Call, entry: Entry): unknown {
    call.table.dropValue(entry, 'evicted');
    runCallbacks();
    return this.read(call);
  }

  private refresh(call: Call): unknown {
    const entry = locate(call);
    const { scope, self, args } = call;
    // What a transaction loads can't be stored, so the old value has to go, now and when that has settled.
    if (scope?.isolates) void runEvictions([this.backend.evictionOf({ self, prototype: classOf(self) }, args)]);
    const isAlone = entry === NOWHERE || (scope !== undefined && (scope.isolates || this.isBehindWrite(call)));
    return isAlone ? this.loadAlone(call) : this.load(call, entry, 'refresh');
  }

  private load(call: Call, found: Entry | undefined, purpose: 'miss' | 'refresh'): unknown {
    const { table, path, scope } = call;
    const labels = this.backend.labelsOf(call);
    if (scope !== undefined && (scope.namesAny(targetsOf(labels)) || recall(call))) return this.loadAlone(call);
    // A `tags` function is the user's code, and may have changed the table.
    const entry = labels === undefined ? found : table.find(path, call.identity);
    const load = this.backend.makeLoad(call, labels, purpose);
    if (scope !== undefined) remember(load);
    load.start(entry ?? table.reserve(path, call.identity));
    if (load.ended === undefined) return load.deliver(call);
    if (load instanceof StoredLoad) void load.ended.then(() => this.afterStoreHit(call, load));
    const answer = load.ended.then(() => load.deliver(call));
    return purpose === 'refresh' ? answer : this.withinPatience(call, load, answer);
  }

  /** Does for a value that came from the store what a hit in memory does at once. */
  private afterStoreHit(call: Call, { found, outcome, purpose }: StoredLoad): void {
    if (found === undefined || (found.freshMs > 0 && mode.verify === 0)) return;
    const entry = locate(call);
    if (entry === NOWHERE || entry?.details === undefined || entry.details.result !== outcome) return;
    if (found.pausedMs !== undefined) call.table.pause(entry, Date.now() + found.pausedMs);
    else if (purpose !== 'miss') return;
    else if (found.freshMs > 0) verify(call, entry, this.backend.sourceOf);
    else if (loadOf(entry) === undefined && call.keyStillHolds) this.revalidate(call, entry);
  }

  private loadAlone(call: Call): unknown {
    if (!call.plan.verifies && isVerifying()) return abandonVerification(call.plan);
    const earlier = call.scope && recall(call);
    const load = earlier ?? this.backend.makeLoad(call, this.backend.labelsOf(call), 'alone');
    if (earlier === undefined) {
      if (call.scope !== undefined) remember(load);
      load.start(undefined);
    } else {
      call.count('hit');
      const takeBack = waitFor(call, earlier);
      void Promise.resolve(earlier.ended).then(takeBack);
    }
    return load.answer(call);
  }

  private join(call: Call, load: Load): Promise<unknown> {
    const wasOwn = call.identity !== undefined;
    const answer = joinLoad(call, load, (obstacle) => {
      if (obstacle === 'spent' || (obstacle === 'foreign' && wasOwn)) return this.loadAlone(call);
      call.wantsOwn ||= obstacle === 'foreign';
      return this.readAgain(call);
    });
    return this.withinPatience(call, load, answer);
  }

  /** Gives the stale value in place of the answer, if that takes longer than `staleIfSlow`. */
  private withinPatience(call: Call, load: Load, answer: Promise<unknown>): Promise<unknown> {
    const { plan } = call;
    if (plan.ifSlow === undefined) return answer;
    const isTimed = call.waitsFor !== undefined;
    call.waitsFor = load;
    if (isTimed) return answer;
    return orStale(call, answer, () => {
      call.table.catchUp();
      const entry = locate(call);
      if (entry === NOWHERE) return undefined;
      if (entry === undefined || entry.overdue >= plan.ifError) {
        const { audience, identity } = call.waitsFor as Load;
        const isForeign = audience === 'owner' && identity !== plan.identityIn(call.frame);
        return isForeign ? { value: this.readAgain(call.apart()) } : undefined;
      }
      const { checks, record, sharing } = entry.details ?? {};
      if (sharing?.isSpent || (checks !== undefined && call.passed !== record)) return undefined;
      if (call.scope !== undefined && this.isBehindWrite(call, record)) return undefined;
      return { value: this.serve(call, entry) };
    });
  }
}
