import { outOfLine } from '../base/out-of-line';
import { isObject, parentOf } from '../base/values';
import { noteView } from '../runtime/views';
import { BASE_COUNTERS, Counters } from './counters';
import { Carried, ObjectState } from './object-state';

/** A member's first objects go in a WeakMap, which is quicker to read and leaves their shape alone. Most have one. */
const FEW_OBJECTS = 16;

/** Finds or makes the state of an object that isn't among a member's `objects`. */
export const openObject = outOfLine((state: MemberState, self: object) => state.open(self));

/** The counters and per-object state of one member. It keeps no object or class alive. */
export class MemberState {
  isRetired = false;
  readonly objects = new WeakMap<object, ObjectState>();
  private readonly names: string[] = [...BASE_COUNTERS];
  private readonly totalsByClass = new WeakMap<object, Counters>();
  private classes: { owner: WeakRef<object>; totals: Counters }[] = [];
  /** The totals of classes that have been collected. */
  private readonly retired = new Counters();
  private localCount = 0;
  private objectCount = 0;

  constructor(private readonly isStatic: boolean) {}

  /** The place of a counter among the member's. */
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
    return ((self && (this.objects.get(self) ?? Carried.find(self, this))) ?? new Counters()).label(this.names);
  }

  /** The totals of the class whose prototype (or, for a static member, constructor) is `holder`, with its subclasses. */
  totalsOf(holder?: object): Record<string, number> {
    const sum = holder === undefined ? new Counters().add(this.retired) : new Counters();
    for (const { owner, totals } of this.classes) {
      const kind = owner.deref();
      if (holder === undefined || kind === holder || {}.isPrototypeOf.call(holder, kind!)) sum.add(totals);
    }
    return sum.label(this.names);
  }

  open(self: object): ObjectState {
    // A method that was taken off its object is called with no `this`; such calls share one state.
    if (!isObject(self)) return this.of(this);
    const hasMany = this.objectCount === FEW_OBJECTS;
    const carried = hasMany ? Carried.find(self, this) : undefined;
    if (carried !== undefined) return carried;
    noteView(self);
    const kind = this.isStatic ? self : (parentOf(self) ?? this);
    const own = new ObjectState(this, this.totalsByClass.get(kind) ?? this.openClass(kind));
    if (!hasMany) this.objectCount++;
    if (!hasMany || !Carried.add(self, own)) this.objects.set(self, own);
    return own;
  }

  private openClass(kind: object): Counters {
    for (const { owner, totals } of this.classes) if (owner.deref() === undefined) this.retired.add(totals);
    this.classes = this.classes.filter(({ owner }) => owner.deref());
    const totals = new Counters();
    this.classes.push({ owner: new WeakRef(kind), totals });
    this.totalsByClass.set(kind, totals);
    return totals;
  }
}
