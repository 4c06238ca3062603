import { ensure, isObject, parentOf } from '../base/values';
import { shared } from '../runtime/copies';
import type { Controls } from './controls';
import type { MemberState } from './member-state';

/** What the chains of a member have in common: its counters, and the controls of its aspects. */
export interface Composed {
  readonly state: MemberState;
  readonly controls: Controls[];
}

/** A woven member, as the registry sees it. */
export interface Listing {
  readonly name: string;
  readonly key: string | symbol;
  readonly wovenClass: WovenClass;
  /** Its place in the order of declaration. */
  readonly serial: number;
  /** Composes the member if need be. */
  open(): Composed;
  /** Forgets counters and the state of aspects. */
  reset(): void;
}

/**
 * The woven members of one prototype, or the static ones of one class. Standard decorators aren't told their class,
 * so this has no holder until an instance is made or the registry is asked about the class.
 */
export class WovenClass {
  holder: object | undefined;
  readonly listings = new Map<string | symbol, Listing>();
  // These two stay out of the published types, since a consumer's `lib` may not know WeakRef.

  /** @internal Stands for this where it must not keep the class alive. */
  readonly reference: WeakRef<WovenClass> = new WeakRef(this);
  /** @internal The subclasses that have woven an inherited member anew. */
  readonly heirs = new Set<WeakRef<WovenClass>>();
  /** Work that needs the holder. */
  private waiting: ((holder: object) => void)[] = [];

  constructor(
    readonly isStatic: boolean,
    private readonly givenName?: string,
  ) {}

  get className(): string {
    const owner: unknown = this.isStatic ? this.holder : this.holder?.constructor;
    return this.givenName ?? (typeof owner === 'function' && typeof owner.name === 'string' ? owner.name : '');
  }

  /** `Class.member`, or the member alone while the class is unknown. */
  nameOf(key: string | symbol): string {
    const { className } = this;
    return typeof key === 'symbol' ? `${className}[${key.description}]` : className ? `${className}.${key}` : key;
  }

  whenBound(work: (holder: object) => void): void {
    if (this.holder === undefined) this.waiting.push(work);
    else work(this.holder);
  }

  bind(holder: object): this {
    if (this.holder === undefined) byHolder.set((this.holder = holder), this);
    // Work that throws stays in the queue, so that the next instance can't be made without it either.
    for (; this.waiting.length > 0; this.waiting.shift()) this.waiting[0]!(this.holder);
    return this;
  }

  /** Adds a member, and gives its serial number. */
  add(listing: Listing): number {
    if (this.listings.size === 0) {
      everyClass.add(this.reference);
      collected.register(this, this.reference);
    }
    this.listings.set(listing.key, listing);
    return serials.next++;
  }
}

// tsc gives standard decorators a `context.metadata` only where this symbol exists.
const METADATA = ((Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata'));

const byHolder = shared('woven classes by holder', () => new WeakMap<object, WovenClass>());
const byMetadata = shared('woven classes by metadata', () => new WeakMap<object, WovenClass[]>());
const serials = shared('member serials', () => ({ next: 0 }));
const everyClass = shared('woven classes in use', () => new Set<WeakRef<WovenClass>>());
const collected = shared(
  'collected classes',
  () => new FinalizationRegistry<WeakRef<WovenClass>>((reference) => everyClass.delete(reference)),
);

/** What aspects keep through `site.shared`, by owner and name. It lasts as long as its owner, or until a reset. */
export const aspectStates = shared('state of aspects', () => ({
  byOwner: new WeakMap<object, Map<PropertyKey, unknown>>(),
}));

/** The woven class that goes with the `context.metadata` of a standard decorator. */
export function wovenClassForMetadata(metadata: object, isStatic: boolean): WovenClass {
  const [instances, statics] = ensure(byMetadata, metadata, () => [new WovenClass(false), new WovenClass(true)]);
  return isStatic ? statics! : instances!;
}

/** The woven class of a prototype or a constructor, if it has one. */
export function findWovenClass(holder: object): WovenClass | undefined {
  const wovenClass = byHolder.get(holder);
  if (wovenClass !== undefined) return wovenClass;
  const isStatic = typeof holder === 'function';
  const owner: unknown = isStatic ? holder : Reflect.getOwnPropertyDescriptor(holder, 'constructor')?.value;
  if (!isObject(owner) || !Object.hasOwn(owner, METADATA)) return undefined;
  return byMetadata.get(Reflect.get(owner, METADATA) as object)?.[isStatic ? 1 : 0]!.bind(holder);
}

/** The woven class of a prototype or a constructor, made if need be. */
export function wovenClassFor(holder: object): WovenClass {
  return findWovenClass(holder) ?? new WovenClass(typeof holder === 'function').bind(holder);
}

/** The woven members on an object and up its prototype chain, nearest first: those under `key`, or all of them. */
export function listingsAlong(start: object | null, key?: PropertyKey): Listing[] {
  const found: Listing[] = [];
  for (let holder = start; holder !== null; holder = parentOf(holder)) {
    const listings = findWovenClass(holder)?.listings;
    const named = listings?.get(typeof key === 'number' ? String(key) : key!);
    if (named !== undefined) found.push(named);
    else if (key === undefined) listings?.forEach((listing) => found.push(listing));
  }
  return found;
}

/** The woven members that are still in use, in the order of declaration: all, or those of the classes that `fits`. */
export function allListings(fits: (holder: object | undefined) => boolean = () => true): Listing[] {
  return [...everyClass]
    .flatMap((reference) => reference.deref() ?? [])
    .flatMap(({ holder, listings }) => (fits(holder) ? [...listings.values()] : []))
    .sort((a, b) => a.serial - b.serial);
}
