import { ensure } from '../../base/values';

/** Something that holds tagged values. */
export interface TagHolder {
  dropTag(tag: string): void;
}

/** Finds the holders of a tag, and keeps none of them alive. */
export class TagIndex {
  readonly subscriptions = new Map<string, Set<TagSubscription>>();

  /** Drops every value that has one of the tags; by default, any tag. */
  drop(tags: Iterable<string> = this.subscriptions.keys()): void {
    for (const tag of tags) for (const { holder } of this.subscriptions.get(tag) ?? []) holder.deref()?.dropTag(tag);
  }
}

/** One holder's place in an index. It lists the holder's tags, so they can be cleared once the holder is collected. */
export class TagSubscription {
  readonly holder: WeakRef<TagHolder>;
  private readonly tags = new Set<string>();

  constructor(
    private readonly index: TagIndex,
    holder: TagHolder,
  ) {
    this.holder = new WeakRef(holder);
    collected.register(holder, this);
  }

  add(tag: string): void {
    this.tags.add(tag);
    ensure(this.index.subscriptions, tag, () => new Set()).add(this);
  }

  delete(tag: string): void {
    this.tags.delete(tag);
    const subscriptions = this.index.subscriptions.get(tag);
    if (subscriptions?.delete(this) && subscriptions.size === 0) this.index.subscriptions.delete(tag);
  }

  clear(): void {
    for (const tag of this.tags) this.delete(tag);
  }
}

const collected = new FinalizationRegistry<TagSubscription>((subscription) => subscription.clear());

/** The tags of every cache that has no store. */
export const userTags: TagIndex = new TagIndex();
