// A lock's holder may join a load that another caller has started, and that waits for the same lock. Neither would ever
// go on, so the holder lends the load its locks, as though it had started that itself.

/** What lending needs of a load's record. */
interface Lendable {
  readonly isOpen: boolean;
  readonly isLate: boolean;
  readonly parent: Lendable | undefined;
  waits: Waits | undefined;
}

type Locks = readonly object[];

/** What a running load knows of who waits for it, and of the locks that it waits for. */
export interface Waits {
  /** The locks of the calls that have joined it. */
  readonly lent: Set<Locks>;
  /** The loads that wait for it, apart from the one that started it. */
  readonly outers: Set<Lendable>;
  readonly borrowers: Set<Borrower>;
}

function waitsOf(record: Lendable | undefined): Waits | undefined {
  if (record === undefined || !record.isOpen || record.isLate) return undefined;
  return (record.waits ??= { lent: new Set(), outers: new Set(), borrowers: new Set() });
}

/** A call that is queued for a lock. */
export class Borrower {
  private readonly known: Waits[] = [];
  isOver = false;

  constructor(
    /** Is offered the locks of a call that waits for this one. */
    readonly offer: (locks: Locks) => void,
  ) {}

  /** Makes it known to a load that it holds up, and to all who wait for that. */
  holdsUp(load: Lendable | undefined): void {
    const records = [load];
    for (const record of records) {
      const waits = this.isOver ? undefined : waitsOf(record);
      if (waits === undefined || waits.borrowers.has(this)) continue;
      waits.borrowers.add(this);
      this.known.push(waits);
      waits.lent.forEach((locks) => this.isOver || this.offer(locks));
      records.push(record!.parent);
      waits.outers.forEach((outer) => records.push(outer));
    }
  }

  /** Says that it has left the queue. */
  end(): void {
    this.isOver = true;
    for (const { borrowers } of this.known) borrowers.delete(this);
  }
}

/** Notes that a call waits for a load which it didn't start. `outer` is the load around the call. */
export function lendTo(load: Lendable, outer: Lendable | undefined, locks: Locks | undefined): void {
  const waits = outer === undefined && locks === undefined ? undefined : waitsOf(load);
  if (waits === undefined) return;
  if (outer !== undefined) waits.outers.add(outer);
  if (locks !== undefined) waits.lent.add(locks);
  for (const borrower of waits.borrowers) {
    if (locks !== undefined) borrower.offer(locks);
    borrower.holdsUp(outer);
  }
}
