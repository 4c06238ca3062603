/** How long after a result has arrived other principals wait for the promises in it. */
const LONGEST_WAIT = 100;

// The real timers: a promise that never settles must not stall a test whose clock stands still.
const { setTimeout, clearTimeout } = globalThis;

/**
 * The first moments of a shared result that holds pending promises. Their work may be about to look at the principal,
 * and a promise that has been handed out can't be taken back, so other principals wait a little to see.
 */
export class Settling {
  private readonly deadline = Date.now() + LONGEST_WAIT;
  private hasEnded = false;
  private waiting: Promise<void> | undefined = undefined;

  constructor(private readonly lateWork: Promise<unknown>) {
    void lateWork.then(() => (this.hasEnded = true));
  }

  get isOver(): boolean {
    return this.hasEnded || Date.now() >= this.deadline;
  }

  /** Resolves when it is over. */
  wait(): Promise<void> {
    return (this.waiting ??= new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.hasEnded = true;
        resolve();
      };
      const timer = setTimeout(end, Math.min(this.deadline - Date.now(), LONGEST_WAIT));
      void this.lateWork.then(end);
    }));
  }
}
