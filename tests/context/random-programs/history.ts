import type { Stats } from 'proxyweave';
import type { Action, Policy, Program, Reader, User, Writer } from './program';
import type { Scheduler } from './scheduler';

// What a program saw of itself, with no look inside the library. `start`, `end` and `at` are moments, which order all
// events; an end that never came is Infinity.

export interface Span {
  readonly start: number;
  end: number;
}

/** Where a step is taken. */
export interface Context {
  readonly user: User;
  /** The outermost transaction. It may have ended. */
  readonly transaction?: Transaction | undefined;
  /** The evicting bodies around it. They may have ended. */
  readonly writes: readonly Write[];
  /** The reader's body around it. */
  readonly run?: Run | undefined;
  readonly isLate?: boolean;
  /** The call that has just been made, for the body and the policies that it reaches. */
  readonly call?: Call | undefined;
}

/** An entry, but for whose it is. */
export interface Slot {
  readonly reader: Reader;
  readonly object: number;
  readonly key: number;
}

/** One run of a reader's body. A value or an error stands for the run that gave it. */
export interface Run extends Slot, Span {
  readonly id: number;
  readonly context: Context;
  endMs: number;
  failure: { readonly isRefusal: boolean } | undefined;
  readonly calls: Call[];
  readonly looks: { readonly at: number; readonly isLate: boolean }[];
  readonly addedTags: { readonly tag: string; readonly at: number; readonly isLate: boolean }[];
  /** The runs of the same batch, or only itself. */
  batch: readonly Run[];
  readonly removals: { readonly at: number; readonly ms: number; readonly cause: string }[];
}

export interface Call extends Slot, Span {
  readonly context: Context;
  readonly startMs: number;
  endMs: number;
  /** True inside a `runAs` of the calling body's own. */
  readonly isAsOther: boolean;
  readonly isRefresh: boolean;
  /** What `registry.has` said just before. */
  readonly wasHeld: boolean | undefined;
  readonly verdicts: { [policy in Policy]?: boolean };
  answer: Run | undefined;
  /** True if the member's own guard refused. */
  isDenied: boolean;
  /** Under `copy`, the marks that other callers had left in the value. */
  gotMarks: number;
}

/** What an eviction names. What is left out doesn't narrow it. */
export type Target = { readonly tag: string } | { readonly reader: Reader; readonly object?: number; key?: number };

/** An eviction by the registry or `unload`, which takes effect at once. */
export interface Eviction extends Span {
  readonly target: Target;
  readonly context: Context;
}

/** One call of a writer. */
export interface Write extends Span {
  readonly writer: Writer;
  readonly targets: readonly Target[];
  readonly context: Context;
  body?: Span;
}

export interface Transaction extends Span {
  /** When it committed or rolled back, which is before `inTransaction` has settled. */
  closed: number;
  /** The balance that it has written, and not yet committed. */
  balance?: number;
  /** The other data that it has changed. */
  readonly changes: Target[];
}

export type Symptom =
  | 'outdated'
  | 'expired'
  | 'foreign'
  | 'unguarded'
  | 'dirty'
  | 'own write'
  | 'lost write'
  | 'hang'
  | 'needless load'
  | 'stale value withheld'
  | 'onRemove'
  | 'registry'
  | 'shared copy'
  | 'overfull'
  | 'error';

export interface Violation {
  readonly symptom: Symptom;
  readonly message: string;
}

export class History {
  readonly runs: Run[] = [];
  readonly calls: Call[] = [];
  readonly evictions: Eviction[] = [];
  readonly writes: Write[] = [];
  /** When bodies began that hold the lock. */
  readonly lockEntries: number[] = [];
  readonly flips: (Extract<Action, { do: 'flip' }> & { at: number })[] = [];
  readonly requests: Span[] = [];
  readonly deposits: { readonly at: number; readonly seen: number; readonly actual: number }[] = [];
  /** What the data changes by: each is declared, by a write or by an eviction that follows at once. */
  readonly changes: Target[] = [];
  /** Errors that the program has no cause for, thrown or reported. */
  readonly surprises: unknown[] = [];
  /** At the end: the counters of each cache on each object. */
  counters: Stats[] = [];
  readonly callbackErrors = { thrown: 0, reported: 0 };

  constructor(
    readonly program: Program,
    private readonly scheduler: Pick<Scheduler, 'quietMoments' | 'clockMoves'>,
  ) {}

  /** The first moment by which all that an event set off had happened. */
  quietAfter(moment: number): number {
    return this.scheduler.quietMoments.find((quiet) => quiet > moment) ?? Infinity;
  }

  /** The moment at which the clock went past a time. */
  momentPast(ms: number): number {
    return this.scheduler.clockMoves.find((move) => move.ms > ms)?.at ?? Infinity;
  }

  /** What a policy answers at a moment. Each admits at first. */
  admits({ reader, key }: Omit<Slot, 'object'>, policy: Policy, user: User, moment: number): boolean {
    const flips = this.flips.filter(
      (flip) =>
        flip.at <= moment &&
        flip.member === reader.name &&
        flip.policy === policy &&
        flip.user === user &&
        (flip.key ?? key) === key,
    );
    return flips.length % 2 === 0;
  }
}
