import { Returner } from '../base/values';
import { Counters } from './counters';

/** Whose state it is. */
export interface Owner {
  /** True once the member has been reset. */
  readonly isRetired: boolean;
}

/** One member's record for one object. */
export class ObjectState extends Counters {
  /** What the member's cache has left here, so that its next hit needn't ask for it. */
  shortcut: unknown = undefined;
  /** The state that aspects keep for this object. Most members have one such aspect, whose state needs no list. */
  local: unknown = undefined;
  moreLocals: unknown[] | undefined = undefined;
  /** The next of the states that the object carries. */
  next: ObjectState | undefined = undefined;

  constructor(
    readonly owner: Owner,
    /** The counters of the object's class, which outlive the object. */
    readonly totals: Counters,
  ) {
    super();
  }

  countHit(): void {
    this.hits++;
    this.totals.hits++;
  }

  countMiss(): void {
    this.misses++;
    this.totals.misses++;
  }

  countExecution(): void {
    this.executions++;
    this.totals.executions++;
  }

  countEviction(): void {
    this.evictions++;
    this.totals.evictions++;
  }
}

/** Takes the counts that are to go nowhere. */
export const UNCOUNTED: ObjectState = new ObjectState({ isRetired: true }, new Counters());

/** Past this many, walking an object's list is slower than a WeakMap. */
const MOST_CARRIED = 12;

/** The first value of the field that is being added. Assigning it afterwards would be a second slow look-up. */
let arriving: ObjectState | undefined;

/**
 * States that an object carries itself, in a private field that no reflection shows. An entry in a WeakMap outlives the
 * quick collections of young objects, which costs an object that serves one request ten times as much.
 */
export class Carried extends Returner {
  #first = arriving;

  static find(target: object, owner: Owner): ObjectState | undefined {
    let state = #first in target ? target.#first : undefined;
    while (state !== undefined && state.owner !== owner) state = state.next;
    return state;
  }

  /** Gives an object a state to carry, in place of those of members that have been reset. False if it can't. */
  static add(target: object, state: ObjectState): boolean {
    if (!(#first in target)) {
      try {
        arriving = state;
        return new Carried(target) === target;
      } catch {
        // A browser's window takes no private field, and in later engines a frozen object won't.
        return false;
      } finally {
        arriving = undefined;
      }
    }
    let last = state;
    let count = 0;
    for (let other = target.#first; other !== undefined; other = other.next) {
      if (other.owner.isRetired) continue;
      last = last.next = other;
      count++;
    }
    last.next = undefined;
    target.#first = count < MOST_CARRIED ? state : state.next;
    return count < MOST_CARRIED;
  }
}
