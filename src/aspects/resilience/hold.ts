import { Gate } from './gate';
import type { Lease } from './lease';

/**
 * One call's turn at a lock. The calls that it makes to the same lock pass through a gate of its own: they never wait
 * for their caller, yet still take turns with each other. The turn lasts until the last of them has ended.
 */
export class Hold {
  private isRunning = true;
  private inner: Gate | undefined = undefined;

  constructor(
    private readonly table: object,
    private readonly key: unknown,
    /** The gate that it has come through. */
    readonly entrance: Gate,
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
        hold.table === table &&
        (hold.key === key || Object.is(hold.key, key)),
    );
  }

  /** The running holds among a frame's `locks`, if one of them keeps a gate shut. */
  static occupying(locks: readonly object[], gate: Gate): Hold[] | undefined {
    const holds = locks.filter((hold): hold is Hold => hold instanceof Hold && hold.isRunning);
    return holds.some(({ entrance }) => entrance === gate) ? holds : undefined;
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

  /** Says that the body has settled. It returns a promise while a store is being told. */
  end(): Promise<void> | undefined {
    this.isRunning = false;
    return this.inner === undefined ? this.release() : undefined;
  }
}
