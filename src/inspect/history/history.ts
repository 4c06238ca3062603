import { ensure } from '../../base/values';
import type { Call } from '../../cache/call';
import type { Entry } from '../../cache/entry';
import type { CacheEvents, CacheListener, Departure, EvictedBy, Outcome } from '../../cache/events';
import type { Load } from '../../cache/load';
import { pathTo } from '../../cache/tree';
import { isVerifying } from '../../context/verification';
import type { Match } from '../../registry/look-up';
import type { LoadRecord } from '../../tracking/record';
import type { EvictionAim } from '../../tracking/sources';
import { unframedLoads } from '../../tracking/unframed';
import { cachesIn } from '../caches';
import { areShortPrimitives, keepArguments, type KeptArguments } from './arguments';
import type { ObjectCounts } from './counts';
import { Evictions } from './evictions';
import { hashOf, numberOf } from './hash';
import { MOST_KEYS, MOST_KEYS_IN_ALL, MOST_MEMBERS } from './limits';
import { MemberHistory } from './member';
import type { Address, Cause, Note } from './notes';
import { type Id, idIn, Principals } from './principals';
import { explainMiss, LEFT, whyNotKept } from './reasons';
import { secretNamesOf } from './secret-names';
import { tagsOf } from './tags';

/** What was noted when a load began. Its body may have changed the arguments by the time that it ends. */
interface Started {
  readonly began: number;
  readonly args: KeptArguments;
  readonly id: Id;
  readonly note: Note;
}

const NONE: readonly never[] = [];
/** Forgetting a tenth at a time spreads the cost of finding what is oldest. */
const KEPT_SHARE = 0.9;

const addressOf = ({ path, table }: Call): Address => ({ key: hashOf(path), table: numberOf(table) });

/** Listens to every cache, and keeps a bounded record of what each has done. */
export class History implements CacheListener {
  /** True while any reader may see the text in arguments. */
  keepsText = false;
  /** By `Date.now()`. */
  readonly began: number = Date.now();
  readonly evictions = new Evictions();
  readonly principals = new Principals();
  private readonly byEvents = new WeakMap<CacheEvents, MemberHistory>();
  private readonly members = new Map<MemberHistory, WeakRef<CacheEvents>>();
  private readonly started = new WeakMap<Load, Started>();
  /** The caches that each running load has called. */
  private readonly reads = new WeakMap<LoadRecord, Set<string>>();
  /** A table's personal entries have a root of their own, which doesn't lead to the table. This has its number. */
  private readonly personalRoots = new WeakMap<object, number>();
  private readonly notes = { weight: 0 };
  private lastCall = 0;

  find(events: CacheEvents): MemberHistory | undefined {
    return this.byEvents.get(events);
  }

  called(events: CacheEvents, call: Call, outcome: Outcome, load: Load | undefined): void {
    if (isVerifying()) return;
    const member = this.open(events);
    const on = member.counts.find(call.self) ?? this.openObject(member, call);
    if (call.outer !== undefined) this.noteRead(call.outer, member);
    if (load !== undefined) return this.missed(member, on, load);
    const principal = call.identity === undefined ? idIn(call.frame) : this.idOf(call, call.identity);
    const args = areShortPrimitives(call.args) ? call.args.slice() : this.argumentsOfHit(member, call);
    member.addCall({ serial: ++this.lastCall, on, args, principal, outcome, cause: undefined });
  }

  loaded(events: CacheEvents, load: Load): void {
    const { call, entry, record } = load;
    const started = this.started.get(load);
    if (started === undefined && entry === undefined) return;
    const member = this.open(events);
    const madeFrom = [...(this.reads.get(record) ?? NONE)];
    this.started.delete(load);
    this.reads.delete(record);
    member.addSources(madeFrom, tagsOf(record));
    if (call.table.personal !== undefined) this.personalRoots.set(call.table.personal, numberOf(call.table));

    const id = started?.id ?? this.idOf(call, load.identity);
    const loader = this.principals.of(load.identity);
    const isShared = !call.plan.isPersonal && record.sharedWith === 'everyone';
    const note = member.notes.open(addressOf(call), isShared ? undefined : loader, id);
    note.loader = loader;
    if (started?.note.running === started && started !== undefined) started.note.running = undefined;
    // The load has moved from the shared place to its caller's own, so what happened there earlier explains no more.
    if (started !== undefined && started.note !== note && started.note.held === undefined)
      started.note.cause = undefined;

    if (load.whyNotKept !== undefined) {
      if (note.held === undefined || (entry?.hasValue && !entry.isFresh))
        note.cause = whyNotKept(member, load, this.evictions);
    } else if (entry!.hasValue) {
      const args = started?.args ?? this.keep(member, call.args);
      note.cause = undefined;
      note.storedUntil = load.fetcher?.isStored ? load.expires : undefined;
      member.notes.hold(note, {
        args,
        principal: id,
        since: Date.now(),
        madeFrom: madeFrom.length > 0 ? madeFrom : NONE,
      });
    }
    this.trimNotes(member);
  }

  left(events: CacheEvents, entry: Entry, departure: Departure, by: EvictedBy | undefined): void {
    const member = this.open(events);
    const { root, path } = pathTo(entry);
    const table = 'personal' in root ? undefined : this.tableOf(member, root);
    const owner = table === undefined ? undefined : this.principals.of(path.pop() as string);
    const note = member.notes.open({ key: hashOf(path), table: table ?? numberOf(root) }, owner, owner?.id);
    note.cause =
      departure === 'evicted' ? this.evictions.reach(member, by!, note.held?.madeFrom ?? NONE) : LEFT[departure];
    note.loader ??= owner;
    member.notes.hold(note, undefined);
    this.trimNotes(member);
  }

  evicting({ match, args, tags, groups }: EvictionAim, cause: string): void {
    if (tags !== undefined) return this.evictions.ofTags(cause, tags);
    if (groups !== undefined) return this.evictions.ofGroups(cause, groups);
    for (const { plan, subject } of cachesIn([match as Match])) {
      const member = this.open(plan.events);
      if (subject!.self === undefined && plan.options.scope !== 'class' && plan.options.store === undefined) {
        const held = member.tablesFor(undefined).reduce((sum, table) => sum + table.held, 0);
        this.evictions.ofEveryInstance(member, cause, held);
      } else {
        if (member.calls.length === 0) this.learnSecretNames(member, plan.events, subject!.self ?? subject!.prototype);
        this.evictions.ofMember(member, cause, args === undefined ? 'all' : this.keep(member, args), plan.emptiedBy);
      }
    }
  }

  private missed(member: MemberHistory, on: ObjectCounts, load: Load): void {
    const { call } = load;
    const address = addressOf(call);
    const caller = this.principals.of(load.identity);
    const id = this.idOf(call, load.identity);
    const args = this.keep(member, call.args);
    const cause: Cause = explainMiss({ member, load, address, caller, id }, this.evictions);
    member.addCall({ serial: ++this.lastCall, on, args, principal: id, outcome: 'miss', cause });
    member.addTable(call.table, on);

    const note = member.notes.open(
      address,
      call.identity !== undefined || call.plan.isPersonal ? caller : undefined,
      id,
    );
    const started = { began: load.record.began, args, id, note };
    // Late work may have moved the value to its principal's own place.
    if (load.entry?.hasValue === false) member.notes.hold(note, undefined);
    if (load.entry !== undefined) note.running = started;
    else if (note.held === undefined) note.cause = whyNotKept(member, load, this.evictions);
    if (load.entry !== undefined || note.loader === undefined) note.loader = caller;
    this.started.set(load, started);
    this.trimNotes(member);
  }

  /** The number of the table whose personal entries have this root. Late work can make a root with no event. */
  private tableOf(member: MemberHistory, root: object): number {
    const find = (): object => member.tablesFor(undefined).find(({ personal }) => personal === root) ?? root;
    return ensure(this.personalRoots, root, () => numberOf(find()));
  }

  private idOf({ frame }: Call, identity: string | undefined): Id {
    return (identity === undefined ? undefined : this.principals.of(identity).id) ?? idIn(frame);
  }

  private keep(member: MemberHistory, args: readonly unknown[]): KeptArguments {
    return keepArguments(args, member.secretNames, this.keepsText);
  }

  /** Masking objects is slow, and arguments that are the key were masked when the entry was loaded. */
  private argumentsOfHit(member: MemberHistory, call: Call): KeptArguments {
    const owner = call.identity === undefined ? undefined : this.principals.of(call.identity);
    const held = call.key === call.args ? member.notes.find(addressOf(call), owner)?.held : undefined;
    return held?.args ?? this.keep(member, call.args);
  }

  private noteRead(outer: LoadRecord, { name }: MemberHistory): void {
    // That record stands for all the loads that have no async context, and any of them may have made the call.
    if (outer === unframedLoads) return;
    for (const record of outer.entryRecords()) {
      const names = ensure(this.reads, record, () => new Set<string>());
      if (names.size < 20) names.add(name);
    }
  }

  private open(events: CacheEvents): MemberHistory {
    return this.byEvents.get(events) ?? this.addMember(events);
  }

  private addMember(events: CacheEvents): MemberHistory {
    if (this.members.size >= MOST_MEMBERS) this.trimMembers();
    const member = new MemberHistory(events.name, this.lastCall, this.notes);
    this.byEvents.set(events, member);
    this.members.set(member, new WeakRef(events));
    return member;
  }

  private openObject(member: MemberHistory, { plan, self, table }: Call): ObjectCounts {
    const on = member.counts.open(self);
    if (on.ofClass.counts.every((count) => count === 0)) this.learnSecretNames(member, plan.events, self);
    member.addTable(table, on);
    return on;
  }

  private learnSecretNames(member: MemberHistory, events: CacheEvents, self: object): void {
    member.secretNames = [...new Set([...member.secretNames, ...secretNamesOf(events, self)])];
  }

  private trimMembers(): void {
    const oldestFirst = [...this.members].sort(([a], [b]) => a.usedAt - b.usedAt);
    for (const [member, events] of oldestFirst.slice(0, -MOST_MEMBERS * KEPT_SHARE)) {
      member.notes.trim(0);
      this.members.delete(member);
      this.byEvents.delete(events.deref()!);
    }
  }

  /** When all the notes together are too many, the member that has most gives some up, so that a flood harms only itself. */
  private trimNotes({ notes }: MemberHistory): void {
    if (notes.weight > MOST_KEYS) notes.trim(MOST_KEYS * KEPT_SHARE);
    while (this.notes.weight > MOST_KEYS_IN_ALL) {
      let largest = notes;
      for (const member of this.members.keys()) if (member.notes.weight > largest.weight) largest = member.notes;
      largest.trim(largest.weight * KEPT_SHARE);
    }
  }
}
