import type { Principal } from '../../base/principal';
import { startTimer } from '../../base/timers';
import { identityIn } from '../../context/caller';
import type { Frame } from '../../context/frame';
import { identityOf } from '../../context/identity';
import { now } from '../../runtime/clock';
import { settings } from '../../runtime/settings';
import type { Check } from '../checks';
import type { LoadRecord } from '../record';

/** How long after a result has arrived other users wait for the promises in it. */
const LONGEST_WAIT = 100;

// The real timers: a promise that never settles must not stall a test whose clock stands still.
const { setTimeout, clearTimeout } = globalThis;

/** Tells users apart even where `principalKey` gives them one identity, since a policy may go by their `id`. */
function userOf(principal: Principal | undefined): string | undefined {
  const identity = identityOf(principal);
  return settings.principalKey && identity ? `${identity} ${principal?.id}` : identity;
}

/** The user of a frame whose identity is known. */
export function userIn(frame: Frame | undefined, identity: string | undefined): string | undefined {
  return settings.principalKey ? identityIn(frame, userOf) : identity;
}

/** Stands for the guards that a record's pending promises have yet to meet: until they settle, only `user` passes. */
export function comingGuardsOf(record: LoadRecord, user: string | undefined): Check {
  const ask: Check['ask'] = (principal) => !record.isLate || userOf(principal) === user;
  return { ask, admitted: true, wasAsync: false, isFixed: user === record.owner };
}

/**
 * The first moments of a shared result that may hold pending promises. Their work may be about to ask who is calling,
 * and a promise that has been handed out can't be taken back, so other users wait a little to see.
 */
export class LateWait {
  private readonly deadline = now() + LONGEST_WAIT;
  private hasEnded = false;
  private waiting: Promise<void> | undefined = undefined;

  constructor(
    private readonly record: LoadRecord,
    /** It is `undefined` for a result that has been searched only in part. */
    private readonly lateWork: Promise<unknown> | undefined,
    /** Whose load it was. */
    private readonly user: string | undefined,
  ) {
    void lateWork?.then(() => (this.hasEnded = true));
  }

  get isOver(): boolean {
    return this.hasEnded || now() >= this.deadline;
  }

  /** True for a caller other than the one whose load it was. */
  isFor(frame: Frame | undefined): boolean {
    return this.user !== identityIn(frame, userOf);
  }

  /** Resolves when it is over. With no promise to wait for, it searches the rest of the result, and is over at once. */
  wait(): Promise<void> | undefined {
    const { lateWork } = this;
    this.hasEnded ||= lateWork === undefined;
    if (lateWork === undefined) return void this.record.searchRest?.();
    return (this.waiting ??= new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(real);
        stopTimer();
        this.hasEnded = true;
        resolve();
      };
      const ms = Math.min(this.deadline - now(), LONGEST_WAIT);
      const real = setTimeout(end, ms);
      const stopTimer = startTimer(ms, end);
      void lateWork.then(end);
    }));
  }
}
