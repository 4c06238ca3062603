import type { Outcome } from '../../cache/events';
import type { Table } from '../../cache/table';
import type { Subject } from '../../registry/controls';
import type { MissReason } from '../inspection';
import type { Eviction } from './aim';
import type { KeptArguments } from './arguments';
import { covers, MemberCounts, type ObjectCounts } from './counts';
import { numberOf } from './hash';
import { MOST_SHOWN, MOST_TABLES } from './limits';
import { RecentKeys } from './nearest';
import { type Cause, Notes } from './notes';
import type { Id } from './principals';
import { familyOf, isNoise, showTag } from './tags';
import { detached } from './text';

/** One call in the history. */
export interface KeptCall {
  /** Higher for a later call, of any member. */
  readonly serial: number;
  /** Stands for the object that it was made on. */
  readonly on: ObjectCounts;
  readonly args: KeptArguments;
  readonly principal: Id;
  readonly outcome: Outcome;
  readonly cause: Cause | undefined;
}

const MOST_PATHS = 20;
const MOST_FAMILIES = 20;
const TAGS_OF_A_FAMILY = 4;

/** All that the history has of one cached member. It keeps neither the member nor any of its objects alive. */
export class MemberHistory {
  readonly counts = new MemberCounts();
  readonly notes: Notes;
  readonly recentKeys = new RecentKeys();
  /** The latest calls, in no order. */
  readonly calls: KeptCall[] = [];
  /** The latest miss for each reason, which a run of hits doesn't push out. */
  readonly lastMisses: Partial<Record<MissReason, KeptCall>> = {};
  /** The latest evictions that were aimed at it or reached it, oldest first. */
  readonly evictions: Eviction[] = [];
  /** How many misses each path is held to have caused. */
  readonly splits = new Map<string, number>();
  /** The caches that its loads have called. */
  readonly madeFrom = new Set<string>();
  /** The first few tags that its values have had, by their families. */
  readonly tags = new Map<string, string[]>();
  /** The names that its `@Logged` or its class's masks, besides the usual ones. */
  secretNames: readonly string[] = [];
  private nextCall = 0;
  private readonly tables = new Map<number, { table: WeakRef<Table>; on: ObjectCounts }>();

  constructor(
    readonly name: string,
    /** The serial number of the last call of any member, as of this one's latest use. */
    public usedAt: number,
    total: { weight: number },
  ) {
    this.notes = new Notes(total);
  }

  addCall(call: KeptCall): void {
    const { cause } = call;
    call.on.raise(cause === undefined ? call.outcome : cause.reason);
    if (cause !== undefined) this.lastMisses[cause.reason] = call;
    this.usedAt = call.serial;
    this.calls[this.nextCall] = call;
    if (++this.nextCall === MOST_SHOWN) this.nextCall = 0;
  }

  addEviction(eviction: Eviction): Eviction {
    if (this.evictions.push(eviction) > MOST_SHOWN) this.evictions.shift();
    return eviction;
  }

  /** Counts a miss against each path. When there are too many paths, the rarest makes room. */
  addSplits(paths: readonly string[]): void {
    const { splits } = this;
    for (const path of paths) {
      if (splits.size >= MOST_PATHS && !splits.has(path)) splits.delete([...splits].sort((a, b) => a[1] - b[1])[0]![0]);
      splits.set(path, (splits.get(path) ?? 0) + 1);
    }
  }

  /** Notes what one of its loads has used. */
  addSources(caches: readonly string[], tags: readonly string[]): void {
    for (const name of caches) if (this.madeFrom.size < 50) this.madeFrom.add(name);
    for (const tag of tags) {
      if (isNoise(tag)) continue;
      const family = familyOf(tag);
      if (!this.tags.has(family) && this.tags.size < MOST_FAMILIES) this.tags.set(detached(family), []);
      const known = this.tags.get(family);
      if (known === undefined || known.length >= TAGS_OF_A_FAMILY || known.includes(tag)) continue;
      const shown = showTag(tag);
      if (!known.includes(shown)) known.push(shown);
    }
  }

  /** Remembers the table of an object, so that its entries can be listed. */
  addTable(table: Table, on: ObjectCounts): void {
    const { tables } = this;
    const number = numberOf(table);
    if (tables.has(number)) return;
    if (tables.size >= MOST_TABLES) tables.delete(tables.keys().next().value!);
    tables.set(number, { table: new WeakRef(table), on });
  }

  /** The tables that are still alive: those of a class's objects, or with no subject all. */
  tablesFor(subject: Subject | undefined): Table[] {
    const known = [...this.tables.values()].filter(({ on }) => covers(this.counts, subject, on));
    return known.flatMap(({ table }) => table.deref() ?? []);
  }
}
