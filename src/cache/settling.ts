import { startTimer } from '../base/timers';
import { identityIn } from '../context/caller-identity';
import type { Check } from '../tracking/checks';
import type { Frame } from '../context/frame';
import { identityOf } from '../context/identity';
import type { Principal } from '../base/principal';
import type { LoadRecord } from '../tracking/record';
import { settings } from '../runtime/settings';

/** How long after a result has arrived other principals wait for the promises in it. */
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
 * The first moments of a shared result that holds pending promises. Their work may be about to look at the principal
 * or meet a guard, and a promise that has been handed out can't be taken back, so other users wait a little to see.
 */
export class Settling {
  private readonly deadline = Date.now() + LONGEST_WAIT;
  private hasEnded = false;
  private waiting: Promise<void> | undefined = undefined;

  constructor(
    private readonly lateWork: Promise<unknown>,
    /** Whose load it was. */
    private readonly user: string | undefined,
  ) {
    void lateWork.then(() => (this.hasEnded = true));
  }

  get isOver(): boolean {
    return this.hasEnded || Date.now() >= this.deadline;
  }

  /** True for a caller other than the one whose load it was. */
  holdsBack(frame: Frame | undefined): boolean {
    return this.user !== identityIn(frame, userOf);
  }

  /** Resolves when it is over. */
  wait(): Promise<void> {
    return (this.waiting ??= new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(real);
        stopTimer();
        this.hasEnded = true;
        resolve();
      };
      const ms = Math.min(this.deadline - Date.now(), LONGEST_WAIT);
      const real = setTimeout(end, ms);
      const stopTimer = startTimer(ms, end);
      void this.lateWork.then(end);
    }));
  }
}
