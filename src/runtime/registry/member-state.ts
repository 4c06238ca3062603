import { outOfLine } from '../../base/out-of-line';
import { isObject, parentOf } from '../../base/values';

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

/** One set of counters. The two that a cache hit raises are fields, which are quicker to reach than a list's items. */
export class Tally {
  calls = 0;
  hits = 0;
  /** The others, each at its place. */
  readonly counts: number[];

  constructor(places: number) {
    this.counts = new Array<number>(places).fill(0);
  }

  add({ calls, hits, counts }: Tally): this {
    this.calls += calls;
    this.hits += hits;
    counts.forEach((count, place) => (this.counts[place] = (this.counts[place] ?? 0) + count));
    return this;
  }
}

/** One member's record for one object. */
export class Account extends Tally {
  /** The state that aspects keep for this object. Most members have one such aspect, whose state needs no list. */
  local: unknown = undefined;
  moreLocals: unknown[] | undefined = undefined;

  constructor(
    /** The counters of the object's class, which outlive the object. */
    readonly totals: Tally,
  ) {
    super(totals.counts.length);
  }
}

const openAccount = outOfLine((ledger: Ledger, self: object) => ledger.open(self));

/** The counters and per-object state of one member. It keeps no object or class alive. */
export class Ledger {
  private readonly accounts = new WeakMap<object, Account>();
  private readonly names: string[] = [...BASE_COUNTERS];
  private readonly totalsByClass = new WeakMap<object, Tally>();
  private classes: { owner: WeakRef<object>; totals: Tally }[] = [];
  /** The totals of classes that have been collected. */
  private readonly retired = new Tally(0);
  private localCount = 0;

  constructor(private readonly isStatic: boolean) {}

  /** The place of a counter in every row. */
  placeOf(counter: string): number {
    const place = this.names.indexOf(counter);
    return place < 0 ? this.names.push(counter) - 1 : place;
  }

  /** Reserves a place for an aspect's state in every account. */
  reserveLocal(): number {
    return this.localCount++;
  }

  accountOf(self: object): Account {
    return this.accounts.get(self) ?? openAccount(this, self);
  }

  /** The counters of one object. */
  countsOf(self: object | undefined): Record<string, number> {
    return this.label((self && this.accounts.get(self)) ?? new Tally(0));
  }

  /** The totals of the class whose prototype (or, for a static member, constructor) is `holder`, with its subclasses. */
  totalsOf(holder?: object): Record<string, number> {
    const sum = holder === undefined ? new Tally(0).add(this.retired) : new Tally(0);
    for (const { owner, totals } of this.classes) {
      const kind = owner.deref();
      if (holder === undefined || kind === holder || {}.isPrototypeOf.call(holder, kind!)) sum.add(totals);
    }
    return this.label(sum);
  }

  private label({ calls, hits, counts }: Tally): Record<string, number> {
    return { ...Object.fromEntries(this.names.map((name, place) => [name, counts[place] ?? 0])), calls, hits };
  }

  /** Makes the account of an object that has none. */
  open(self: object): Account {
    // A method that was taken off its object is called with no `this`; such calls share one account.
    if (!isObject(self)) return this.accountOf(this);
    const kind = this.isStatic ? self : (parentOf(self) ?? this);
    const account = new Account(this.totalsByClass.get(kind) ?? this.openClass(kind));
    this.accounts.set(self, account);
    return account;
  }

  private openClass(kind: object): Tally {
    for (const { owner, totals } of this.classes) if (owner.deref() === undefined) this.retired.add(totals);
    this.classes = this.classes.filter(({ owner }) => owner.deref());
    const totals = new Tally(this.names.length);
    this.classes.push({ owner: new WeakRef(kind), totals });
    this.totalsByClass.set(kind, totals);
    return totals;
  }
}
