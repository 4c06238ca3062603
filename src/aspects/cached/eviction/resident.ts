/** The most hits that an entry can save up. */
const MAX_USES = 3;

/** A node of a cache's tree, which knows the last step of its key. */
export interface Keyed {
  readonly parent: Keyed | undefined;
  readonly key: unknown;
}

/** What the eviction policy keeps on an entry. Nothing else reads or writes these fields. */
export abstract class Resident implements Keyed {
  abstract readonly parent: Keyed | undefined;
  abstract readonly key: unknown;
  /** Hits that the policy hasn't yet spent. */
  uses = 0;
  queue: { remove(entry: Resident): void } | undefined = undefined;
  older: Resident = this;
  newer: Resident = this;

  /** Notes a hit. Every hit runs this, so it moves nothing. */
  touch(): void {
    if (this.uses < MAX_USES) this.uses++;
  }
}
