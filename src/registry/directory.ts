import { ensure, isObject, parentOf } from '../base/values';
import { shared } from '../runtime/copies';
import type { Controls } from './controls';
import type { MemberState } from './member-state';

/** A woven member, as the registry sees it. */
export interface Listing {
  readonly name: string;
  readonly key: string | symbol;
  readonly home: Home;
  /** Composes the member if need be, and gives its counters and controls. */
  open(): { state: MemberState; controls: readonly Controls[] };
  /** Forgets counters and the state of aspects. */
  reset(): void;
}

/**
 * The woven members of one prototype, or the static ones of one class. Standard decorators aren't told their class,
 * so their home has no holder until an instance is made or the registry is asked about the class.
 */
export class Home {
  holder: object | undefined;
  readonly listings = new Map<string | symbol, Listing>();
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
    if (this.holder === undefined) homes.set((this.holder = holder), this);
    // Work that throws stays in the queue, so that the next instance can't be made without it either.
    for (; this.waiting.length > 0; this.waiting.shift()) this.waiting[0]!(this.holder);
    return this;
  }

  add(listing: Listing): void {
    this.listings.set(listing.key, listing);
    const reference = new WeakRef(listing);
    everyListing.add(reference);
    collected.register(listing, reference);
  }
}

// tsc gives standard decorators a `context.metadata` only where this symbol exists.
const METADATA = ((Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata'));

const homes = shared('homes', () => new WeakMap<object, Home>());
const homesByMetadata = shared('homes by metadata', () => new WeakMap<object, [instance: Home, statics: Home]>());
const everyListing = shared('listings', () => new Set<WeakRef<Listing>>());
const collected = shared(
  'collected listings',
  () => new FinalizationRegistry<WeakRef<Listing>>((reference) => everyListing.delete(reference)),
);

/** The home that goes with the `context.metadata` of a standard decorator. */
export function homeForMetadata(metadata: object, isStatic: boolean): Home {
  return ensure(homesByMetadata, metadata, (): [Home, Home] => [new Home(false), new Home(true)])[isStatic ? 1 : 0];
}

/** The home of a prototype or a class, if it has one. */
export function findHome(holder: object): Home | undefined {
  const home = homes.get(holder);
  if (home !== undefined) return home;
  const isStatic = typeof holder === 'function';
  const owner: unknown = isStatic ? holder : Reflect.getOwnPropertyDescriptor(holder, 'constructor')?.value;
  if (!isObject(owner) || !Object.hasOwn(owner, METADATA)) return undefined;
  return homesByMetadata.get(Reflect.get(owner, METADATA) as object)?.[isStatic ? 1 : 0].bind(holder);
}

/** The home of a prototype or a class, made if need be. */
export function homeFor(holder: object): Home {
  return findHome(holder) ?? new Home(typeof holder === 'function').bind(holder);
}

/** The woven members under `key` on an object and up its prototype chain, nearest first. */
export function listingsAlong(start: object | null, key: PropertyKey): Listing[] {
  const found: Listing[] = [];
  for (let holder = start; holder !== null; holder = parentOf(holder)) {
    const listing = findHome(holder)?.listings.get(key as string);
    if (listing !== undefined) found.push(listing);
  }
  return found;
}

/** Every woven member that is still in use, in the order of declaration. */
export function allListings(): Listing[] {
  return [...everyListing].flatMap((reference) => reference.deref() ?? []);
}
