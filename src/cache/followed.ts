import type { Keeper, LoadRecord } from '../tracking/record';
import type { Follower } from '../tracking/sources';
import type { Entry } from './entry';

/** What a table does when the sources of a value have news. */
export interface Reactions {
  onOutdated(entry: Entry, at: number): void;
  onAmended(entry: Entry): void;
}

/** What sources hold of a table. It must not keep the table alive, for a table holds values, and they their instance. */
class Contact implements Keeper {
  readonly followers = new Set<Follower>();

  constructor(private readonly followed: WeakRef<Followed>) {}

  outdate(at: number, follower: Follower): void {
    const followed = this.followed.deref();
    const entry = followed?.entries.get(follower);
    if (entry !== undefined && !entry.details!.record!.isSpared(at)) followed!.table.onOutdated(entry, at);
  }

  amend(change: (record: LoadRecord) => void, follower: Follower): void {
    const followed = this.followed.deref();
    const entry = followed?.entries.get(follower);
    if (entry === undefined) return;
    change(entry.details!.record!);
    if (followed!.entries.has(follower)) followed!.table.onAmended(entry);
  }
}

const collected = /* @__PURE__ */ new FinalizationRegistry<Contact>(({ followers }) =>
  followers.forEach((follower) => follower.release()),
);

/** The entries of one table that have sources. */
export class Followed {
  readonly entries = new Map<Follower, Entry>();
  private readonly contact: Contact = new Contact(new WeakRef(this));

  constructor(readonly table: Reactions) {
    collected.register(this, this.contact);
  }

  add(follower: Follower, entry: Entry): void {
    follower.listener = this.contact;
    this.entries.set(follower, entry);
    this.contact.followers.add(follower);
  }

  delete(follower: Follower): void {
    this.entries.delete(follower);
    this.contact.followers.delete(follower);
    follower.release();
  }
}
