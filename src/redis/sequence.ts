import { ignore } from '../base/promises';
import type { Budget } from './batch';
import type { Connection } from './connection';
import type { Step } from './scripts';

/** Lets a last step follow a request, however late that ends, so that it can't overtake it. */
export class Sequence {
  private running = 0;
  private next: (() => void) | undefined;

  constructor(private readonly connection: Connection) {}

  ask<T = string>(steps: readonly Step[], budget?: Budget): Promise<T[]> {
    this.running++;
    return this.connection.ask(steps, budget, { onEnd: () => --this.running === 0 && this.next?.() });
  }

  /** Sends the steps once the requests have ended, even during an outage. It never rejects. */
  finish(steps: readonly Step[]): Promise<void> {
    return new Promise((resolve) => {
      this.next = () => resolve(this.connection.post(steps).then(ignore, ignore));
      if (this.running === 0) this.next();
    });
  }
}
