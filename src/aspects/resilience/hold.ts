import { ignore } from '../../base/promises';
import { rawOf } from '../../runtime/views';
import type { Lender } from '../../tracking/lending';
import type { LoadRecord } from '../../tracking/record';
import { Gate } from './gate';
import type { Lease } from './lease';
import { Loans } from './loans';

/** The options that say which lock a call takes. */
export interface LockChoice {
  readonly name?: unknown;
  readonly key?: unknown;
  readonly concurrency?: number | undefined;
}

/** One call's way into a lock. */
export interface Entrance {
  readonly self: object;
  readonly options: LockChoice;
  readonly table: object;
  readonly key: unknown;
  readonly gate: Gate;
}

/**
 * One call's turn at a lock. The calls that it makes to the same lock share its place, through a gate of its own: they
 * never wait for their caller, yet still take turns with each other. The turn lasts until the last of them has ended.
 */
export class Hold implements Lender {
  private isRunning = true;
  private inner: Gate | undefined = undefined;

  constructor(
    private readonly entrance: Entrance,
    private readonly release: () => Promise<void> | undefined,
    /** For a lock in a store. */
    readonly lease: Lease | undefined,
  ) {}

  /** The innermost running hold on one lock, among the `locks` of a frame. */
  static find(locks: readonly object[] | undefined, table: object, key: unknown): Hold | undefined {
    // A timer that a body has set keeps its frame long after the body has ended.
    return locks?.findLast(
      (hold): hold is Hold =>
        hold instanceof Hold &&
        hold.isRunning &&
        hold.entrance.table === table &&
        (hold.entrance.key === key || Object.is(hold.entrance.key, key)),
    );
  }

  /** Those of a frame's `locks` that still matter, so that a method which schedules itself piles none up. */
  static running(locks: readonly object[] | undefined): object[] {
    return locks?.filter((hold) => !(hold instanceof Hold) || hold.isRunning) ?? [];
  }

  /** The gate for the calls made from inside this one. */
  get gate(): Gate {
    return (this.inner ??= new Gate(() => {
      this.inner = undefined;
      if (!this.isRunning) void this.release();
    }));
  }

  /** False if a member of this object with these options can never come to the same lock. */
  mayBeTakenBy(self: object, { name, key, concurrency = 1 }: LockChoice): boolean {
    const { options } = this.entrance;
    if ((key === undefined) !== (options.key === undefined)) return false;
    if (name !== undefined) return name === options.name || typeof name === 'function';
    return (
      options.name === undefined &&
      rawOf(self) === rawOf(this.entrance.self) &&
      concurrency === (options.concurrency ?? 1)
    );
  }

  lend(load: LoadRecord, locks: readonly object[]): () => void {
    return this.isRunning ? Loans.at(this.entrance.gate).offer({ load, locks }) : ignore;
  }

  /** Says that the body has settled. It returns a promise while a store is being told. */
  end(): Promise<void> | undefined {
    this.isRunning = false;
    return this.inner === undefined ? this.release() : undefined;
  }
}
