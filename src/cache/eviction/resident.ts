/** A node of a cache's tree, which knows the last step of its key. */
export interface Keyed {
  readonly parent: Keyed | undefined;
  readonly key: unknown;
}

/** What `Replacement` keeps on an entry. Nothing else reads or writes these fields. */
export abstract class Resident implements Keyed {
  abstract readonly parent: Keyed | undefined;
  abstract readonly key: unknown;
  /** Several things in one small integer, since each field costs every entry 8 bytes. replacement.ts lays them out. */
  standing = 0;
  /** Its neighbours in its queue, if it is in one. */
  older: Resident | undefined = undefined;
  newer: Resident | undefined = undefined;

  /** Notes a hit, in the lowest bit. Every hit runs this, so it moves nothing. */
  touch(): void {
    this.standing |= 1;
  }
}
