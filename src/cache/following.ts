import type { LoadRecord, RecordHolder } from '../tracking/record';
import type { Follower, Source } from '../tracking/sources';
import type { Entry } from './entry';

/** What a table does when the sources of a value have news. */
export interface Reactions {
  onOutdated(entry: Entry, source: Source | undefined): void;
  onAmended(entry: Entry): void;
}

/** How sources reach a table. They must not keep it alive, for a table holds values, and those their instance. */
class WeakLink implements RecordHolder {
  readonly followers: Follower[] = [];

  constructor(private readonly following: WeakRef<FollowingEntries>) {}

  outdate(at: number, follower: Follower, source?: Source): void {
    const following = this.following.deref();
    const entry = following?.entries[follower.place];
    if (entry !== undefined && entry.details!.record!.ownEvictionAt !== at) following!.table.onOutdated(entry, source);
  }

  amend(change: (record: LoadRecord) => void, follower: Follower): void {
    const following = this.following.deref();
    const entry = following?.entries[follower.place];
    if (entry === undefined) return;
    change(entry.details!.record!);
    if (follower.place >= 0) following!.table.onAmended(entry);
  }
}

const collected = /* @__PURE__ */ new FinalizationRegistry<WeakLink>(({ followers }) =>
  followers.forEach((follower) => follower.release()),
);

/** The entries of one table that have sources. Each is at its follower's `place`, here and in the link's list. */
export class FollowingEntries {
  readonly entries: Entry[] = [];
  private readonly link: WeakLink = new WeakLink(new WeakRef(this));

  constructor(readonly table: Reactions) {
    collected.register(this, this.link);
  }

  add(follower: Follower, entry: Entry): void {
    follower.listener = this.link;
    follower.place = this.link.followers.push(follower) - 1;
    this.entries.push(entry);
  }

  delete(follower: Follower): void {
    // The last one fills the gap.
    const last = this.link.followers.pop()!;
    const entry = this.entries.pop()!;
    if (last !== follower) {
      last.place = follower.place;
      this.link.followers[last.place] = last;
      this.entries[last.place] = entry;
    }
    follower.place = -1;
    follower.release();
  }
}
