import { startTimer } from '../../base/timers';
import { ensure } from '../../base/values';
import type { LoadRecord } from '../../tracking/record';
import type { Gate } from './gate';

/** A load may have made a call that it doesn't await, so only one that is still held up after this long is let past. */
const PATIENCE = 100;

/** A holder's offer to a load that it waits for. */
interface Loan {
  readonly load: LoadRecord;
  readonly locks: readonly object[];
}

/** A call that a load has made, and that is queued for the lock. */
export interface Borrower {
  readonly load: LoadRecord;
  /** True if the lock is on the cached or lazy member itself, so that the load is sure to be waiting. */
  readonly isDirect: boolean;
  /** Takes it out of the queue, to go on with these locks. */
  accept(locks: readonly object[]): void;
}

/** The loan to a load, or to any load that waits for it. The search skips what `seen` holds, and adds to that. */
function loanAbove(load: LoadRecord, loans: Map<LoadRecord, Loan>, seen: Set<LoadRecord>): Loan | undefined {
  const found = new Set([load]);
  for (const record of found) {
    const loan = loans.get(record);
    if (loan !== undefined) return loan;
    record.waiters?.forEach((waiter) => seen.has(waiter) || found.add(waiter));
  }
  found.forEach((record) => seen.add(record));
  return undefined;
}

/** Brings together the holders inside one gate who wait for a load, and the calls outside it that hold such a load up. */
export class Loans {
  private static readonly byGate = new WeakMap<Gate, Loans>();
  private readonly loans = new Set<Loan>();
  private readonly borrowers = new Set<Borrower>();
  private readonly direct = new Map<LoadRecord, Borrower>();
  private stopTimer: (() => void) | undefined = undefined;

  static at(gate: Gate): Loans {
    return ensure(Loans.byGate, gate, () => new Loans());
  }

  /** Notes a loan. The function that it returns takes it back. */
  offer(loan: Loan): () => void {
    this.direct.get(loan.load)?.accept(loan.locks);
    return this.keep(this.loans, loan);
  }

  /** Notes a call that has been queued. Call the function that it returns when that has left the queue. */
  ask(borrower: Borrower): () => void {
    if (borrower.isDirect) this.direct.set(borrower.load, borrower);
    const forget = this.keep(this.borrowers, borrower);
    return () => {
      if (borrower.isDirect) this.direct.delete(borrower.load);
      forget();
    };
  }

  private keep<Item>(items: Set<Item>, item: Item): () => void {
    items.add(item);
    this.watch();
    return () => void (items.delete(item) && this.watch());
  }

  /** Keeps a timer running for as long as there are both loans and borrowers. */
  private watch(): void {
    if (this.loans.size === 0 || this.borrowers.size === 0) this.stopTimer = void this.stopTimer?.();
    else this.stopTimer ??= this.matchLater([...this.loans], [...this.borrowers]);
  }

  private matchLater(offered: readonly Loan[], queued: readonly Borrower[]): () => void {
    return startTimer(PATIENCE, () => {
      const loans = new Map(offered.filter((loan) => this.loans.has(loan)).map((loan) => [loan.load, loan]));
      const seen = new Set<LoadRecord>();
      for (const borrower of queued) {
        const isDue = this.borrowers.has(borrower) && borrower.load.isOpen;
        const loan = isDue ? loanAbove(borrower.load, loans, seen) : undefined;
        if (loan !== undefined) borrower.accept(loan.locks);
      }
      this.stopTimer = undefined;
      this.watch();
    });
  }
}
