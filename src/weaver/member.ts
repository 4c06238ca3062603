import { isCache } from '../registry/caches';
import type { Controls } from '../registry/controls';
import type { Home, Listing } from '../registry/directory';
import { MemberState } from '../registry/member-state';
import { DeclarationError } from '../base/errors';
import { outOfLine } from '../base/out-of-line';
import { type Callable, ensure, tagOf } from '../base/values';
import { isAdapting } from './adapter';
import type { Placement } from './aspect';
import { compose } from './compose';
import { areRivals, type Declaration, inRunningOrder, isSweeping, isWrite, readDeclarations } from './declarations';
import type { CommonOptions } from './decorator-types';
import { Layer } from './layer';

/** One function of a member: an accessor has two. */
export type Part = Exclude<Placement, 'class'>;

/**
 * How a member that a class inherits stands to the woven one above it. If the heir has `taken` over the ancestor's
 * body, it runs the declarations of both in one chain. Otherwise it calls the ancestor, wrappers and all.
 */
export interface Ancestry {
  readonly member: Member;
  readonly taken: boolean;
}

const open = outOfLine((member: Member) => member.open());

/** A woven method or accessor of one class. It composes its chains from the metadata, when they are first needed. */
export class Member implements Listing {
  /** For each function, its layers from the innermost out. */
  readonly layers = new Map<Part, Layer[]>();
  /** For a member of a `proxy`, the woven one that it calls. */
  overlaid: Member | undefined;
  private readonly heirs: WeakRef<Member>[] = [];
  private composed: { state: MemberState; controls: Controls[] } | undefined;

  constructor(
    readonly home: Home,
    readonly key: string | symbol,
    readonly ancestry?: Ancestry,
  ) {
    home.add(this);
    ancestry?.member.heirs.push(new WeakRef(this));
    // `registry.all()` may compose the member before its class, and so its full name, is known.
    home.whenBound(() => {
      if (this.composed?.state.totalsOf().calls === 0) this.reset();
    });
  }

  get name(): string {
    for (const { aspect, options, fromClass } of this.declarations()) {
      const label = aspect.label?.(options);
      if (label !== undefined) return fromClass ? `${label}.${String(this.key)}` : label;
    }
    return this.home.nameOf(this.key);
  }

  /** Whether its aspects are known to get a promise from the body, whatever they do. */
  get returnsPromise(): boolean {
    const { holder } = this.home;
    // A class's option speaks of its methods. A sync getter that refused with a promise would read as truthy.
    const isMarkedAsync = ({ options, fromClass }: Declaration): boolean =>
      (options as CommonOptions | null)?.async === true && (!fromClass || this.layers.has('method'));
    const returnType: unknown = holder && Reflect.getMetadata('design:returntype', holder, this.key);
    return (
      (typeof returnType === 'function' && returnType.name === 'Promise') ||
      [...this.layers.values()].flat().some(({ body }) => tagOf(body) === 'AsyncFunction') ||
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
    const own = readDeclarations(this.home, this.key);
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

  /** Returns the woven function for `current`, which is `current` itself if it is already ours. */
  wrap(part: Part, current: Callable): Callable {
    const layers = ensure(this.layers, part, () => []);
    const outermost = layers.at(-1);
    // A descriptor that was read before the last weaving holds the bare body, which must not take the woven one's place.
    if (outermost?.woven !== current && outermost?.body !== current) {
      layers.push(new Layer(current, readDeclarations(this.home, this.key).length, () => open(this)));
    }
    return layers.at(-1)!.woven;
  }

  open(): { state: MemberState; controls: Controls[] } {
    if (this.composed !== undefined) return this.composed;
    const composed = { state: new MemberState(this.home.isStatic), controls: [] };
    const own = readDeclarations(this.home, this.key);
    if (own.length === 0) {
      throw new DeclarationError(`${this.name} has lost its decorators' metadata. Remove the code that deletes it.`);
    }
    const declarations = inRunningOrder(this.declarations());
    const stages = declarations.map(({ aspect }) => aspect.stage);
    const plans = [...this.layers].map(([kind, layers]) => {
      const isAsync = kind !== 'setter' && this.isAsync;
      const chains = compose(
        layers,
        declarations.filter(({ aspect }) => aspect.on.includes(kind)),
        (declaration) => layers.findLastIndex(({ since }) => since <= own.indexOf(declaration)),
        { name: this.name, key: this.key, kind, isAsync, stages },
        composed,
      );
      return { layers, chains, isAsync };
    });
    const { state } = composed;
    // Nothing is plugged in until every aspect has been woven, so a failure can't leave half a chain running.
    for (const { layers, chains, isAsync } of plans) {
      layers.forEach((layer, depth) => {
        layer.plug = {
          state,
          objects: state.objects,
          chain: chains[depth]!,
          counts: depth === layers.length - 1,
          isAsync,
        };
      });
    }
    return (this.composed = composed);
  }

  /** Forgets the chains, so that the next call composes them with a new declaration. */
  reweave(): void {
    for (const control of this.composed?.controls ?? []) if (isCache(control)) control.retire();
    for (const heir of this.heirs) heir.deref()?.reweave();
    this.reset();
  }

  reset(): void {
    if (this.composed !== undefined) this.composed.state.isRetired = true;
    this.composed = undefined;
    for (const layers of this.layers.values()) for (const layer of layers) layer.unplug();
    for (const heir of this.heirs) heir.deref()?.reset();
  }
}
