import { AsyncResource } from 'node:async_hooks';

interface Timer {
  readonly due: number;
  readonly callback: () => void;
}

/** How many turns of the tick queue must go by with no event, before nothing more can happen by itself. */
const QUIET_TURNS = 3;

/**
 * Decides what happens next in a program, and keeps its time. It never lets the event loop turn, so no real timer
 * fires, and a program runs alike on any machine.
 */
export class Scheduler {
  /** The time by the fake clock. */
  ms = 0;
  /** The moments at which all that could run had run. */
  readonly quietMoments: number[] = [];
  /** The moments at which the clock was moved. */
  readonly clockMoves: { at: number; ms: number }[] = [];
  /** The latest moment. */
  moment = 0;
  private readonly paused: (() => void)[] = [];
  private readonly timers = new Set<Timer>();

  /** A new moment, which is after all the others. */
  next(): number {
    return ++this.moment;
  }

  /** Runs `body` on the fake clock. */
  async withClock(body: () => Promise<void>): Promise<void> {
    const { setTimeout, clearTimeout } = globalThis;
    const { now } = Date;
    const origin = now();
    Date.now = () => origin + this.ms;
    Object.assign(globalThis, {
      setTimeout: (callback: () => void, ms: number) => {
        const timer = { due: this.ms + ms, callback: AsyncResource.bind(callback) };
        this.timers.add(timer);
        return timer;
      },
      clearTimeout: (timer: Timer) => this.timers.delete(timer),
    });
    try {
      await body();
    } finally {
      Date.now = now;
      Object.assign(globalThis, { setTimeout, clearTimeout });
    }
  }

  pause(): Promise<void> {
    this.next();
    return new Promise((resolve) => this.paused.push(resolve));
  }

  resume(which: number): void {
    this.paused.splice(which % this.paused.length, 1)[0]?.();
  }

  /** Lets all run that can, or only so many promise jobs. */
  async run(turns?: number): Promise<void> {
    if (turns !== undefined) {
      for (let turn = 0; turn < turns; turn++) await undefined;
      return;
    }
    for (let quiet = 0; quiet < QUIET_TURNS;) {
      const before = this.moment;
      await this.turn();
      quiet = this.moment === before ? quiet + 1 : 0;
    }
    this.quietMoments.push(this.next());
  }

  /** Waits for the work that is queued now. */
  protected turn(): Promise<unknown> {
    return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
  }

  /** Ends all that is still under way. `isOver` says whether every request has ended. */
  async finish(_isOver: () => boolean): Promise<void> {
    await this.resumeAll();
    await this.wait(2000);
    await this.resumeAll();
  }

  async resumeAll(): Promise<void> {
    do {
      for (const resume of this.paused.splice(0)) resume();
      await this.run();
    } while (this.paused.length > 0);
  }

  async wait(ms: number): Promise<void> {
    const end = this.ms + ms;
    for (;;) {
      await this.run();
      const [timer] = [...this.timers].filter(({ due }) => due <= end).sort((a, b) => a.due - b.due);
      this.ms = timer?.due ?? end;
      this.clockMoves.push({ at: this.next(), ms: this.ms });
      if (timer === undefined) return;
      this.timers.delete(timer);
      timer.callback();
    }
  }
}
