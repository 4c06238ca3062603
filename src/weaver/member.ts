import type { Controls } from '../runtime/registry/controls';
import type { Home, Listing } from '../runtime/registry/directory';
import { Ledger } from '../runtime/registry/member-state';
import { DeclarationError } from '../base/errors';
import { outOfLine } from '../base/out-of-line';
import { type Callable, ensure, tagOf } from '../base/values';
import type { Placement } from './aspect';
import { compose } from './compose';
import { areRivals, type Declaration, inRunningOrder, readDeclarations } from './declarations';
import type { CommonOptions } from './decorator-types';
import { Strand } from './layer';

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

/** A woven method or accessor of one class. It composes its chains from the metadata, when they are first needed. */
export class Member implements Listing {
  /** For each function, its strands from the innermost out. */
  readonly strands = new Map<Part, Strand[]>();
  private readonly heirs: WeakRef<Member>[] = [];
  private composed: { ledger: Ledger; controls: Controls[] } | undefined;

  constructor(
    readonly home: Home,
    readonly key: string | symbol,
    readonly ancestry?: Ancestry,
  ) {
    home.add(this);
    ancestry?.member.heirs.push(new WeakRef(this));
    // `registry.all()` may compose the member before its class, and so its full name, is known.
    home.whenBound(() => {
      if (this.composed?.ledger.totalsOf().calls === 0) this.reset();
    });
  }

  get name(): string {
    for (const { aspect, options, fromClass } of this.declarations()) {
      const label = aspect.label?.(options);
      if (label !== undefined) return fromClass ? `${label}.${String(this.key)}` : label;
    }
    return this.home.nameOf(this.key);
  }

  /** Whether the member is known to return a promise, whatever its aspects do. */
  get returnsPromise(): boolean {
    const { holder } = this.home;
    // A class's option speaks of its methods. A sync getter that refused with a promise would read as truthy.
    const isMarkedAsync = ({ options, fromClass }: Declaration): boolean =>
      (options as CommonOptions | null)?.async === true && (!fromClass || this.strands.has('method'));
    const returnType: unknown = holder && Reflect.getMetadata('design:returntype', holder, this.key);
    return (
      (typeof returnType === 'function' && returnType.name === 'Promise') ||
      [...this.strands.values()].flat().some(({ body }) => tagOf(body) === 'AsyncFunction') ||
      this.declarations().some(isMarkedAsync) ||
      this.ancestry?.member.isAsync === true
    );
  }

  private get isAsync(): boolean {
    return this.returnsPromise || this.declarations().some(({ aspect, options }) => aspect.waits?.(options));
  }

  /** The declarations that this member's chains run, in the order of application. */
  declarations(): readonly Declaration[] {
    const own = readDeclarations(this.home, this.key);
    let inherited = this.ancestry?.member.declarations() ?? [];
    // The ancestor still runs its own; its guards run here too, so that nothing here can answer before them.
    if (!this.ancestry?.taken) inherited = inherited.filter(({ aspect }) => aspect.stage === 'guard');
    const all = [...inherited, ...own];
    const rank = (declaration: Declaration): number =>
      (declaration.fromClass ? 0 : 2) + (own.includes(declaration) ? 1 : 0);
    return all.filter((a) => !all.some((b) => areRivals(a.aspect, b.aspect) && rank(b) > rank(a)));
  }

  /** Returns the woven function for `current`, which is `current` itself if it is already ours. */
  wrap(part: Part, current: Callable): Callable {
    const strands = ensure(this.strands, part, () => []);
    const outermost = strands.at(-1);
    // A descriptor that was read before the last weaving holds the bare body, which must not take the woven one's place.
    if (outermost?.woven !== current && outermost?.body !== current) {
      strands.push(
        new Strand(
          current,
          readDeclarations(this.home, this.key).length,
          outOfLine(() => this.open()),
        ),
      );
    }
    return strands.at(-1)!.woven;
  }

  open(): { ledger: Ledger; controls: Controls[] } {
    if (this.composed !== undefined) return this.composed;
    const composed = { ledger: new Ledger(this.home.isStatic), controls: [] };
    const own = readDeclarations(this.home, this.key);
    if (own.length === 0) {
      throw new DeclarationError(`${this.name} has lost its decorators' metadata. Remove the code that deletes it.`);
    }
    const declarations = inRunningOrder(this.declarations());
    const stages = declarations.map(({ aspect }) => aspect.stage);
    const plans = [...this.strands].map(([kind, strands]) => {
      const isAsync = kind !== 'setter' && this.isAsync;
      const chains = compose(
        strands,
        declarations.filter(({ aspect }) => aspect.on.includes(kind)),
        (declaration) => strands.findLastIndex(({ since }) => since <= own.indexOf(declaration)),
        { name: this.name, key: this.key, kind, isAsync, stages },
        composed,
      );
      return { strands, chains, isAsync };
    });
    // Nothing is plugged in until every aspect has been woven, so a failure can't leave half a chain running.
    for (const { strands, chains, isAsync } of plans) {
      strands.forEach((strand, depth) => {
        strand.plug = { ledger: composed.ledger, chain: chains[depth]!, counts: depth === strands.length - 1, isAsync };
      });
    }
    return (this.composed = composed);
  }

  reset(): void {
    this.composed = undefined;
    for (const strands of this.strands.values()) for (const strand of strands) strand.unplug();
    for (const heir of this.heirs) heir.deref()?.reset();
  }
}
