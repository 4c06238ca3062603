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
export class Counters {
  calls = 0;
  hits = 0;
  /** The others, each at its place. */
  readonly counts: number[];

  constructor(places: number) {
    this.counts = new Array<number>(places).fill(0);
  }

  add({ calls, hits, counts }: Counters): this {
    this.calls += calls;
    this.hits += hits;
    counts.forEach((count, place) => (this.counts[place] = (this.counts[place] ?? 0) + count));
    return this;
  }
}

/** One member's record for one object. */
export class ObjectState extends Counters {
  /** The state that aspects keep for this object. Most members have one such aspect, whose state needs no list. */
  local: unknown = undefined;
  moreLocals: unknown[] | undefined = undefined;

  constructor(
    /** The counters of the object's class, which outlive the object. */
    readonly totals: Counters,
  ) {
    super(totals.counts.length);
  }
}

const openObject = outOfLine((state: MemberState, self: object) => state.open(self));

/** The counters and per-object state of one member. It keeps no object or class alive. */
export class MemberState {
  private readonly objects = new WeakMap<object, ObjectState>();
  private readonly names: string[] = [...BASE_COUNTERS];
  private readonly totalsByClass = new WeakMap<object, Counters>();
  private classes: { owner: WeakRef<object>; totals: Counters }[] = [];
  /** The totals of classes that have been collected. */
  private readonly retired = new Counters(0);
  private localCount = 0;

  constructor(private readonly isStatic: boolean) {}

  /** The place of a counter in every row. */
  placeOf(counter: string): number {
    const place = this.names.indexOf(counter);
    return place < 0 ? this.names.push(counter) - 1 : place;
  }

  /** Reserves a place for an aspect's state for every object. */
  reserveLocal(): number {
    return this.localCount++;
  }

  of(self: object): ObjectState {
    return this.objects.get(self) ?? openObject(this, self);
  }

  /** The counters of one object. */
  countsOf(self: object | undefined): Record<string, number> {
    return this.label((self && this.objects.get(self)) ?? new Counters(0));
  }

  /** The totals of the class whose prototype (or, for a static member, constructor) is `holder`, with its subclasses. */
  totalsOf(holder?: object): Record<string, number> {
    const sum = holder === undefined ? new Counters(0).add(this.retired) : new Counters(0);
    for (const { owner, totals } of this.classes) {
      const kind = owner.deref();
      if (holder === undefined || kind === holder || {}.isPrototypeOf.call(holder, kind!)) sum.add(totals);
    }
    return this.label(sum);
  }

  private label({ calls, hits, counts }: Counters): Record<string, number> {
    return { ...Object.fromEntries(this.names.map((name, place) => [name, counts[place] ?? 0])), calls, hits };
  }

  /** Makes the state of an object that has none. */
  open(self: object): ObjectState {
    // A method that was taken off its object is called with no `this`; such calls share one state.
    if (!isObject(self)) return this.of(this);
    const kind = this.isStatic ? self : (parentOf(self) ?? this);
    const own = new ObjectState(this.totalsByClass.get(kind) ?? this.openClass(kind));
    this.objects.set(self, own);
    return own;
  }

  private openClass(kind: object): Counters {
    for (const { owner, totals } of this.classes) if (owner.deref() === undefined) this.retired.add(totals);
    this.classes = this.classes.filter(({ owner }) => owner.deref());
    const totals = new Counters(this.names.length);
    this.classes.push({ owner: new WeakRef(kind), totals });
    this.totalsByClass.set(kind, totals);
    return totals;
  }
}
