import { isObject, parentOf } from '../shared/values';

/** The counters that every member has. Their places in a row are fixed; an aspect's own counters follow them. */
export const BASE_COUNTERS = [
  'calls',
  'executions',
  'errors',
  'denied',
  'hits',
  'misses',
  'joined',
  'evictions',
] as const;

/** One member's record for one object. */
export class Account {
  /** The state that aspects keep for this object. */
  readonly locals: unknown[];
  readonly counts: number[];

  constructor(
    /** The counters of the object's class, which outlive the object. */
    readonly totals: number[],
    locals: number,
  ) {
    this.counts = totals.map(() => 0);
    this.locals = new Array<unknown>(locals).fill(undefined);
  }
}

function addInto(sum: number[], row: readonly number[]): void {
  row.forEach((count, place) => (sum[place] = (sum[place] ?? 0) + count));
}

/** The counters and per-object state of one member. It keeps no object or class alive. */
export class Ledger {
  readonly accounts = new WeakMap<object, Account>();
  private readonly names: string[] = [...BASE_COUNTERS];
  private readonly totalsByClass = new WeakMap<object, number[]>();
  private classes: { owner: WeakRef<object>; totals: number[] }[] = [];
  /** The totals of classes that have been collected. */
  private readonly retired: number[] = [];
  private localCount = 0;

  constructor(private readonly isStatic: boolean) {}

  /** The place of a counter in every row. */
  placeOf(counter: string): number {
    const place = this.names.indexOf(counter);
    return place < 0 ? this.names.push(counter) - 1 : place;
  }

  /** Reserves a place in every account's `locals`. */
  reserveLocal(): number {
    return this.localCount++;
  }

  accountOf(self: object): Account {
    return this.accounts.get(self) ?? this.open(self);
  }

  /** The counters of one object. */
  countsOf(self: object | undefined): Record<string, number> {
    return this.label((self && this.accounts.get(self)?.counts) ?? []);
  }

  /** The totals of the class whose prototype (or, for a static member, constructor) is `holder`, with its subclasses. */
  totalsOf(holder?: object): Record<string, number> {
    const sum = holder === undefined ? [...this.retired] : [];
    for (const { owner, totals } of this.classes) {
      const kind = owner.deref();
      if (holder === undefined || kind === holder || {}.isPrototypeOf.call(holder, kind!)) addInto(sum, totals);
    }
    return this.label(sum);
  }

  private label(row: readonly number[]): Record<string, number> {
    return Object.fromEntries(this.names.map((name, place) => [name, row[place] ?? 0]));
  }

  private open(self: object): Account {
    // A method that was taken off its object is called with no `this`; such calls share one account.
    if (!isObject(self)) return this.accountOf(this);
    const kind = this.isStatic ? self : (parentOf(self) ?? this);
    const account = new Account(this.totalsByClass.get(kind) ?? this.openClass(kind), this.localCount);
    this.accounts.set(self, account);
    return account;
  }

  private openClass(kind: object): number[] {
    this.classes = this.classes.filter(({ owner, totals }) => owner.deref() ?? addInto(this.retired, totals));
    const totals = this.names.map(() => 0);
    this.classes.push({ owner: new WeakRef(kind), totals });
    this.totalsByClass.set(kind, totals);
    return totals;
  }
}
