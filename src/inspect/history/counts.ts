import { isObject } from '../../base/values';
import { classOf } from '../../cache/backend';
import type { Subject } from '../../registry/controls';
import type { Inspection, MissReason } from '../inspection';

/** The ways in which a call can hit. */
export const HIT_KINDS = ['memory', 'store', 'stale', 'joined'] as const;

/** The reasons for a miss, in the order that they are shown. */
export const REASONS: readonly MissReason[] = [
  'newKey',
  'otherPrincipal',
  'otherInstance',
  'expired',
  'full',
  'evicted',
  'policy',
  'notKept',
];

const NAMES: readonly string[] = [...HIT_KINDS, ...REASONS];

/** A count for each kind of hit and each reason, in their order. */
export type Counts = number[];

/** The sum of some counts. */
export function addUp(all: readonly Counts[]): Counts {
  return NAMES.map((_, at) => all.reduce((sum, counts) => sum + counts[at]!, 0));
}

/** The counts by name. */
export function labelled(counts: Counts): Pick<Inspection, 'hits' | 'misses'> {
  const of = (names: readonly string[]): unknown =>
    Object.fromEntries(names.map((name) => [name, counts[NAMES.indexOf(name)]]));
  return { hits: of(HIT_KINDS), misses: of(REASONS) } as Pick<Inspection, 'hits' | 'misses'>;
}

interface ClassCounts {
  readonly kind: WeakRef<object>;
  readonly counts: Counts;
}

/** The counts of one object. They stand for it in the history, and don't keep it alive. */
export class ObjectCounts {
  readonly counts: Counts = addUp([]);

  constructor(readonly ofClass: ClassCounts) {}

  raise(name: string): void {
    const at = name === 'memory' ? 0 : NAMES.indexOf(name);
    this.counts[at]!++;
    this.ofClass.counts[at]!++;
  }
}

function isWithin({ kind }: ClassCounts, subject: Subject | undefined): boolean {
  const prototype = kind.deref();
  if (subject === undefined) return true;
  return prototype === subject.prototype || {}.isPrototypeOf.call(subject.prototype, prototype!);
}

/** The counts of one member, for each object and each class, as `registry.stats` has them. */
export class MemberCounts {
  private readonly objects = new WeakMap<object, ObjectCounts>();
  private classes: ClassCounts[] = [];
  /** Those of classes that have been collected. */
  private gone: Counts = addUp([]);

  find(self: object): ObjectCounts | undefined {
    // A method that was taken off its object is called with no `this`.
    return this.objects.get(isObject(self) ? self : this);
  }

  /** Begins to count for an object. */
  open(self: object): ObjectCounts {
    const kind = classOf(self);
    const own = new ObjectCounts(this.classes.find((each) => each.kind.deref() === kind) ?? this.openClass(kind));
    this.objects.set(isObject(self) ? self : this, own);
    return own;
  }

  /** The counts that add up to those of an object, a class, or with no subject the whole member. */
  of(subject: Subject | undefined): Counts[] {
    if (subject?.self !== undefined) return [this.find(subject.self)?.counts ?? addUp([])];
    const counts = this.classes.filter((each) => isWithin(each, subject)).map((each) => each.counts);
    return subject === undefined ? [this.gone, ...counts] : counts;
  }

  private openClass(kind: object): ClassCounts {
    const collected = this.classes.filter((each) => each.kind.deref() === undefined);
    this.gone = addUp([this.gone, ...collected.map(({ counts }) => counts)]);
    const opened = { kind: new WeakRef(kind), counts: addUp([]) };
    this.classes = [...this.classes.filter((each) => !collected.includes(each)), opened];
    return opened;
  }
}

/** True if a question about the subject is about this object too. */
export function covers(all: MemberCounts, subject: Subject | undefined, one: ObjectCounts): boolean {
  return subject?.self === undefined ? isWithin(one.ofClass, subject) : all.find(subject.self) === one;
}
