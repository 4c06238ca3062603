import { ensure } from '../shared/values';

/** Something that holds tagged values. */
export interface TagHolder {
  dropTag(tag: string): void;
}

/** One holder's place in the index. It lists the holder's tags, so they can be cleared once the holder is collected. */
export class TagSubscription {
  private readonly holder: WeakRef<TagHolder>;
  private readonly tags = new Set<string>();

  constructor(holder: TagHolder) {
    this.holder = new WeakRef(holder);
    collected.register(holder, this);
  }

  add(tag: string): void {
    this.tags.add(tag);
    ensure(index, tag, () => new Set()).add(this);
  }

  delete(tag: string): void {
    this.tags.delete(tag);
    const subscriptions = index.get(tag);
    if (subscriptions?.delete(this) && subscriptions.size === 0) index.delete(tag);
  }

  clear(): void {
    for (const tag of this.tags) this.delete(tag);
  }

  drop(tag: string): void {
    this.holder.deref()?.dropTag(tag);
  }
}

const index = new Map<string, Set<TagSubscription>>();
const collected = new FinalizationRegistry<TagSubscription>((subscription) => subscription.clear());

/** Drops every value in this process that has one of the tags. */
export function dropTags(tags: readonly string[]): void {
  for (const tag of tags) for (const subscription of index.get(tag) ?? []) subscription.drop(tag);
}
