import { ensure } from '../base/values';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { ALL, type EvictionAim, type Source, type SourceIndex } from './sources';

/** A source, or with `ALL` for its name, a whole index. */
export type Target = Pick<Source, 'index' | 'name'>;

/** An eviction that has been worked out, and can be made any number of times. */
export interface Eviction {
  readonly aim?: EvictionAim | undefined;
  /** The sources that it reaches. */
  targets(): readonly Target[];
  /** It returns a promise if other processes must be told. */
  run(): Promise<void> | undefined;
}

/** The scopes of the writes that are under way. */
export const openWrites: Set<Scope> = /* @__PURE__ */ shared('writes', () => new Set<Scope>());

/**
 * A stretch of work that can't use the caches as others do. A `write` may have changed the data already, so the entries that it
 * will evict can't be served inside it. The same holds in a `transaction`. That also shares nothing that it loads, nor does a `verification`.
 */
export class Scope {
  isOpen = true;
  /** Set on a verification that has come to a body which it must not run. */
  isAbandoned = false;
  /** Set on the verification of a value whose load may have written, since it ran in another process. */
  refusesWrites = false;
  /** The eviction clock's reading at the last eviction that was made inside it. */
  evictedAt = 0;
  /** What a transaction does once it has settled. */
  readonly afterwards: { evictions: Eviction[]; tasks: (() => void)[] } = { evictions: [], tasks: [] };
  private readonly named = new Map<SourceIndex, Set<unknown>>();
  private parent: Scope | undefined;

  constructor(
    readonly kind: 'write' | 'transaction' | 'verification',
    parent: Scope | undefined,
  ) {
    this.parent = parent?.innermostOpen();
    mode.hitsCheckContext = true;
    if (kind !== 'verification') openWrites.add(this);
  }

  /** This scope, or once it has ended, the nearest one around it that hasn't. */
  innermostOpen(): Scope | undefined {
    return this.isOpen ? this : this.parent?.innermostOpen();
  }

  /** This scope and those around it that are still open, from the inside out. */
  chain(): Scope[] {
    const around = this.parent?.chain() ?? [];
    return this.isOpen ? [this, ...around] : around;
  }

  /** True if nothing that is loaded here may be stored or shared. */
  get isolates(): boolean {
    return (this.isOpen && this.kind !== 'write') || (this.parent?.isolates ?? false);
  }

  /** Notes what the work has evicted, or is going to. */
  addTargets(targets: readonly Target[]): void {
    for (const { index, name } of targets) ensure(this.named, index, () => new Set()).add(name);
  }

  /** True if a value that was made from this source may be behind what the work sees. */
  covers({ index, name }: Target): boolean {
    for (const [named, names] of this.named) {
      if (named === index && names.has(name)) return true;
      if ((names.has(ALL) && named.contains(index)) || (name === ALL && index.contains(named))) return true;
    }
    return this.parent?.covers({ index, name }) ?? false;
  }

  /** True if it covers any of them. */
  coversAny(sources: readonly Target[] | undefined): boolean {
    return sources?.some((source) => this.covers(source)) ?? false;
  }

  end(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.named.clear();
    this.parent = this.parent?.innermostOpen();
    openWrites.delete(this);
  }
}
