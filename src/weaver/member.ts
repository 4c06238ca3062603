import 'reflect-metadata';
import { isCache } from '../registry/caches';
import type { Composed, Listing, WovenClass } from '../registry/directory';
import { MemberState } from '../registry/member-state';
import { DeclarationError } from '../base/errors';
import { impersonate } from '../base/metadata';
import { outOfLine } from '../base/out-of-line';
import { type Callable, tagOf } from '../base/values';
import { compose } from './compose';
import {
  areRivals,
  type Declaration,
  inRunningOrder,
  isAdapting,
  isSweeping,
  isWrite,
  withOfClass,
} from './declarations';
import type { CommonOptions } from './decorator-types';
import { Layer } from './layer';
import { FIELDS, forwardTo, type Functions, type Part, Wrapper } from './wrapper';

/**
 * How a member that a class inherits stands to the woven one above it. If the heir has `taken` over the ancestor's
 * body, it runs the declarations of both in one chain. Otherwise it calls the ancestor, wrappers and all.
 */
export interface Ancestry {
  readonly member: Member;
  readonly taken: boolean;
}

const NONE: readonly never[] = [];

/** The key of a member's declarations in its metadata. */
const DECLARATIONS = Symbol('proxyweave:declarations');

// Held from the start: a polyfill that is loaded later may replace these with functions that have an empty store.
const { defineMetadata, getOwnMetadata } = Reflect;

const open = outOfLine((member: Member) => member.open());

/** A woven method or accessor of one class. It composes its chains from its declarations, when they are first needed. */
export class Member implements Listing {
  /** For a member of a `proxy`, the woven one that it calls. */
  overlaid: Member | undefined;
  readonly serial: number;
  /** From the innermost out. */
  private wrappers: readonly Wrapper[] = NONE;
  /**
   * Its declarations, while they aren't in the metadata: until its class is known, and as long as only decorators on the
   * class have reached it. The members share such lists, where metadata would take 250 bytes for each.
   */
  private held: readonly Declaration[] | undefined = NONE;
  private composed: Composed | undefined;

  constructor(
    readonly wovenClass: WovenClass,
    readonly key: string | symbol,
    readonly ancestry?: Ancestry,
  ) {
    this.serial = wovenClass.add(this);
    ancestry?.member.wovenClass.heirs.add(wovenClass.reference);
  }

  get name(): string {
    for (const { aspect, options, fromClass } of this.declarations()) {
      const label = aspect.label?.(options);
      if (label !== undefined) return fromClass ? `${label}.${String(this.key)}` : label;
    }
    return this.wovenClass.nameOf(this.key);
  }

  /** Whether its aspects are known to get a promise from the body, whatever they do. */
  get returnsPromise(): boolean {
    const { holder } = this.wovenClass;
    // A class's option speaks of its methods. A sync getter that refused with a promise would read as truthy.
    const isMarkedAsync = ({ options, fromClass }: Declaration): boolean =>
      (options as CommonOptions | null)?.async === true && (!fromClass || this.has('method'));
    const returnType: unknown = holder && Reflect.getMetadata('design:returntype', holder, this.key);
    return (
      (typeof returnType === 'function' && returnType.name === 'Promise') ||
      this.wrappers.some(({ original }) => tagOf(original) === 'AsyncFunction') ||
      this.declarations().some((declaration) => isMarkedAsync(declaration) || isAdapting(declaration)) ||
      this.overlaid?.givesPromise === true ||
      this.ancestry?.member.isAsync === true
    );
  }

  /** Whether its callers are known to get a promise. */
  private get givesPromise(): boolean {
    return this.isAsync && !this.declarations().some(isAdapting);
  }

  private get isAsync(): boolean {
    return this.returnsPromise || this.declarations().some(({ aspect, options }) => aspect.waits?.(options));
  }

  /** The declarations that this member's chains run, in the order of application. */
  declarations(): readonly Declaration[] {
    const own = this.written();
    let inherited = this.ancestry?.member.declarations() ?? [];
    // The ancestor still runs its own; its guards run here too, so that nothing here can answer before them.
    // So does its adapter, since the member still returns what it did.
    if (!this.ancestry?.taken) inherited = inherited.filter((one) => one.aspect.stage === 'guard' || isAdapting(one));
    const all = [...inherited, ...own];
    const rank = (declaration: Declaration): number =>
      (declaration.fromClass ? 0 : 2) + (own.includes(declaration) ? 1 : 0);
    const kept = all.filter((a) => !all.some((b) => areRivals(a.aspect, b.aspect) && rank(b) > rank(a)));
    // A member that evicts is a write, and a cache would swallow its second call.
    return kept.some(isWrite) ? kept.filter((one) => one.aspect.stage !== 'cache' || !isSweeping(one)) : kept;
  }

  /** The declarations that were applied to this member of this class, bottom up. */
  written(): readonly Declaration[] {
    return this.held ?? (getOwnMetadata(DECLARATIONS, this.wovenClass.holder!, this.key) as Declaration[]) ?? NONE;
  }

  /** Adds a declaration. The next call composes the chains again. */
  declare(declaration: Declaration): void {
    const isShared = declaration.fromClass && this.held !== undefined;
    this.held = isShared ? withOfClass(this.written(), declaration) : [...this.written(), declaration];
    this.reweave();
    if (isShared) return;
    this.wovenClass.whenBound((holder) => {
      defineMetadata(DECLARATIONS, this.written(), holder, this.key);
      this.held = undefined;
      // `registry.all()` may have composed the member before its class, and so its full name, was known.
      if (this.composed?.state.totalsOf().calls === 0) this.reset();
    });
  }

  /** Whether one of its functions is woven. */
  has(part: Part): boolean {
    return this.wrappers.some((wrapper) => wrapper.part === part);
  }

  /** The wrappers of one of its functions, from the innermost out. */
  wrappersOf(part: Part): Wrapper[] {
    return this.wrappers.filter((wrapper) => wrapper.part === part);
  }

  /** True if `holder` has one of its woven functions as its own. */
  isOn(holder: object): boolean {
    const functions: Functions | undefined = Reflect.getOwnPropertyDescriptor(holder, this.key);
    return this.wrappers.some(({ part, woven }) => woven === functions?.[FIELDS[part]]);
  }

  /** True if `functions` have no foreign wrapper around its own. An heir can then run both classes' aspects as one chain. */
  isBareIn(functions: Functions): boolean {
    return this.wrappers.every(({ part }) => this.wrappersOf(part)[0]!.woven === functions[FIELDS[part]]);
  }

  /** Returns the woven function for `current`, which is `current` itself if it is already ours. */
  wrap(part: Part, current: Callable, parent?: object, fromClass = false): Callable {
    const outermost = this.wrappersOf(part).at(-1);
    // A descriptor that was read before the last weaving holds the bare body, which must not take the woven one's place.
    if (outermost?.woven === current || outermost?.original === current) return outermost.woven;
    const wrapper = new Wrapper(this, part, current, parent, this.written().length, fromClass);
    // Unlike `push` and spreading, this leaves no room for more.
    this.wrappers = this.wrappers.concat(wrapper);
    return wrapper.woven;
  }

  makeLayer(wrapper: Wrapper): Layer {
    return new Layer(this.bodyOf(wrapper), wrapper.since, () => open(this));
  }

  /** What a wrapper runs. For an inherited function, that leaves the parent as it is. */
  private bodyOf({ part, original, parent }: Wrapper): Callable {
    if (parent === undefined) return original;
    const [ancestor] = this.ancestry?.taken ? this.ancestry.member.wrappersOf(part) : [];
    if (ancestor === undefined) return forwardTo(parent, this.key, part, original);
    const { body } = ancestor.layer;
    return impersonate(function (this: unknown, ...args: unknown[]): unknown {
      return body.apply(this, args);
    }, original);
  }

  open(): Composed {
    if (this.composed !== undefined) return this.composed;
    const composed = { state: new MemberState(this.wovenClass.isStatic), controls: [] };
    const own = this.written();
    if (own.length === 0) {
      throw new DeclarationError(`${this.name} has lost its decorators' metadata. Remove the code that deletes it.`);
    }
    const declarations = inRunningOrder(this.declarations());
    const stages = declarations.map(({ aspect }) => aspect.stage);
    const chains = [...new Set(this.wrappers.map(({ part }) => part))].flatMap((kind) => {
      const layers = this.wrappersOf(kind).map(({ layer }) => layer);
      const applying = declarations.filter(({ aspect }) => aspect.on.includes(kind));
      const facts = { name: this.name, key: this.key, kind, isAsync: kind !== 'setter' && this.isAsync, stages };
      return compose(layers, applying, own, facts, composed);
    });
    // No layer gets its chain until every aspect has been woven, so a failure can't leave half a chain running.
    for (const [layer, chain] of chains) layer.chain = chain;
    return (this.composed = composed);
  }

  /** Makes it compose again, and so too the members of subclasses that inherit from it. */
  private reweave(): void {
    for (const control of this.composed?.controls ?? []) if (isCache(control)) control.retire();
    for (const subclass of this.wovenClass.heirs) {
      const heir = subclass.deref()?.listings.get(this.key) as Member | undefined;
      if (heir?.ancestry?.member === this) heir.reweave();
    }
    this.reset();
  }

  reset(): void {
    if (this.composed !== undefined) this.composed.state.isRetired = true;
    this.composed = undefined;
    for (const { madeLayer } of this.wrappers) madeLayer?.reset();
  }
}
