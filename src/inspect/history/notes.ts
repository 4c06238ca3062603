import type { MissReason } from '../inspection';
import type { KeptArguments } from './arguments';
import { hashOf } from './hash';
import type { Id, Identity } from './principals';

/** Why a call missed, or will. */
export interface Cause {
  readonly reason: MissReason;
  readonly detail: string;
}

/** The hash of a key, and the number of the table that it was looked up in. */
export interface Address {
  readonly key: number;
  readonly table: number;
}

/** How the value that an entry holds was loaded. */
export interface Held {
  readonly args: KeptArguments;
  readonly principal: Id;
  /** By `Date.now()`. */
  readonly since: number;
  readonly madeFrom: readonly string[];
}

/** What is known of one entry, which may be gone: that of one key, in one table, shared or one principal's own. */
export class Note {
  held: Held | undefined = undefined;
  /** Why it has no value, or no fresh one. */
  cause: Cause | undefined = undefined;
  /** Who began its latest load. */
  loader: Identity | undefined = undefined;
  /** While a load for it runs: the time, by the clock of evictions, when that began. */
  running: { readonly began: number } | undefined = undefined;
  /** If a store has the value too: when it expires there. */
  storedUntil: number | undefined = undefined;
  /** Higher for a note that was changed later. */
  serial = 0;
  /** How many keys it counts as. */
  weight = 0;
  /** All that it is filed under. */
  readonly names: number[] = [];

  constructor(readonly table: number) {}
}

const exactly = ({ key, table }: Address, owner: Identity | undefined): number =>
  hashOf([key, table, owner?.hash ?? 0]);
const forAnyone = ({ key, table }: Address): number => hashOf([key, table]);
const forUser = ({ key, table }: Address, id: Id): number => hashOf([key, table, 0, id]);

const MOST_NAMES = 4;
/** Roughly the bytes of a note with short arguments. */
const USUAL_SIZE = 500;

/** The notes of one member. Those that were changed longest ago are the first to go. */
export class Notes {
  /** The sum of the notes' weights. */
  weight = 0;
  private readonly byName = new Map<number, Note>();
  private readonly inOrder = new Set<Note>();
  private lastSerial = 0;

  /** `total` adds up the weights of every member. */
  constructor(private readonly total: { weight: number }) {}

  /** The note of a principal's own entry, or with no owner the shared one. */
  find(address: Address, owner: Identity | undefined): Note | undefined {
    return this.byName.get(exactly(address, owner));
  }

  /** The latest note of an entry that belongs to a principal with this `id`. */
  findForUser(address: Address, id: Id): Note | undefined {
    return id === undefined ? undefined : this.byName.get(forUser(address, id));
  }

  /** The latest note of an entry that belongs to any principal. */
  findPersonal(address: Address): Note | undefined {
    return this.byName.get(forAnyone(address));
  }

  /** The latest note of the key in any table. */
  findAnywhere({ key }: Address): Note | undefined {
    return this.byName.get(key);
  }

  /** Finds or makes a note, which is about to be changed. */
  open(address: Address, owner: Identity | undefined, id?: Id): Note {
    const name = exactly(address, owner);
    let note = this.byName.get(name);
    if (note === undefined) {
      note = new Note(address.table);
      this.file(note, name);
      this.weigh(note, 1);
    }
    this.file(note, address.key);
    if (owner !== undefined) this.file(note, forAnyone(address));
    if (owner !== undefined && id !== undefined && !owner.isTenant) this.file(note, forUser(address, id));
    note.serial = ++this.lastSerial;
    this.inOrder.delete(note);
    this.inOrder.add(note);
    return note;
  }

  /** Says what value a note's entry holds, if any. */
  hold(note: Note, held: Held | undefined): void {
    note.held = held;
    this.weigh(note, held === undefined || Array.isArray(held.args) ? 1 : 1 + Math.floor(held.args.size / USUAL_SIZE));
  }

  /** Forgets the oldest notes, until no more than this weight is left. */
  trim(weight: number): void {
    for (const note of this.inOrder) {
      if (this.weight <= weight) return;
      for (const name of note.names) if (this.byName.get(name) === note) this.byName.delete(name);
      this.inOrder.delete(note);
      this.weigh(note, 0);
    }
  }

  private file(note: Note, name: number): void {
    const isNew = !note.names.includes(name);
    // Under `principalKey`, any number of ids may share one entry.
    if (isNew && note.names.length === MOST_NAMES) return;
    if (isNew) note.names.push(name);
    this.byName.set(name, note);
  }

  private weigh(note: Note, weight: number): void {
    this.weight += weight - note.weight;
    this.total.weight += weight - note.weight;
    note.weight = weight;
  }
}
